// What is written over the 3-D view: the axes' scales, callouts, and rings around places.

const RING_RADIUS = 9; // Pixels, as are the rest.
const TICK_GAP = 3;
const [LETTER_WIDTH, LINE_HEIGHT] = [7, 15];

/** `rings` is a list of { at, label }, and `callouts` of { at, label, colour }. */
class Labels {
  constructor(parent, space, step) {
    Object.assign(this, { parent, space, step, rings: [], callouts: [] });
    this.svg = addSvg(parent, "svg");
    this.boxes = addElement(parent, "div");
  }

  draw(camera) {
    this.camera = camera;
    this.size = new THREE.Vector2(this.parent.clientWidth, this.parent.clientHeight);
    this.svg.replaceChildren();
    this.boxes.replaceChildren();
    this.taken = [];
    this.drawAxes();
    for (const pixel of this.rings.map(({ at }) => this.pixelOf(at)).filter(Boolean)) {
      addSvg(this.svg, "circle", { class: "ring", cx: pixel.x, cy: pixel.y, r: RING_RADIUS });
    }
    this.taken = []; // Callouts may cover the axes.
    for (const callout of this.callouts) this.drawCallout(callout);
  }

  /** Return where a point is in the picture; null if it is behind the camera. */
  pixelOf(point) {
    const { x, y, z } = vector(point).project(this.camera);
    return Math.abs(z) < 1 ? new THREE.Vector2((1 + x) / 2, (1 - y) / 2).multiply(this.size) : null;
  }

  /** Take the room for a label, if no other has it, and return whether that was so. */
  claim(centre, size) {
    const room = new THREE.Box2().setFromCenterAndSize(centre, size);
    const isFree = !this.taken.some((other) => room.intersectsBox(other));
    if (isFree) this.taken.push(room);
    return isFree;
  }

  ringAt(pointer) {
    return this.rings.find(({ at }) => this.pixelOf(at)?.distanceTo(new THREE.Vector2(...pointer)) <= RING_RADIUS);
  }

  /** Scale x and y along the floor's near edges, and z up its rightmost corner. */
  drawAxes() {
    const [lower, upper] = this.space;
    const eye = this.camera.position.toArray();
    const near = middle(this.space).map((centre, axis) => (eye[axis] > centre + 1e-3 ? upper : lower)[axis]);
    for (const axis of [0, 1]) this.drawScale(axis, [near[0], near[1], lower[2]], this.step);

    const rightness = (corner) => this.pixelOf(corner)?.x ?? -Infinity;
    const [foot] = corners(this.space).slice(0, 4).sort((one, other) => rightness(other) - rightness(one));
    const looksDown = this.camera.getWorldDirection(new THREE.Vector3()).z < -0.9;
    if (!looksDown) this.drawScale(2, foot, roundStep((upper[2] - lower[2]) / 5));
  }

  /** Write the ticks of the space's edge that runs along `axis` through the point `corner`. */
  drawScale(axis, corner, step) {
    const pixelAt = (value) => this.pixelOf(corner.map((other, n) => (n === axis ? value : other)));
    const [from, to] = this.space.map((side) => side[axis]);
    const [start, end, halfway] = [from, to, (from + to) / 2].map(pixelAt);
    const centre = this.pixelOf([...middle(this.space).slice(0, 2), corner[2]]);
    if (!start || !end || !centre) return;
    const outward = new THREE.Vector2(start.y - end.y, end.x - start.x).normalize();
    if (outward.dot(halfway.clone().sub(centre)) < 0) outward.negate();
    const write = (text, pixel, away) => {
      const size = new THREE.Vector2(LETTER_WIDTH * (text.length + 1), LINE_HEIGHT);
      const spot = size.clone().divideScalar(2).addScalar(away).multiply(outward).add(pixel);
      // A name stays in the picture. A tick cannot, as it would then mark another place.
      if (away > TICK_GAP) spot.x = clamp(spot.x, size.x / 2, this.size.x - size.x / 2);
      return this.claim(spot, size) && addSvg(this.svg, "text", { x: spot.x, y: spot.y }, text);
    };
    for (const value of ticks(from, to, step)) write(`${value}`, pixelAt(value), TICK_GAP);
    const beyond = end.clone().sub(start).setLength(1.5 * LINE_HEIGHT).add(end);
    [halfway, beyond].some((spot) => [24, 36].some((away) => write(`${"xyz"[axis]}, m`, spot, away)));
    if (axis === 2) addSvg(this.svg, "line", { class: "pole", x1: start.x, y1: start.y, x2: end.x, y2: end.y });
  }

  /** Put a label above or below its point, in the first spot that is free. */
  drawCallout({ at, label, colour }) {
    const pixel = this.pixelOf(at);
    if (!pixel || !new THREE.Box2(new THREE.Vector2(), this.size).containsPoint(pixel)) return;
    const box = addElement(this.boxes, "div", { className: "callout", textContent: label });
    const size = new THREE.Vector2(box.offsetWidth, box.offsetHeight);
    const half = size.clone().divideScalar(2);
    const spots = [-34, 34, -58, 58, -82, 82].map((down) =>
      new THREE.Vector2(pixel.x, pixel.y + down).clamp(half, this.size.clone().sub(half)),
    );
    const { x, y } = spots.find((spot) => this.claim(spot, size)) ?? spots[0];
    Object.assign(box.style, { color: colour, left: `${x - half.x}px`, top: `${y - half.y}px` });
    addSvg(this.svg, "line", { stroke: colour, x1: pixel.x, y1: pixel.y, x2: x, y2: y });
  }
}
