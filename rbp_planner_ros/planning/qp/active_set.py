"""A dual active-set solver (Goldfarb and Idnani, 1983) for one agent's QP, in Gram form.

It starts at the unconstrained optimum, adds the most violated row, and drops rows whose force turns
negative. Few of the thousands of rows ever become active. Rows on probes k and k' with normals u
and u' have the Gram entry G[k, k'] (u . u'), so no constraint matrix is built.

Every row is a spring that gives way by its compliance times its force. Planes are stiff enough to
count as rigid, yet no set of them is singular or infeasible. Caps on the limits are soft.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rbp_planner_ros.jit import leaf_kernel
from rbp_planner_ros.model.arrays import Flags, Floats, Ints
from rbp_planner_ros.planning.geometry.vectors import (
    ORIGIN,
    Vector,
    along_axis,
    dot,
    row,
    scaled,
    set_row,
)
from rbp_planner_ros.planning.qp.rows import Planes
from rbp_planner_ros.planning.qp.spline import (
    FIRST_ACCELERATION,
    POINTS,
    PROBES,
    PROBES_A_PIECE,
    STATES,
    Basis,
)

HAIR = 1e-4  # m that the solver tries to keep from each plane, so that its step is taken whole
NUDGE = 1e-5  # m that it gains in one solve when it is nearer than that
TOLERANCE = 5e-6  # m
CAP_TOLERANCE = 3e-3  # of the cap
TRUST_AIM, TRUST_TOLERANCE = 0.85, 0.149  # of the trust radius
MOST_ACTIVE = 320
MOST_ITERATIONS = 1200
NO_ROW, TRUST_ROW = -1, 0


class Terms(NamedTuple):
    """The scalars of a QP: trust radius in m, compliances, and 1 for each axis that may move."""

    trust: float
    plane_compliance: float
    cap_compliance: float
    movable: Vector


class Solver(NamedTuple):
    """One thread's arrays, for W pieces and S = 3 (W + 1) states.

    In: free_step (3, S), the unconstrained optimum; present (W * 12, 3), the probes now; caps (2,
    3) and per_axis (2,), on velocity and acceleration.
    Out: state_step (3, S), probe_step (W * 12, 3), and for each active row its name, probe, normal
    and force. Plane p's row for point k is named `first_plane_name + 6 p + k`.
    """

    free_step: Floats
    present: Floats
    caps: Floats
    per_axis: Flags
    state_step: Floats
    probe_step: Floats
    name: Ints
    probe: Ints
    normal: Floats
    force: Floats
    shortfall: Floats
    wanted_force: Floats
    factor: Floats
    is_active: Flags


def new_solver(pieces: int, planes: int) -> Solver:
    """Allocate for a window of `pieces` and up to `planes` planes."""
    free_step, state_step = np.zeros((2, 3, STATES * (pieces + 1)))
    present, probe_step = np.zeros((2, pieces * PROBES_A_PIECE, 3))
    name, probe = np.empty((2, MOST_ACTIVE), np.int64)
    force, shortfall, wanted_force = np.empty((3, MOST_ACTIVE))
    return Solver(
        free_step,
        present,
        np.empty((2, 3)),
        np.empty(2, np.bool_),
        state_step,
        probe_step,
        name,
        probe,
        np.empty((MOST_ACTIVE, 3)),
        force,
        shortfall,
        wanted_force,
        np.empty((MOST_ACTIVE, MOST_ACTIVE)),
        np.zeros(present.size + POINTS * planes, np.bool_),
    )


@leaf_kernel
def first_plane_name(solver: Solver) -> int:
    """Return where the planes' names begin. Those below are the caps', `3 probe + axis`."""
    return solver.present.size


@leaf_kernel
def probe_value(states: Floats, probe: int) -> float:
    """Evaluate one probe on one axis's states, shape (S,)."""
    first, kind, value = STATES * (probe // PROBES_A_PIECE), probe % PROBES_A_PIECE, 0.0
    for state in range(2 * STATES):
        value += PROBES[kind, state] * states[first + state]
    return value


@leaf_kernel
def evaluate_probes(states: Floats, probes: Floats) -> None:
    """Evaluate all probes (W * 12, 3) on states (3, S)."""
    for axis in range(3):
        for piece in range(len(probes) // PROBES_A_PIECE):
            p, v, a = (
                states[axis, 3 * piece],
                states[axis, 3 * piece + 1],
                states[axis, 3 * piece + 2],
            )
            q, w, b = (
                states[axis, 3 * piece + 3],
                states[axis, 3 * piece + 4],
                states[axis, 3 * piece + 5],
            )
            for kind in range(PROBES_A_PIECE):
                value = PROBES[kind, 0] * p + PROBES[kind, 1] * v + PROBES[kind, 2] * a
                value += PROBES[kind, 3] * q + PROBES[kind, 4] * w + PROBES[kind, 5] * b
                probes[piece * PROBES_A_PIECE + kind, axis] = value


@leaf_kernel
def _most_violated(
    solver: Solver, planes: Planes, count: int, terms: Terms
) -> tuple[int, int, Vector, float]:
    """Return the name, probe, normal u and bound b of the row u . d >= b that fails by most."""
    step, pieces = solver.probe_step, len(solver.probe_step) // PROBES_A_PIECE
    worst, name, probe, normal, bound = 0.0, NO_ROW, 0, ORIGIN, 0.0
    for plane in range(count):
        direction, first = row(planes.normal, plane), planes.piece[plane] * PROBES_A_PIECE
        for k in range(POINTS):
            least = min(HAIR - planes.slack[plane, k], max(-planes.slack[plane, k], 0.0) + NUDGE)
            violation = least - dot(direction, row(step, first + k)) - TOLERANCE
            if violation > worst:
                candidate = first_plane_name(solver) + POINTS * plane + k
                fixed = not STATES <= first + k < len(step) - PROBES_A_PIECE + STATES
                if not fixed and not solver.is_active[candidate]:
                    worst, name, probe, normal, bound = (
                        violation,
                        candidate,
                        first + k,
                        direction,
                        least,
                    )
    reach = terms.trust * (TRUST_AIM + TRUST_TOLERANCE)
    for piece in range(pieces):
        for at in range(piece * PROBES_A_PIECE + 1, piece * PROBES_A_PIECE + POINTS):
            squared = dot(row(step, at), row(step, at))
            if squared > (reach + worst) ** 2:
                worst, name, probe = math.sqrt(squared) - reach, TRUST_ROW, at
                normal = scaled(row(step, at), -1 / math.sqrt(squared))
                bound = -terms.trust * TRUST_AIM
    if terms.cap_compliance == math.inf:
        return name, probe, normal, bound
    for piece in range(pieces):
        for kind in range(POINTS, PROBES_A_PIECE):
            at, order = piece * PROBES_A_PIECE + kind, int(kind >= FIRST_ACCELERATION)
            now = row(solver.present, at)
            value = (now[0] + step[at, 0], now[1] + step[at, 1], now[2] + step[at, 2])
            if solver.per_axis[order]:
                for axis in range(3):
                    cap = solver.caps[order, axis]
                    violation = abs(value[axis]) - cap * (1 + CAP_TOLERANCE)
                    if violation > worst and not solver.is_active[3 * at + axis]:
                        sign = -math.copysign(1.0, value[axis])
                        normal = along_axis(axis, sign)
                        worst, name, probe = violation, 3 * at + axis, at
                        bound = -cap - dot(normal, now)
                continue
            cap = solver.caps[order, 0] * (1 + CAP_TOLERANCE)
            if dot(value, value) > (cap + worst) ** 2 and not solver.is_active[3 * at]:
                size = math.sqrt(dot(value, value))
                worst, name, probe, normal = size - cap, 3 * at, at, scaled(value, -1 / size)
                bound = -solver.caps[order, 0] - dot(normal, now)
    return name, probe, normal, bound


@leaf_kernel
def _extend_factor(solver: Solver, basis: Basis, new: int, compliance: float) -> None:
    """Add row `new` to the Cholesky factor of the active rows' Gram matrix."""
    factor, response = solver.factor, basis.response[solver.probe[new]]
    for old in range(new + 1):
        entry = probe_value(response, solver.probe[old])
        entry *= dot(row(solver.normal, old), row(solver.normal, new))
        for earlier in range(old):
            entry -= factor[new, earlier] * factor[old, earlier]
        if old < new:
            factor[new, old] = entry / factor[old, old]
        else:
            factor[new, new] = math.sqrt(max(entry, 0.0) + compliance)


@leaf_kernel
def _drop(solver: Solver, active: int, gone: int) -> None:
    """Remove one of `active` rows; rotations make the factor triangular again."""
    factor = solver.factor
    solver.is_active[solver.name[gone]] = False
    for slot in range(gone, active - 1):
        solver.name[slot], solver.probe[slot] = solver.name[slot + 1], solver.probe[slot + 1]
        solver.force[slot] = solver.force[slot + 1]
        solver.shortfall[slot] = solver.shortfall[slot + 1]
        set_row(solver.normal, slot, row(solver.normal, slot + 1))
        for column in range(slot + 2):
            factor[slot, column] = factor[slot + 1, column]
    for column in range(gone, active - 1):
        length = math.sqrt(factor[column, column] ** 2 + factor[column, column + 1] ** 2)
        cosine, sine = factor[column, column] / length, factor[column, column + 1] / length
        for slot in range(column, active - 1):
            left, right = factor[slot, column], factor[slot, column + 1]
            factor[slot, column] = cosine * left + sine * right
            factor[slot, column + 1] = cosine * right - sine * left


@leaf_kernel
def _balance_forces(solver: Solver, active: int) -> int:
    """Move to the forces that meet all active rows, dropping any that would have to pull."""
    factor, force, wanted = solver.factor, solver.force, solver.wanted_force
    while True:
        for slot in range(active):
            rest = solver.shortfall[slot]
            for earlier in range(slot):
                rest -= factor[slot, earlier] * wanted[earlier]
            wanted[slot] = rest / factor[slot, slot]
        fraction, gone = 1.0, NO_ROW
        for slot in range(active - 1, -1, -1):
            solved = wanted[slot] = wanted[slot] / factor[slot, slot]
            for earlier in range(slot):
                wanted[earlier] -= factor[slot, earlier] * solved
            if solved < 0 and force[slot] / (force[slot] - solved) < fraction:
                fraction, gone = force[slot] / (force[slot] - solved), slot
        for slot in range(active):
            force[slot] += fraction * (wanted[slot] - force[slot])
        if gone == NO_ROW:
            return active
        _drop(solver, active, gone)
        active -= 1


@leaf_kernel
def solve(solver: Solver, basis: Basis, planes: Planes, count: int, terms: Terms) -> int:
    """Minimise the cost over the first `count` planes; return the number of active rows.

    The answer is not to be trusted: pass it through `safe_fraction`.
    """
    active = 0
    for _ in range(MOST_ITERATIONS):
        for axis in range(3):
            states, free = solver.state_step[axis], solver.free_step[axis]
            for state in range(len(states)):
                states[state] = free[state]
            for slot in range(active):
                push = solver.force[slot] * solver.normal[slot, axis]
                if push != 0:
                    response = basis.response[solver.probe[slot]]
                    for state in range(len(states)):
                        states[state] += push * response[state]
        evaluate_probes(solver.state_step, solver.probe_step)
        name, probe, normal, bound = _most_violated(solver, planes, count, terms)
        if name == NO_ROW or active == MOST_ACTIVE:
            break
        solver.name[active], solver.probe[active], solver.force[active] = name, probe, 0.0
        solver.is_active[name] = True
        for axis in range(3):
            solver.normal[active, axis] = normal[axis] * terms.movable[axis]
            bound -= normal[axis] * probe_value(solver.free_step[axis], probe)
        solver.shortfall[active] = bound
        is_cap = probe % PROBES_A_PIECE >= POINTS
        compliance = terms.cap_compliance if is_cap else terms.plane_compliance
        _extend_factor(solver, basis, active, compliance)
        active = _balance_forces(solver, active + 1)
    for slot in range(active):
        solver.is_active[solver.name[slot]] = False
    return active
