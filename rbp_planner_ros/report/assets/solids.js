// Ellipsoids, diamonds and boxes, as three.js meshes.

/**
 * Many stretched copies of one shape in one mesh. Without a graphics card, instancing is far slower.
 *
 * `shape` reaches from -1 to 1, and each of `sizes` is a copy's [x, y, z] half sides. `colour` is one
 * for all or a list. `label(index)` names a copy when it is pointed at.
 */
class Solids extends THREE.Mesh {
  constructor(shape, sizes, { colour = "white", opacity = 1, label }) {
    const isClear = opacity < 1;
    const look = { vertexColors: true, opacity, transparent: isClear, depthWrite: !isClear };
    super(copies(shape, sizes), new THREE.MeshLambertMaterial(look));
    Object.assign(this, { unit: shape.attributes.position, sizes, label, centres: [] });
    const colours = this.geometry.attributes.color.array;
    const tint = new THREE.Color();
    sizes.forEach((_, body) => {
      if (Array.isArray(colour) || body === 0) tint.set(Array.isArray(colour) ? colour[body] : colour);
      for (let n = 0; n < this.unit.count; n++) tint.toArray(colours, 3 * (body * this.unit.count + n));
    });
  }

  /** Move the copies. One whose centre is not known is not drawn. */
  place(centres) {
    this.centres = centres;
    const [unit, { position }] = [this.unit.array, this.geometry.attributes];
    const placed = position.array.fill(0);
    centres.forEach((centre, body) => {
      if (!isKnown(centre)) return;
      const [size, first] = [this.sizes[body], body * unit.length];
      for (let n = 0; n < unit.length; n++) placed[first + n] = centre[n % 3] + size[n % 3] * unit[n];
    });
    position.needsUpdate = true;
    return this;
  }

  shadeByHeight(lowColour, highColour) {
    const { position, color } = this.geometry.attributes;
    const { min, max } = new THREE.Box3().setFromBufferAttribute(position);
    const [low, high, tint] = [new THREE.Color(lowColour), new THREE.Color(highColour), new THREE.Color()];
    for (let n = 0; n < position.count; n++) {
      tint.lerpColors(low, high, (position.getZ(n) - min.z) / (max.z - min.z || 1)).toArray(color.array, 3 * n);
    }
  }

  /** Return the copies that a ray meets, taken as ellipsoids no smaller than the angle `slack`. */
  pointedAt(ray, slack) {
    return this.centres.flatMap((at, body) => {
      const centre = vector(at);
      const distance = centre.distanceTo(ray.origin);
      const size = vector(this.sizes[body]).clampScalar(slack * distance, Infinity);
      const shrunk = new THREE.Ray(ray.origin.clone().divide(size), ray.direction.clone().divide(size).normalize());
      return shrunk.distanceToPoint(centre.divide(size)) <= 1 ? [{ at, label: this.label(body), distance }] : [];
    });
  }
}

/** Return the triangles and normals of a shape's stretched copies, with room for the rest. */
function copies(shape, sizes) {
  const [unitNormals, { count }] = [shape.attributes.normal.array, shape.attributes.position];
  const triangles = shape.index?.array ?? range(count);
  const [positions, normals, colours] = range(3).map(() => new Float32Array(3 * count * sizes.length));
  const index = new Uint32Array(triangles.length * sizes.length);
  sizes.forEach((size, body) => {
    const stretch = size.map((side) => 1 / Math.max(side, 1e-6));
    for (let n = 0; n < 3 * count; n++) normals[3 * count * body + n] = unitNormals[n] * stretch[n % 3];
    for (let n = 0; n < triangles.length; n++) index[triangles.length * body + n] = triangles[n] + count * body;
  });
  return new THREE.BufferGeometry()
    .setIndex(new THREE.BufferAttribute(index, 1))
    .setAttribute("position", new THREE.BufferAttribute(positions, 3))
    .setAttribute("normal", new THREE.BufferAttribute(normals, 3))
    .setAttribute("color", new THREE.BufferAttribute(colours, 3));
}

/** Upright ellipsoids, yet to be placed: the more there are, the coarser each. */
function ellipsoids(radii, stretches, look) {
  const [around, down] = radii.length <= 30 ? [24, 14] : radii.length <= 200 ? [12, 8] : [8, 4];
  const sizes = Array.from(radii, (radius, n) => [radius, radius, radius * (stretches[n] ?? 1)]);
  return new Solids(new THREE.SphereGeometry(1, around, down).rotateX(Math.PI / 2), sizes, look);
}

function diamonds(points, size, look) {
  return new Solids(new THREE.OctahedronGeometry(1), points.map(() => [size, size, size]), look).place(points);
}

function blocks(boxes, look) {
  const sizes = boxes.map((box) => sidesOf(box).map((side) => side / 2));
  return new Solids(new THREE.BoxGeometry(2, 2, 2), sizes, look).place(boxes.map(middle));
}
