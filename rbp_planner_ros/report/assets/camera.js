// The space that the 3-D view shows, its axes, and where it is seen from.

const TILT = { outdoors: 0.6, indoors: 1.25, above: 1.57 }; // Radians above the horizon.

/** Return the box that holds the agents, the map and the floor under them. */
function viewedSpace(data, boxes) {
  const reach = data.radii.reduce((most, radius, n) => Math.max(most, radius * Math.max(data.downwash[n], 1)), 0.2);
  const [lower, upper] = boxesOf(data.region)[0].map((corner, side) => corner.map((v) => v + (side ? reach : -reach)));
  const include = (point, margin) => range(3).forEach((axis) => {
    lower[axis] = Math.min(lower[axis], point[axis] - margin);
    upper[axis] = Math.max(upper[axis], point[axis] + margin);
  });
  boxes.flat().forEach((corner) => include(corner, 0.01));
  const near = Math.max(2, ...range(3).map((axis) => (upper[axis] - lower[axis]) / 2));
  const isNear = (point) => point.every((v, axis) => v > lower[axis] - near && v < upper[axis] + near);
  const sphereReach = Math.max(0, ...data.spheres.radii);
  pointsOf(data.spheres.positions).filter(isNear).forEach((centre) => include(centre, sphereReach));
  pointsOf(data.bounds).filter(isNear).forEach((corner) => include(corner, 0.01));
  return [lower, upper];
}

/** Return the sides of a box, scaled to make the longest 1. */
function proportions([lower, upper]) {
  const sides = range(3).map((axis) => upper[axis] - lower[axis]);
  return sides.map((side) => side / Math.max(...sides));
}

/** Look across the longer side, from as near as keeps all corners in the picture. */
function camera(space, element, tilt) {
  const sides = proportions(space);
  const turn = (sides[0] >= sides[1] ? -Math.PI / 2 : 0) - 0.4 * Math.cos(tilt) ** 2;
  const back = [Math.cos(turn) * Math.cos(tilt), Math.sin(turn) * Math.cos(tilt), Math.sin(tilt)];
  const right = [-Math.sin(turn), Math.cos(turn), 0];
  const up = [-Math.cos(turn) * Math.sin(tilt), -Math.sin(turn) * Math.sin(tilt), Math.cos(tilt)];
  const halfHeight = Math.tan(Math.PI / 8); // Plotly's field of view is 45 degrees.
  const halfWidth = (halfHeight * element.clientWidth) / element.clientHeight;
  const drop = 0.25 * Math.cos(tilt) * Math.min(sides[0], sides[1]); // The near side looks larger.
  const distances = corners([sides.map((v) => -v / 2), sides.map((v) => v / 2)]).map(([x, y, z]) => {
    const along = ([u, v, w]) => x * u + y * v + (z + drop) * w;
    return along(back) + 1.08 * Math.max(Math.abs(along(right)) / halfWidth, Math.abs(along(up)) / halfHeight);
  });
  const [x, y, z] = back.map((part) => part * Math.max(...distances));
  return { eye: { x, y, z: z - drop }, center: { x: 0, y: 0, z: -drop }, up: { x: 0, y: 0, z: 1 } };
}

function sceneLayout(space, viewpoint) {
  const axis = (index) => ({
    range: [space[0][index], space[1][index]], title: { text: `${"xyz"[index]}, m` }, nticks: index < 2 ? 7 : 3,
    showspikes: false, zeroline: false, gridcolor: "#e1e6ec", showbackground: index === 2, backgroundcolor: "#f5f7fa",
  });
  const [x, y, z] = proportions(space);
  return {
    margin: { l: 0, r: 0, t: 0, b: 0 }, showlegend: false, font: FONT, uirevision: "kept",
    scene: {
      xaxis: axis(0), yaxis: axis(1), zaxis: axis(2), aspectmode: "manual", aspectratio: { x, y, z },
      camera: viewpoint, dragmode: "turntable",
    },
  };
}
