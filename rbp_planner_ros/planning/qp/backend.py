"""A batch's QP on any qpsolvers back end.

General solvers do badly on this QP as it stands: its Hessian is ill conditioned, and few of its
many rows matter. So the unknowns are whitened, which makes the Hessian the identity, and rows are
added only as they are found violated.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from rbp_planner_ros.model.arrays import Flags, Floats, Ints
from rbp_planner_ros.planning.job import Job
from rbp_planner_ros.planning.qp.rows import BREACH, ROUNDING, Planes
from rbp_planner_ros.planning.qp.spline import POINTS, PROBES, PROBES_A_PIECE, STATES, basis_for

HAIR = 2e-3  # m by which rows are tightened, to cover the solver's error
MOST_ROUNDS = 60
IDLE_SLACK = 0.3  # m
# OSQP's adaptive step size leaves rows violated by centimetres here. A fixed, stiff one holds them
# to micrometres within a thousand iterations, at a cost a few percent above the least.
SETTINGS: dict[str, dict[str, Any]] = {
    "osqp": {
        "rho": 20.0,
        "adaptive_rho": False,
        "scaling": 0,
        "max_iter": 1000,
        "eps_abs": 1e-4,
        "eps_rel": 1e-5,
        "eps_prim_inf": 1e-12,
    }
}
FIXED = -1


class Rows(NamedTuple):
    """R constraints normal . (d[agent, probe] - d[other, probe]) >= -slack on a batch's step d.

    Agents are counted within the batch; `other` is FIXED where only one moves. A row with a
    `compliance` is a wish, whose violation costs its square over twice that.
    """

    agent: Ints
    other: Ints
    probe: Ints
    normal: Floats
    slack: Floats
    compliance: Floats

    def only(self, chosen: Flags) -> Rows:
        """Return the chosen rows."""
        return Rows._make(field[chosen] for field in self)


def make_rows(
    agent: int, other: Any, probe: Any, normal: Any, slack: Floats, compliance: float = 0.0
) -> Rows:
    """Make a row for each finite entry of `slack`, broadcasting the rest to its shape."""
    kept = np.isfinite(slack)
    agents, others, probes, compliances = (
        np.broadcast_to(each, slack.shape)[kept] for each in (agent, other, probe, compliance)
    )
    normals = np.broadcast_to(normal, (*slack.shape, 3))[kept]
    return Rows(agents, others, probes, normals, slack[kept], compliances)


def plane_rows(agent: int, planes: Planes, count: int) -> Rows:
    """Make the rows of the first `count` planes."""
    probes = planes.piece[:count, None] * PROBES_A_PIECE + np.arange(POINTS)
    return make_rows(agent, FIXED, probes, planes.normal[:count, None], planes.slack[:count])


def joined(parts: Sequence[Rows]) -> Rows:
    """Put sets of rows together."""
    return Rows(*(np.concatenate(field) for field in zip(*parts, strict=True)))


def installed_solvers() -> list[str]:
    """Return the names of the back ends that are installed."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import qpsolvers
    return list(qpsolvers.available_solvers)


def solve_batch(
    solver: str,
    rows: Rows,
    free_step: Floats,
    movable: Floats,
    velocity_weight: float,
    job: Job,
) -> tuple[Floats, float]:
    """Return a step in the states, and the largest part of it that keeps every firm row.

    free_step: the unconstrained optimum, shape (batch, 3, S) like the result.
    movable: 1 for each axis that may move.
    """
    pieces = free_step.shape[2] // STATES - 1
    to_states, to_probes = _whitening(pieces, velocity_weight)
    optimum = np.linalg.solve(to_states, free_step[..., STATES:-STATES, None])[..., 0]
    normal = rows.normal * movable
    free = (np.abs(to_probes).max(axis=1) > 0)[rows.probe] & normal.any(axis=1)
    firm = rows.compliance == 0
    best, best_fraction = np.zeros_like(optimum), 0.0
    # Rows that are tight on both sides cannot be tightened, hence the second try.
    for hair in (
        np.minimum(HAIR, 0.4 * np.abs(rows.slack) + HAIR / 10),
        0.4 * rows.slack.clip(0, HAIR),
    ):
        least = np.where(free, firm * hair - rows.slack, -np.inf)
        found = _solve_lazily(solver, rows._replace(normal=normal), least, optimum, to_probes, job)
        loss = -_row_values(rows, found @ to_probes.T)[firm]
        room = np.maximum(rows.slack[firm], 0.0)
        over = loss > room + ROUNDING
        fraction = float((room[over] / loss[over]).min(initial=1.0))
        if fraction >= best_fraction:
            best, best_fraction = found, fraction
        if fraction > 0.99:
            break
    step = np.zeros_like(free_step)
    step[..., STATES:-STATES] = best @ to_states.T
    return step, best_fraction if rows.slack[firm].min(initial=0) >= -BREACH else 0.0


@lru_cache(maxsize=8)
def _whitening(pieces: int, velocity_weight: float) -> tuple[Floats, Floats]:
    """Return the maps from unknowns y, whose cost is |y|^2 / 2, to free states and to probes."""
    inverse = basis_for(pieces, velocity_weight).inverse
    to_states = np.linalg.cholesky(inverse[STATES:-STATES, STATES:-STATES])
    padded = np.pad(to_states, ((STATES, STATES), (0, 0)))
    spans = (padded[STATES * piece : STATES * (piece + 2)] for piece in range(pieces))
    return to_states, np.concatenate([PROBES @ span for span in spans])


def _row_values(rows: Rows, probe_steps: Floats) -> Floats:
    """Evaluate each row's left side on steps of shape (batch, 3, probes)."""
    steps = np.concatenate([probe_steps, 0 * probe_steps[:1]]).transpose(0, 2, 1)
    relative = steps[rows.agent, rows.probe] - steps[rows.other, rows.probe]
    return np.einsum("rd,rd->r", rows.normal, relative)


def _solve_lazily(
    solver: str, rows: Rows, least: Floats, optimum: Floats, to_probes: Floats, job: Job
) -> Floats:
    """Add each piece's most violated row and solve again, until none is left."""
    found, included = optimum, np.zeros(len(least), np.bool_)
    dropped = included.copy()
    group = rows.agent * len(to_probes) + rows.probe // PROBES_A_PIECE
    for _ in range(MOST_ROUNDS):
        violation = least - _row_values(rows, found @ to_probes.T)
        violated = np.flatnonzero(~included & (violation > 1e-5))
        if len(violated) == 0 or job.time_is_up():
            break
        violated = violated[np.argsort(-violation[violated], kind="stable")]
        # A row that has gone slack is dropped, but only once, or an inexact solver could cycle.
        idle = included & (violation < -IDLE_SLACK) & ~dropped
        included, dropped = included & ~idle, dropped | idle
        included[violated[np.unique(group[violated], return_index=True)[1]]] = True
        chosen = rows.only(included)
        answer = _solve_whitened(solver, chosen, least[included], optimum, to_probes)
        if answer is None:
            break
        found = answer
    return found


def _solve_whitened(
    solver: str, rows: Rows, least: Floats, optimum: Floats, to_probes: Floats
) -> Floats | None:
    import qpsolvers
    from scipy import sparse

    count = len(least)
    matrix = np.zeros((count, len(optimum) + 1, *optimum.shape[1:]))
    block = rows.normal[:, :, None] * to_probes[rows.probe, None]
    matrix[np.arange(count), rows.agent], matrix[np.arange(count), rows.other] = block, -block
    matrix = matrix[:, :-1].reshape(count, -1)
    shortfall = least - matrix @ optimum.ravel()
    matrix = np.hstack([matrix, np.diag(np.sqrt(rows.compliance))[:, rows.compliance > 0]])
    # The answer lies in the span of the rows, which has fewer dimensions than the unknowns.
    span, reduced = np.linalg.qr(matrix.T)
    size = len(reduced)
    kind = sparse.csc_matrix if solver in qpsolvers.sparse_solvers else np.asarray
    problem = qpsolvers.Problem(kind(np.eye(size)), np.zeros(size), kind(-reduced.T), -shortfall)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            answer = qpsolvers.solve_problem(problem, solver, **SETTINGS.get(solver, {})).x
        except qpsolvers.QPError:
            return None
    if answer is None or answer.dtype != np.float64 or not (np.abs(answer) < 1e8).all():
        return None
    return optimum + (span @ answer)[: optimum.size].reshape(optimum.shape)
