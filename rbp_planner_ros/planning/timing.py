"""Time scaling: the seconds a piece that keep every agent within its limits."""

from __future__ import annotations

from functools import cache

import numpy as np

from rbp_planner_ros.model import bernstein
from rbp_planner_ros.model.arrays import Floats
from rbp_planner_ros.planning.problem import Swarm

PARTS = (4, 32)  # into which a piece is cut, in turn, to tighten the bound of its hull
SHORTEST_PIECE = 0.05  # s
SPARE = 1 + 1e-6  # keeps rounding on the safe side of the limits


def least_pace(points: Floats, swarm: Swarm) -> float:
    """Return seconds a piece at which control points (N, M, 6, 3) keep all limits at all times."""
    return max(float(least_paces(points, swarm).max()) * SPARE, SHORTEST_PIECE)


def keeps_limits(points: Floats, swarm: Swarm, pace: float) -> bool:
    """Tell whether all limits hold at `pace`. A start may lie exactly on one."""
    return bool(least_paces(points, swarm).max() <= pace * (1 + 3e-10))


def least_paces(points: Floats, swarm: Swarm, tight_above: float = np.inf) -> Floats:
    """Return an upper bound on the seconds a piece that each agent needs.

    It is tight for the slowest agent, and for all that need more than `tight_above`.
    """
    paces, derivative = np.zeros(len(points)), np.moveaxis(points, (2, 3), (0, 1)).copy()
    for order in (1, 2):
        derivative = (len(derivative) - 1) * np.diff(derivative, axis=0)
        ratios = derivative / swarm.limits[:, order - 1].T[:, :, None]
        per_axis = np.broadcast_to(swarm.per_axis[:, order - 1, None], points.shape[:2])
        sizes = _sizes(ratios, per_axis)
        bounds = sizes.max(axis=0)
        reached = max(sizes[[0, -1]].max(), paces.max() ** order)
        for parts in PARTS:
            # The ends of a part lie on the curve. Only a hull that reaches beyond all can matter.
            doubtful = bounds > min(reached, tight_above**order)
            finer = np.tensordot(_subdivision(len(ratios) - 1, parts), ratios[:, :, doubtful], 1)
            sizes = _sizes(finer, per_axis[doubtful])
            bounds[doubtful] = sizes.max(axis=0)
            reached = sizes[:: len(ratios)].max(initial=reached)
        paces = np.maximum(paces, bounds.max(axis=1) ** (1 / order))
    return paces


def _sizes(ratios: Floats, per_axis: np.ndarray) -> Floats:
    """Measure vectors, their axes in dimension 1, by the largest axis or by the norm."""
    squares = ratios**2
    return np.sqrt(np.where(per_axis, squares.max(axis=1), squares.sum(axis=1)))


@cache
def _subdivision(degree: int, parts: int) -> Floats:
    """Return the matrix from a piece's control points to those of all its parts."""
    nodes = np.linspace(0, 1, degree + 1)
    values = bernstein.basis(degree, (np.arange(parts)[:, None] + nodes) / parts)
    return np.linalg.solve(bernstein.basis(degree, nodes)[None], values).reshape(-1, degree + 1)


def unhindered_times(points: Floats, swarm: Swarm) -> tuple[Floats, Floats]:
    """Estimate each agent's seconds along its path at its top speed, and to reach that speed.

    Their sum is about the least time in which the agent could fly its path, were it straight.
    """
    chords = np.moveaxis(points[:, :, -1] - points[:, :, 0], 2, 0)[None]
    at_speed, at_acceleration = (
        _sizes(chords / swarm.limits[:, order].T[:, :, None], swarm.per_axis[:, order, None])[
            0
        ].sum(axis=1)
        for order in range(2)
    )
    ramp = np.minimum(at_acceleration / np.maximum(at_speed, 1e-12), np.sqrt(at_acceleration))
    return np.maximum(at_speed, ramp), ramp
