// Paths, outlines and dots, as three.js objects.

const MOST_WIDE_SEGMENTS = 8000; // Without a graphics card, more are too slow to play.

/**
 * Draw each route, a list of points, as a line that is `width` pixels wide.
 *
 * `colour` is one for all or a list. `label(index)` names a route when it is pointed at.
 */
function lines(routes, { colour, width = 1, label }) {
  const [ends, tints, owners] = [[], [], []];
  routes.forEach((route, owner) => {
    const tint = new THREE.Color(Array.isArray(colour) ? colour[owner] : colour).toArray();
    for (let n = 1; n < route.length; n++) {
      const [from, to] = [route[n - 1], route[n]];
      if (!isKnown(from) || !isKnown(to) || from.every((value, axis) => value === to[axis])) continue;
      ends.push(...from, ...to);
      tints.push(...tint, ...tint);
      owners.push(owner);
    }
  });
  if (!owners.length) return null;
  const isWide = width > 1 && owners.length <= MOST_WIDE_SEGMENTS;
  const drawn = isWide ? wideSegments(ends, tints, width) : thinSegments(ends, tints);

  const pointedAt = (ray, slack) => {
    const [from, to, nearest] = range(3).map(() => new THREE.Vector3());
    return owners.flatMap((owner, n) => {
      const miss = ray.distanceSqToSegment(from.fromArray(ends, 6 * n), to.fromArray(ends, 6 * n + 3), null, nearest);
      const angle = Math.sqrt(Math.abs(miss)) / nearest.distanceTo(ray.origin);
      return angle <= slack ? [{ at: nearest.toArray(), label: label(owner), angle }] : [];
    });
  };
  return Object.assign(drawn, { label, pointedAt });
}

function wideSegments(ends, tints, linewidth) {
  const geometry = new THREE.LineSegmentsGeometry().setPositions(ends).setColors(tints);
  return new THREE.LineSegments2(geometry, new THREE.LineMaterial({ vertexColors: true, linewidth }));
}

function thinSegments(ends, tints) {
  const geometry = pointGeometry(ends).setAttribute("color", new THREE.Float32BufferAttribute(tints, 3));
  return new THREE.LineSegments(geometry, new THREE.LineBasicMaterial({ vertexColors: true }));
}

function dots(flat, color) {
  return new THREE.Points(pointGeometry(flat), new THREE.PointsMaterial({ color, size: 3, sizeAttenuation: false }));
}

function pointGeometry(flat) {
  return new THREE.BufferGeometry().setAttribute("position", new THREE.Float32BufferAttribute(flat, 3));
}
