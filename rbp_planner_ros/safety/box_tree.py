"""A bounding-volume tree over boxes in space and time, which keeps every check subquadratic.

A box has shape (2, 4): the lower and the upper x, y, z, t. Nodes split on the widest of those
eight numbers, so boxes far longer than the rest gather in branches of their own.
"""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from rbp_planner_ros.jit import kernel, leaf_kernel
from rbp_planner_ros.model.arrays import Floats, Ints

TIME = 3
FOREVER = 1e18
BEFORE_ROOT = cast(int, np.int64(-1))  # A plain literal would compile `next_within` twice.


class BoxTree(NamedTuple):
    """Nodes in depth-first order: each one's hull, its box (-1 if inner) and its branch's end."""

    hulls: Floats
    box: Ints
    branch_end: Ints


def lasting(
    lower: Floats, upper: Floats, since: ArrayLike = -FOREVER, until: ArrayLike = FOREVER
) -> Floats:
    """Return boxes in space and time, shape (n, 2, 4), from corners of shape (n, 3)."""
    boxes = np.empty((len(lower), 2, 4))
    boxes[:, 0, :TIME], boxes[:, 0, TIME] = lower, since
    boxes[:, 1, :TIME], boxes[:, 1, TIME] = upper, until
    return boxes


def build_tree(boxes: Floats, pace: float = 1.0) -> BoxTree:
    """Index the boxes. `pace`, in m/s, weighs time against space and bears on speed alone."""
    nodes = max(2 * len(boxes) - 1, 0)
    tree = BoxTree(np.empty((nodes, 2, 4)), np.empty(nodes, np.int64), np.empty(nodes, np.int64))
    keys = (boxes * (1, 1, 1, pace)).reshape(-1, 8)
    _split_nodes(keys, np.arange(len(boxes)), np.zeros(nodes, np.int64), tree)
    _wrap_nodes(boxes, tree)
    return tree


def pairs_within(tree: BoxTree, queries: Floats, reach: Floats | float) -> tuple[Ints, Ints]:
    """Return the indices (query, box) of all pairs that overlap in time and are within reach."""
    reaches = np.full(len(queries), reach, np.float64)
    pairs = np.empty((2, 8 * len(queries)), np.int64)
    count = _list_pairs(tree, queries, reaches, pairs)
    if count > pairs.shape[1]:
        pairs = np.empty((2, count), np.int64)
        _list_pairs(tree, queries, reaches, pairs)
    return pairs[0, :count], pairs[1, :count]


@leaf_kernel
def next_within(tree: BoxTree, after: int, query: Floats, reach: float) -> int:
    """Return the first leaf past node `after` that is nearer than `reach`, or else -1.

    Boxes that share no more than an instant with the query are passed over.
    """
    hulls = tree.hulls
    node = after + 1
    while node < len(hulls):
        squared = np.inf
        if hulls[node, 0, TIME] < query[1, TIME] and query[0, TIME] < hulls[node, 1, TIME]:
            squared = 0.0
            for axis in range(3):
                gap = max(hulls[node, 0, axis] - query[1, axis], 0.0)
                gap = max(query[0, axis] - hulls[node, 1, axis], gap)
                squared += gap * gap
        if squared >= reach * reach:
            node = tree.branch_end[node]
        elif tree.box[node] >= 0:
            return node
        else:
            node += 1
    return -1


@kernel
def _list_pairs(tree: BoxTree, queries: Floats, reaches: Floats, pairs: Ints) -> int:
    count = 0
    for query in range(len(queries)):
        leaf = BEFORE_ROOT
        while True:
            leaf = next_within(tree, leaf, queries[query], reaches[query])
            if leaf < 0:
                break
            if count < pairs.shape[1]:
                pairs[0, count] = query
                pairs[1, count] = tree.box[leaf]
            count += 1
    return count


@kernel
def _split_nodes(keys: Floats, order: Ints, first_of: Ints, tree: BoxTree) -> None:
    # A branch of k boxes takes 2k - 1 nodes, so each node can place both of its children.
    if len(order):
        tree.branch_end[0] = len(first_of)
    for node in range(len(first_of)):
        first, count = first_of[node], (tree.branch_end[node] - node + 1) // 2
        tree.box[node] = order[first] if count == 1 else -1
        if count > 1:
            below = _partition(keys, order, first, first + count) - first
            second = node + 2 * below
            first_of[node + 1], tree.branch_end[node + 1] = first, second
            first_of[second], tree.branch_end[second] = first + below, tree.branch_end[node]


@leaf_kernel
def _partition(keys: Floats, order: Ints, first: int, end: int) -> int:
    """Part the rows at the middle of their widest column; return where the upper part begins."""
    widest, column, middle = 0.0, 0, 0.0
    stride = 1 + (end - first) // 32  # A sample is enough to choose by.
    for candidate in range(8):
        least, most = np.inf, -np.inf
        for row in range(first, end, stride):
            least = min(least, keys[row, candidate])
            most = max(most, keys[row, candidate])
        if most - least > widest:
            widest, column, middle = most - least, candidate, 0.5 * least + 0.5 * most
    split = first
    for row in range(first, end):
        if keys[row, column] < middle:
            order[row], order[split] = order[split], order[row]
            for each in range(8):
                keys[row, each], keys[split, each] = keys[split, each], keys[row, each]
            split += 1
    return split if first < split < end else (first + end) // 2


@kernel
def _wrap_nodes(boxes: Floats, tree: BoxTree) -> None:
    hulls = tree.hulls
    for node in range(len(hulls) - 1, -1, -1):
        for axis in range(4):
            if tree.box[node] >= 0:
                hulls[node, 0, axis] = boxes[tree.box[node], 0, axis]
                hulls[node, 1, axis] = boxes[tree.box[node], 1, axis]
            else:
                second = tree.branch_end[node + 1]
                hulls[node, 0, axis] = min(hulls[node + 1, 0, axis], hulls[second, 0, axis])
                hulls[node, 1, axis] = max(hulls[node + 1, 1, axis], hulls[second, 1, axis])
