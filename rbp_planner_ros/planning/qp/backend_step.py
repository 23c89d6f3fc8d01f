"""One agent's QP within a sweep, with the same corridors, on a qpsolvers back end."""

from __future__ import annotations

import math

import numpy as np

from rbp_planner_ros.model.arrays import Floats, Ints
from rbp_planner_ros.planning.draft import Draft
from rbp_planner_ros.planning.hazards import Hazards
from rbp_planner_ros.planning.job import Job
from rbp_planner_ros.planning.problem import Problem
from rbp_planner_ros.planning.qp.active_set import Solver, Terms
from rbp_planner_ros.planning.qp.agent_step import (
    Bench,
    Window,
    build_corridors,
    build_cost,
    take_step,
)
from rbp_planner_ros.planning.qp.backend import solve_batch
from rbp_planner_ros.planning.qp.batch_rows import (
    FIXED,
    Rows,
    joined,
    make_rows,
    plane_rows,
)
from rbp_planner_ros.planning.qp.spline import FIRST_ACCELERATION, POINTS, PROBES_A_PIECE

DIRECTIONS = np.concatenate([np.eye(3), -np.eye(3)])


def improve_with_backend(
    backend: str,
    draft: Draft,
    problem: Problem,
    hazards: Hazards,
    window: Window,
    agents: Ints,
    bench: Bench,
    proposed: Floats,
    job: Job,
) -> int:
    """Do what `improve_agents` does, but for the pressure; return how many steps fell short."""
    solver, short_steps = bench.solver, 0
    for agent in agents:
        count = build_corridors(draft, problem.swarm, problem.index, hazards, window, agent, bench)
        build_cost(draft, problem.swarm, window, agent, solver)
        rows = joined([plane_rows(0, bench.planes, count), *_trust_and_caps(solver, window.terms)])
        movable, weight = np.array(window.terms.movable), window.basis.velocity_weight
        step, _ = solve_batch(backend, rows, solver.free_step[None], movable, weight, job)
        solver.state_step[:] = step[0]
        short_steps += take_step(draft, window, agent, bench, count, proposed) < 1
    return short_steps


def _trust_and_caps(solver: Solver, terms: Terms) -> list[Rows]:
    """Return a cube inside the trust region, and the caps; a norm's is linearised."""
    probes = np.arange(len(solver.present)).reshape(-1, PROBES_A_PIECE)
    points = probes[:, 1:POINTS].reshape(-1, 1)
    cube = np.full((len(points), len(DIRECTIONS)), terms.trust / math.sqrt(3))
    parts = [make_rows(0, FIXED, points, DIRECTIONS, cube)]
    if terms.cap_compliance == math.inf:
        return parts
    capped = probes[:, POINTS:FIRST_ACCELERATION], probes[:, FIRST_ACCELERATION:]
    for order, these in enumerate(capped):
        present, normals = solver.present[these.ravel(), None], DIRECTIONS[None]
        caps = np.tile(solver.caps[order], 2)
        if not solver.per_axis[order]:
            normals = -present / np.maximum(np.linalg.norm(present, axis=2, keepdims=True), 1e-12)
            caps = caps[:1]
        slack = caps + (normals * present).sum(axis=2)
        parts.append(
            make_rows(0, FIXED, these.reshape(-1, 1), normals, slack, terms.cap_compliance)
        )
    return parts
