// The space that the 3-D view shows, and where it is first seen from.

const TILT = { outdoors: 0.6, indoors: 1.25, above: 1.57 }; // Radians above the horizon.
const FIELD_OF_VIEW = 35; // Degrees, from the top of the picture to its bottom.
const FRAME = 36; // Pixels kept free around the space, for the axes' labels.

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

/** Look across the longer side, from as near as keeps all corners in the picture. */
function viewpoint(space, tilt, width, height) {
  const [long, wide] = sidesOf(space);
  const turn = (long >= wide ? -Math.PI / 2 : 0) - 0.4 * Math.cos(tilt) ** 2;
  const back = vector([Math.cos(turn) * Math.cos(tilt), Math.sin(turn) * Math.cos(tilt), Math.sin(tilt)]);
  const right = vector([-Math.sin(turn), Math.cos(turn), 0]);
  const up = back.clone().cross(right);
  const centre = vector(middle(space));
  const offsets = corners(space).map((corner) => vector(corner).sub(centre));

  // The eye is where the picture's two opposite edges each touch a corner.
  const fit = (across, pixels) => {
    const slope = (Math.tan((FIELD_OF_VIEW * Math.PI) / 360) * (pixels - 2 * FRAME)) / height;
    const [one, other] = [1, -1].map((side) =>
      Math.max(...offsets.map((offset) => offset.dot(back) + (side * offset.dot(across)) / slope)),
    );
    return { distance: (one + other) / 2, shift: across.clone().multiplyScalar((slope * (one - other)) / 2) };
  };
  const [sideways, upward] = [fit(right, width), fit(up, height)];
  const target = centre.add(sideways.shift).add(upward.shift);
  return { target, eye: target.clone().addScaledVector(back, Math.max(sideways.distance, upward.distance)) };
}
