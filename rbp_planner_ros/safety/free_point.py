"""The free point nearest to a blocked one, to offer in a message."""

from __future__ import annotations

import numpy as np

from rbp_planner_ros.model.arrays import Floats
from rbp_planner_ros.model.mission import Bounds
from rbp_planner_ros.safety.box_tree import BoxTree, lasting, pairs_within

_MILLIMETRE = 1e-3
_PLANES_PER_AXIS = 14
_DOUBLINGS = 20


def nearest_free_point(
    point: Floats, radius: float, boxes: Floats, tree: BoxTree, bounds: Bounds | None
) -> Floats | None:
    """Return a point inside the bounds and `radius` clear of the boxes, or None if none is found.

    It is the nearest of those straight away from a box or on the planes beside boxes' faces. It is
    rounded before it is tested, so it is free as printed.
    """
    clear = radius + _MILLIMETRE
    for doubling in range(1, _DOUBLINGS):
        reach = radius * 2**doubling
        near = boxes[pairs_within(tree, lasting(point[None], point[None]), reach + clear)[1]]
        candidates = np.concatenate(
            [_pushed_away(point, near, clear), _beside_faces(point, near, clear, reach)]
        )
        if bounds:
            candidates = np.clip(candidates, bounds.lower, bounds.upper)
        candidates = candidates.round(4)
        distances = np.linalg.norm(candidates - point, axis=1)
        distances[pairs_within(tree, lasting(candidates, candidates), radius)[0]] = np.inf
        if distances.min() <= reach:
            return candidates[distances.argmin()]
    return None


def _pushed_away(point: Floats, boxes: Floats, clear: float) -> Floats:
    offsets = point - np.clip(point, boxes[:, 0], boxes[:, 1])
    distances = np.linalg.norm(offsets, axis=1, keepdims=True)
    touching = ((distances > 0) & (distances < clear))[:, 0]
    return point + offsets[touching] * (clear / distances[touching] - 1)


def _beside_faces(point: Floats, boxes: Floats, clear: float, reach: float) -> Floats:
    planes = []
    for axis in range(3):
        beside = np.unique([boxes[:, 0, axis] - clear, boxes[:, 1, axis] + clear])
        beside = beside[np.abs(beside - point[axis]) <= reach]
        if len(beside) > _PLANES_PER_AXIS:
            beside = beside[np.linspace(0, len(beside) - 1, _PLANES_PER_AXIS).astype(int)]
        planes.append(np.append(beside, point[axis]))
    return np.stack(np.meshgrid(*planes), axis=-1).reshape(-1, 3)
