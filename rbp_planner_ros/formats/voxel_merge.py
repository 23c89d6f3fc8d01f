"""Merging an octree's cubes into few large boxes that fill exactly the same voxels."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

_COLUMN_BUDGET = 500_000

Boxes = NDArray[np.int32]
"""Shape (2, 3, n): lower and upper corners in voxels, from 0 to 2^16. No two overlap."""


def merge_cubes(corners: NDArray[np.int32], edges: NDArray[np.int32]) -> NDArray[np.int32]:
    """Return boxes, shape (m, 2, 3), for cubes with lowest corners (n, 3) and edges (n,)."""
    if not len(edges):
        return np.empty((0, 2, 3), np.int32)
    boxes = _as_columns(_joined_along(np.stack([corners.T, corners.T + edges]), 2))
    for axis in (2, 1, 0):
        boxes = _joined_along(boxes, axis)
    return boxes.transpose(2, 0, 1)


def _joined_along(boxes: Boxes, axis: int) -> Boxes:
    """Join each run of boxes that have one cross-section and touch along the axis."""
    section = np.zeros(boxes.shape[2], np.uint64)
    for across in {0, 1, 2} - {axis}:
        for face in (boxes[0, across], boxes[1, across] - 1):
            section = section << np.uint64(16) | face.astype(np.uint64)
    order = np.lexsort((boxes[0, axis].astype(np.uint16), section))
    section, begin, end = section[order], boxes[0, axis, order], boxes[1, axis, order]
    breaks = (section[1:] != section[:-1]) | (begin[1:] != end[:-1])
    joined = boxes[:, :, order[np.append(True, breaks)]]
    joined[1, axis] = end[np.append(breaks, True)]
    return joined


def _as_columns(boxes: Boxes) -> Boxes:
    """Cut the narrower square boxes into columns one voxel wide, as many as the budget allows.

    The tree cuts a pillar into leaves of several sizes, which only fit together as columns.
    """
    edges = (boxes[1, 0] - boxes[0, 0]).astype(np.int64)
    sizes, counts = np.unique(edges, return_counts=True)
    affordable = sizes[np.cumsum(counts * (sizes**2 - 1)) <= min(_COLUMN_BUDGET, 16 * len(edges))]
    parts = [boxes[:, :, edges > affordable.max(initial=0)]]
    for size in affordable.tolist():
        columns = np.repeat(boxes[:, :, edges == size], size**2, axis=2)
        cell = np.arange(columns.shape[2], dtype=np.int32) % size**2
        columns[0, :2] += np.stack(np.divmod(cell, size))
        columns[1, :2] = columns[0, :2] + 1
        parts.append(columns)
    return np.concatenate(parts, axis=2)
