"""A spatial hash for each time step, so that finding neighbours is not quadratic in the swarm."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rbp_planner_ros.jit import leaf_kernel
from rbp_planner_ros.model.arrays import Ints

AROUND = 9  # a column and its eight neighbours
NOBODY = -1


class Buckets(NamedTuple):
    """Linked lists of agents, one for each step and vertical column of `width` m.

    first: shape (steps, side * side); following: shape (steps, agents). The columns wrap around,
    so far agents may share a list, but agents within `width` in x and y are always in adjacent
    ones.
    """

    first: Ints
    following: Ints
    width: float
    side: int


def empty_buckets(steps: int, agents: int, width: float) -> Buckets:
    """Make buckets with nobody in them."""
    side = max(4, 1 << math.isqrt(agents).bit_length())
    first = np.full((steps, side * side), NOBODY)
    return Buckets(first, np.full((steps, agents), NOBODY), float(width), side)


@leaf_kernel
def column_of(buckets: Buckets, x: float, y: float) -> tuple[int, int]:
    """Return the column that holds a place."""
    return math.floor(x / buckets.width), math.floor(y / buckets.width)


@leaf_kernel
def bucket_around(buckets: Buckets, column: tuple[int, int], which: int) -> int:
    """Return one of the `AROUND` buckets at a column. Number 4 is the column's own."""
    wrap = buckets.side - 1
    return ((column[0] + which // 3 - 1) & wrap) * buckets.side + (
        (column[1] + which % 3 - 1) & wrap
    )


@leaf_kernel
def enter(buckets: Buckets, step: int, agent: int, column: tuple[int, int]) -> None:
    """List an agent in a column."""
    bucket = bucket_around(buckets, column, 4)
    buckets.following[step, agent] = buckets.first[step, bucket]
    buckets.first[step, bucket] = agent


@leaf_kernel
def leave(buckets: Buckets, step: int, agent: int, column: tuple[int, int]) -> None:
    """Take an agent off the list of the column that it entered."""
    bucket = bucket_around(buckets, column, 4)
    before = buckets.first[step, bucket]
    if before == agent:
        buckets.first[step, bucket] = buckets.following[step, agent]
        return
    while buckets.following[step, before] != agent:
        before = buckets.following[step, before]
    buckets.following[step, before] = buckets.following[step, agent]
