"""A binary min-heap in two arrays that the caller owns, so that searches never allocate."""

from __future__ import annotations

from rbp_planner_ros.jit import leaf_kernel
from rbp_planner_ros.model.arrays import Floats, Ints


@leaf_kernel
def push(keys: Floats, items: Ints, size: int, key: float, item: int) -> int:
    """Add an item to a heap of `size` entries, which must have room; return the new size."""
    hole = size
    while hole > 0 and keys[(hole - 1) >> 1] > key:
        parent = (hole - 1) >> 1
        keys[hole], items[hole] = keys[parent], items[parent]
        hole = parent
    keys[hole], items[hole] = key, item
    return size + 1


@leaf_kernel
def pop(keys: Floats, items: Ints, size: int) -> tuple[int, int]:
    """Remove the item with the least key; return it and the new size."""
    least, size, hole = items[0], size - 1, 0
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        child += keys[child + 1] < keys[child]
        if keys[child] >= keys[size]:
            break
        keys[hole], items[hole] = keys[child], items[child]
        hole = child
    keys[hole], items[hole] = keys[size], items[size]
    return least, size
