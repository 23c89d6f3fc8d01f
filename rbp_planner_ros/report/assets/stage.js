// The three.js scene: its lights and floor, the camera that the user turns, and what is pointed at.

const POINTER_REACH = 5; // Pixels.

class Stage {
  constructor(element, space, tilt) {
    Object.assign(this, { element, space, tilt, fittedTilt: tilt, frame: null, size: null });
    const step = roundStep(Math.max(...sidesOf(space).slice(0, 2)) / 12);
    this.canvas = addElement(element, "canvas");
    this.renderer = newRenderer(this.canvas);
    this.labels = new Labels(element, space, step);
    this.tip = new Tip(element);

    this.camera = new THREE.PerspectiveCamera(FIELD_OF_VIEW);
    this.camera.up.set(0, 0, 1);
    const lamp = new THREE.DirectionalLight("white", 0.46);
    lamp.position.set(-0.6, 0.55, 0.8);
    this.camera.add(lamp, lamp.target);
    this.scene = new THREE.Scene().add(this.camera, new THREE.AmbientLight("white", 0.68));
    this.show(floorLayers(space, step));

    this.controls = new THREE.OrbitControls(this.camera, this.canvas);
    Object.assign(this.controls, { zoomSpeed: 2, rotateSpeed: 0.6 });
    this.controls.addEventListener("change", () => this.redraw());
    this.controls.addEventListener("start", () => (this.fittedTilt = null));
    this.canvas.addEventListener("pointermove", (event) => this.hover(event));
    this.canvas.addEventListener("webglcontextrestored", () => this.redraw());
    new ResizeObserver(() => this.resize()).observe(element);
    element.stage = this; // For the browser's console, and for tests.
  }

  /** Put objects in the scene under their names, in place of any before. Null only removes. */
  show(layers) {
    for (const [name, layer] of Object.entries(layers)) {
      const before = this.scene.getObjectByName(name);
      before?.geometry.dispose();
      before?.material.dispose();
      before?.parent.remove(before);
      if (layer?.geometry.attributes.position.count) this.scene.add(Object.assign(layer, { name, frustumCulled: false }));
    }
    this.redraw();
  }

  /** Fit the space into the picture, and keep it so until the user moves the camera. */
  look(tilt = this.tilt) {
    if (!this.size) return;
    this.fittedTilt = tilt;
    const { eye, target } = viewpoint(this.space, tilt, ...this.size);
    this.camera.position.copy(eye);
    this.controls.target.copy(target);
    this.controls.update();
  }

  /** Resizing clears the canvas, so this draws at once. It also draws the first picture. */
  resize() {
    const { clientWidth: width, clientHeight: height } = this.element;
    if (!this.renderer || Math.min(width, height) <= 2 * FRAME) return;
    this.size = [width, height];
    this.renderer.setDrawingBufferSize(width, height, clamp(devicePixelRatio, 1, 2));
    this.camera.aspect = width / height;
    if (this.fittedTilt !== null) this.look(this.fittedTilt);
    this.draw();
  }

  /** Draw with the browser's next frame, however often this is called before. */
  redraw() {
    if (this.size) this.frame ??= requestAnimationFrame(() => this.draw());
  }

  draw() {
    const { camera, renderer } = this;
    cancelAnimationFrame(this.frame);
    this.frame = null;
    camera.near = camera.position.distanceTo(this.controls.target) / 50;
    camera.far = camera.position.distanceTo(vector(middle(this.space))) + Math.hypot(...sidesOf(this.space));
    camera.updateProjectionMatrix();
    for (const layer of this.scene.children) layer.material?.resolution?.set(...this.size);
    renderer.render(this.scene, camera);
    this.labels.draw(camera);
    this.tip.hide();
  }

  hover(event) {
    const pointer = pointerIn(this.canvas, event);
    const found = this.size && !event.buttons && (this.labels.ringAt(pointer) ?? this.pointedAt(pointer));
    if (!found) return this.tip.hide();
    this.tip.show(`${found.label}\n(${found.at.map((value) => value.toFixed(2)).join(", ")})`, pointer);
  }

  /** Return the nearest solid under the pointer, or else the line that passes closest to it. */
  pointedAt([x, y]) {
    const [width, height] = this.size;
    const caster = new THREE.Raycaster();
    caster.setFromCamera({ x: (2 * x) / width - 1, y: 1 - (2 * y) / height }, this.camera);
    const slack = (POINTER_REACH * FIELD_OF_VIEW * Math.PI) / 180 / height;
    const hits = this.scene.children.filter(({ label }) => label).flatMap((layer) => layer.pointedAt(caster.ray, slack));
    const least = (key) => hits.filter((hit) => key in hit).sort((one, other) => one[key] - other[key])[0];
    return least("distance") ?? least("angle");
  }
}

/** Return null if the browser has no WebGL. */
function newRenderer(canvas) {
  const context = ["webgl2", "webgl"].reduce((found, kind) => found ?? canvas.getContext(kind, { alpha: false }), null);
  if (!context) return null;
  const renderer = new THREE.WebGLRenderer({ canvas, context });
  renderer.setClearColor("white");
  return renderer;
}

/** The floor is drawn first and hides nothing, so that what lies on it never flickers. */
function floorLayers(space, step) {
  const [[x0, y0, z], [x1, y1]] = space;
  const plane = new THREE.PlaneGeometry(x1 - x0, y1 - y0).translate((x0 + x1) / 2, (y0 + y1) / 2, z);
  const floor = new THREE.Mesh(plane, new THREE.MeshBasicMaterial({ color: "#f3f6f9", depthWrite: false }));
  const rules = [
    ...ticks(x0, x1, step).map((x) => [[x, y0, z], [x, y1, z]]),
    ...ticks(y0, y1, step).map((y) => [[x0, y, z], [x1, y, z]]),
  ];
  return { floor: Object.assign(floor, { renderOrder: -1 }), rules: lines(rules, { colour: "#dde3ea" }) };
}
