// Boxes, paths and scales, as plain lists of numbers.

const BOX_EDGES = [[0, 1, 3, 2, 0, 4, 5, 7, 6, 4], [1, 5], [2, 6], [3, 7]];

const corners = (box) => range(8).map((bits) => range(3).map((axis) => box[(bits >> axis) & 1][axis]));
const outline = (box) => BOX_EDGES.map((edge) => edge.map((corner) => corners(box)[corner]));
const middle = ([lower, upper]) => lower.map((low, axis) => (low + upper[axis]) / 2);
const sidesOf = ([lower, upper]) => lower.map((low, axis) => upper[axis] - low);
const rounded = (value) => Number(value.toPrecision(10));

/** Return the least of 1, 2, 5, 10, 20 and so on, down or up, that is no less than `least`. */
function roundStep(least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  return decade * [1, 2, 5, 10].find((factor) => factor * decade >= least);
}

/** Return the multiples of `step` from one value to another. */
function ticks(from, to, step) {
  const first = Math.ceil(from / step);
  return range(Math.floor(to / step) - first + 1).map((index) => rounded((first + index) * step));
}

/** Drop the points of a flat path that lie within `tolerance` of the rest (Douglas and Peucker). */
function simplified(flat, tolerance) {
  const points = pointsOf(flat).filter(isKnown);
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
