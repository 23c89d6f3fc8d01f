// Geometry, as the coordinate lists that Plotly takes.

const BOX_FACES = [[0, 2, 3, 1], [4, 5, 7, 6], [0, 1, 5, 4], [2, 6, 7, 3], [0, 4, 6, 2], [1, 3, 7, 5]];
const BOX_EDGES = [[0, 1, 3, 2, 0, 4, 5, 7, 6, 4], [1, 5], [2, 6], [3, 7]];
const GAP = [NaN, NaN, NaN];

const corners = (box) => range(8).map((bits) => range(3).map((axis) => box[(bits >> axis) & 1][axis]));
const outline = (box) => BOX_EDGES.map((edge) => edge.map((corner) => corners(box)[corner]));

function columns(points) {
  return { x: points.map((p) => p[0]), y: points.map((p) => p[1]), z: points.map((p) => p[2]) };
}

/** Join lines into one, with gaps. `owners` has the index of each point's line. */
function joined(lines) {
  return {
    ...columns(lines.flatMap((line) => [...line, GAP])),
    owners: lines.flatMap((line, index) => Array(line.length + 1).fill(index)),
  };
}

/** Drop the points of a flat path that lie within `tolerance` of the rest (Douglas and Peucker). */
function simplified(flat, tolerance) {
  const points = pointsOf(flat).filter((point) => !isNaN(point[0]));
  const kept = points.slice(0, 1);
  const spans = points.length > 1 ? [[0, points.length - 1]] : [];
  while (spans.length) {
    const [first, last] = spans.pop();
    let farthest = null;
    let worst = tolerance;
    for (let index = first + 1; index < last; index++) {
      const distance = segmentDistance(points[index], points[first], points[last]);
      if (distance > worst) [farthest, worst] = [index, distance];
    }
    if (farthest === null) kept.push(points[last]);
    else spans.push([farthest, last], [first, farthest]);
  }
  return kept;
}

function segmentDistance(point, from, to) {
  const x = point[0] - from[0], y = point[1] - from[1], z = point[2] - from[2];
  const u = to[0] - from[0], v = to[1] - from[1], w = to[2] - from[2];
  const along = clamp((x * u + y * v + z * w) / (u * u + v * v + w * w) || 0, 0, 1);
  return Math.sqrt((x - along * u) ** 2 + (y - along * v) ** 2 + (z - along * w) ** 2);
}

/** Return i, j and k for `count` bodies that each have `size` vertices and these triangles. */
function repeatedTriangles(triangles, size, count) {
  const [i, j, k] = range(3).map((corner) =>
    range(count * triangles.length).map(
      (n) => Math.floor(n / triangles.length) * size + triangles[n % triangles.length][corner],
    ),
  );
  return { i, j, k };
}

function boxMesh(boxes) {
  const triangles = BOX_FACES.flatMap(([a, b, c, d]) => [[a, b, c], [a, c, d]]);
  return { ...columns(boxes.flatMap(corners)), ...repeatedTriangles(triangles, 8, boxes.length) };
}

/** Return the vertices on a ring, and the rings: the more ellipsoids, the coarser each. */
const fineness = (count) => (count <= 20 ? [16, 9] : count <= 200 ? [10, 5] : [6, 2]);

/** Upright ellipsoids that can be put anywhere. */
class Ellipsoids {
  constructor(widths, heights, [around, rings] = fineness(widths.length)) {
    const ring = (level) => range(around).map((step) => {
      const [tilt, turn] = [(Math.PI * (level + 1)) / (rings + 1), (2 * Math.PI * step) / around];
      return [Math.sin(tilt) * Math.cos(turn), Math.sin(tilt) * Math.sin(turn), Math.cos(tilt)];
    });
    const unit = [...range(rings).flatMap(ring), [0, 0, 1], [0, 0, -1]];
    const at = (level, step) => level * around + (step % around);
    const triangles = range(around).flatMap((step) => [
      [unit.length - 2, at(0, step), at(0, step + 1)],
      [unit.length - 1, at(rings - 1, step + 1), at(rings - 1, step)],
      ...range(rings - 1).flatMap((level) => [
        [at(level, step), at(level + 1, step), at(level + 1, step + 1)],
        [at(level, step), at(level + 1, step + 1), at(level, step + 1)],
      ]),
    ]);
    this.triangles = repeatedTriangles(triangles, unit.length, widths.length);
    this.owners = range(widths.length).flatMap((body) => unit.map(() => body));
    this.offsets = range(widths.length).flatMap((body) =>
      unit.map(([x, y, z]) => [x * widths[body], y * widths[body], z * heights[body]]),
    );
  }

  at(centres) {
    const along = (axis) => this.offsets.map((offset, n) => offset[axis] + centres[this.owners[n]][axis]);
    return { x: along(0), y: along(1), z: along(2) };
  }
}
