"""The OctoMap payloads: from bytes to cubes of voxels, and from boxes of voxels to bytes.

The tree is 16 levels deep. Records come depth first, and bits 0, 1 and 2 of a child's number pick
the upper half in x, y and z. Voxels are counted from the tree's lowest corner.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from rbp_planner_ros.jit import kernel
from rbp_planner_ros.model.arrays import Ints
from rbp_planner_ros.model.errors import MapError

DEPTH = 16
SIDE = 2**DEPTH
MAX_NODES = 40_000_000
"""Unknown children count too, since they cost as much."""

UNKNOWN, FREE, OCCUPIED, INNER = range(4)

Cubes = NDArray[np.int32]
"""Shape (n, 5): the lowest voxel's x, y and z, the edge in voxels, and UNKNOWN or OCCUPIED."""

_RECORD_BYTES = {"OcTree": 5, "1": 5, "OcTreeStamped": 5, "ColorOcTree": 8}
_CORNERS = np.array([(child & 1, child >> 1 & 1, child >> 2) for child in range(8)])
_AS_CODES = np.array(
    [sum(INNER << 2 * child for child in range(8) if mask >> child & 1) for mask in range(256)],
    np.uint16,
)
_CUT, _LEFT_OVER, _TOO_DEEP, _BAD_LEAF = range(1, 5)
_DAMAGE = {
    _CUT: "the data ends inside the tree, so the map is cut short",
    _LEFT_OVER: "data is left over after the tree, so the map is damaged or mislabelled",
    _TOO_DEEP: f"the tree is deeper than {DEPTH} levels, so the map is damaged or mislabelled",
    _BAD_LEAF: "a node has neither children nor a value, so the map is damaged or mislabelled",
}


def decode(binary: bool, tree_id: str, data: bytes) -> tuple[Cubes, int]:
    """Return a payload's occupied and unknown cubes and its node count, or raise MapError."""
    if not binary and tree_id not in _RECORD_BYTES:
        raise MapError(f"tree type {tree_id[:40]!r} is not OcTree, ColorOcTree or OcTreeStamped")
    if not data:
        return np.array([[0, 0, 0, SIDE, UNKNOWN]], np.int32), 0
    size = 2 if binary else _RECORD_BYTES[tree_id]
    if len(data) % size:
        raise MapError(f"the data is not whole records of {size} bytes: it is cut or mislabelled")
    if binary:
        codes = np.frombuffer(data, "<u2").astype(np.uint16)
        if_childless = np.full(len(codes), INNER, np.uint8)
    else:
        records = np.frombuffer(data, np.uint8).reshape(-1, size)
        log_odds = np.ascontiguousarray(records[:, :4]).view("<f4")[:, 0]
        codes, if_childless = _AS_CODES[records[:, -1]], np.full(len(records), INNER, np.uint8)
        if_childless[log_odds >= 0], if_childless[log_odds < 0] = OCCUPIED, FREE
    if (nodes := 1 + 8 * np.count_nonzero(codes)) > MAX_NODES:
        raise MapError(f"the tree has {nodes:,} nodes; the limit is {MAX_NODES:,}")
    stack = np.empty((7 * DEPTH + 1, 5), np.int32)
    damage, count, _ = _walk(codes, if_childless, stack, np.empty((0, 5), np.int32))
    if damage:
        raise MapError(_DAMAGE[damage])
    cubes = np.empty((count, 5), np.int32)
    return cubes, _walk(codes, if_childless, stack, cubes)[2]


def encode(boxes: Ints) -> bytes:
    """Return the binary payload in which boxes of voxels, shape (n, 2, 3), are occupied."""
    if not len(boxes):
        return b""
    # Level by level, each inner node is paired with the boxes that reach into it.
    corner, path = np.zeros((len(boxes), 3), np.int64), np.zeros(len(boxes), np.int64)
    order, words = [], []
    for depth in range(DEPTH):
        edge = SIDE >> depth + 1
        lower = corner[:, None] + edge * _CORNERS
        meets = ((lower < boxes[:, 1:]) & (lower + edge > boxes[:, :1])).all(axis=2)
        fills = ((lower >= boxes[:, :1]) & (lower + edge <= boxes[:, 1:])).all(axis=2)
        nodes, node = np.unique(path, return_inverse=True)
        codes = np.zeros((len(nodes), 8), np.int64)
        for flags, code in ((meets, INNER), (fills, OCCUPIED)):
            pair, child = np.nonzero(flags)
            codes[node[pair], child] = code
        order.append((nodes << 3 * (DEPTH - depth)) * DEPTH + depth)
        words.append((codes << 2 * np.arange(8)).sum(axis=1))
        pair, child = np.nonzero(meets & (codes[node] == INNER))
        corner, path, boxes = lower[pair, child], 8 * path[pair] + child, boxes[pair]
        if 8 * (len(pair) + sum(map(len, words))) > MAX_NODES:
            raise MapError(f"the tree would pass {MAX_NODES:,} nodes; use a coarser resolution")
    return np.concatenate(words)[np.argsort(np.concatenate(order))].astype("<u2").tobytes()


@kernel
def _walk(
    codes: NDArray[np.uint16], if_childless: NDArray[np.uint8], stack: Cubes, cubes: Cubes
) -> tuple[int, int, int]:
    """Fill as much of `cubes` as there is. Return any damage, and the count of cubes and nodes.

    Each record has two bits of `codes` for each child; an INNER child has a record of its own.
    """
    stack[0, 0], stack[0, 1], stack[0, 2], stack[0, 3], stack[0, 4] = 0, 0, 0, SIDE, INNER
    top, record, count, nodes = 0, 0, 0, 0
    while top >= 0:
        x, y, z, edge = stack[top, 0], stack[top, 1], stack[top, 2], stack[top, 3]
        state = np.int64(stack[top, 4])
        top -= 1
        nodes += 1 if state != UNKNOWN else 0
        if state == INNER:
            if record == len(codes):
                return _CUT, 0, 0
            word, state = np.int64(codes[record]), np.int64(if_childless[record])
            record += 1
            if word != 0:
                if edge == 1:
                    return _TOO_DEEP, 0, 0
                half = edge // 2
                for child in range(7, -1, -1):
                    top += 1
                    stack[top, 0] = x + half * (child & 1)
                    stack[top, 1] = y + half * (child >> 1 & 1)
                    stack[top, 2] = z + half * (child >> 2)
                    stack[top, 3], stack[top, 4] = half, word >> 2 * child & 3
                continue
            if state == INNER:
                return _BAD_LEAF, 0, 0
        if state != FREE:
            if count < len(cubes):
                cubes[count, 0], cubes[count, 1], cubes[count, 2] = x, y, z
                cubes[count, 3], cubes[count, 4] = edge, state
            count += 1
    return _LEFT_OVER if record < len(codes) else 0, count, nodes
