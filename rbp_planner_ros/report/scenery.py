"""A map made fit to draw: cropped, simplified far from the flight, and cut open over it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rbp_planner_ros.model.arrays import Floats, Ints
from rbp_planner_ros.model.mission import Point
from rbp_planner_ros.report.gaps import box_distances
from rbp_planner_ros.safety.box_tree import FOREVER, build_tree, lasting, pairs_within

SURROUND = 3.0  # m of map shown around the flight, at least
EXACT_BOXES = 4000  # A map of no more is drawn as it is.
MOST_BOXES = 30_000
ROOFED_SHARE = 0.25  # With this much of the flight under obstacles, they are a ceiling.
WALLED_SHARE = 0.6  # With this much of it beside tall obstacles, they are walls.
HEADROOM = 0.3  # m of wall left above the flight when the map is cut

_PROBES = 2000
# Two level bars above a point, in m. An obstacle that they meet is tall and beside the point.
_CROSS = (((-1, 0, 0.6), (1, 0, 0.6)), ((0, -1, 0.6), (0, 1, 0.6)))


@dataclass(frozen=True, eq=False)
class Scenery:
    """boxes: shape (n, 2, 3), in m. cut: the height to cut them at, if they hide the flight.

    notes: how the boxes differ from the map, in sentences.
    """

    boxes: Floats
    cut: float | None
    notes: list[str]


def scenery(boxes: Floats, points: Floats, region: Floats) -> Scenery:
    """Prepare the boxes around `region`, shape (2, 3), for a look at `points`, shape (n, 3)."""
    notes = []
    margin = max(SURROUND, np.ptp(region, axis=0).max() / 2)
    lower, upper = region[0] - margin, region[1] + margin
    inside = ((boxes[:, 0] <= upper) & (boxes[:, 1] >= lower)).all(axis=1)
    shown = np.clip(boxes[inside], lower, upper)
    if not np.array_equal(shown, boxes):
        notes.append(f"The map is cropped {margin:.0f} m beyond the agents.")
    if not len(points):
        points = region.mean(axis=0, keepdims=True)
    cut = _cut_height(shown, points[:: 1 + len(points) // _PROBES])
    if len(shown) > EXACT_BOXES:
        shown, distances = _merged(shown, points)
        notes.append("Small boxes far from the agents are drawn merged.")
        if len(shown) > MOST_BOXES:
            notes.append(f"Only the nearest {MOST_BOXES:,} of {len(shown):,} boxes are drawn.")
            shown = shown[np.argsort(distances)[:MOST_BOXES]]
    return Scenery(shown, cut, notes)


def _cut_height(boxes: Floats, points: Floats) -> float | None:
    """Return a height to cut the map at, if a ceiling or tall walls hide many of the points."""
    tree = build_tree(lasting(boxes[:, 0], boxes[:, 1]))

    def meeting(lower: Point, upper: Point) -> tuple[Ints, Ints]:
        return pairs_within(tree, lasting(points + lower, points + upper), 1e-9)

    over_flight = float(points[:, 2].max()) + HEADROOM
    point, box = meeting((0, 0, 0), (0, 0, FOREVER))
    overhead = boxes[box, 0, 2] > points[point, 2]
    roofs = np.full(len(points), np.inf)
    np.minimum.at(roofs, point[overhead], boxes[box[overhead], 0, 2])
    roofs = roofs[np.isfinite(roofs)]
    if len(roofs) >= ROOFED_SHARE * len(points):
        return min(float(np.quantile(roofs, 0.05, method="lower")) - 0.05, over_flight)
    walled = np.union1d(*(meeting(*bar)[0] for bar in _CROSS))
    return over_flight if len(walled) >= WALLED_SHARE * len(points) else None


def _merged(boxes: Floats, points: Floats) -> tuple[Floats, Floats]:
    """Replace the small boxes in each cell by their hull. Return all with their distances.

    Cells grow with the distance from the points, and stay so small that no hull reaches one.
    """
    centres, sizes = boxes.mean(axis=1), np.ptp(boxes, axis=1)
    distances = box_distances(centres, np.stack([points, points], axis=1))
    cells = 2 ** np.floor(np.log2(np.maximum(distances / 3, 1e-3)))
    alone = np.where(sizes.max(axis=1) > cells, np.arange(len(boxes)), -1)
    keys = np.column_stack([np.floor(centres / cells[:, None]), cells, alone])
    order = np.lexsort(keys.T)
    firsts = np.flatnonzero(np.diff(keys[order], axis=0, prepend=np.nan).any(axis=1))
    lower = np.minimum.reduceat(boxes[order, 0], firsts)
    upper = np.maximum.reduceat(boxes[order, 1], firsts)
    gaps = (distances - np.linalg.norm(sizes, axis=1) / 2)[order]
    return np.stack([lower, upper], axis=1), np.minimum.reduceat(gaps, firsts)
