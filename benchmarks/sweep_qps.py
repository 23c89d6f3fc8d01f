"""Real QPs out of a sweep of the refined method, and the ways to solve one."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Iterator

import numpy as np
import qpsolvers

from benchmarks.baselines.exact import solve_exactly, spline_qp
from rbp_planner_ros.model.arrays import Floats
from rbp_planner_ros.model.mission import Mission
from rbp_planner_ros.model.obstacles import Obstacles
from rbp_planner_ros.model.options import OWN_SOLVER, Options
from rbp_planner_ros.planning.hazards import cut_into_steps
from rbp_planner_ros.planning.job import Job
from rbp_planner_ros.planning.methods import search
from rbp_planner_ros.planning.problem import build_problem
from rbp_planner_ros.planning.qp import active_set
from rbp_planner_ros.planning.qp.agent_step import build_corridors, build_cost, new_bench
from rbp_planner_ros.planning.qp.backend import solve_batch
from rbp_planner_ros.planning.qp.batch_rows import plane_rows
from rbp_planner_ros.planning.qp.spline import STATES, control_points, stop_and_go
from rbp_planner_ros.planning.refinement import OBJECTIVES
from rbp_planner_ros.planning.sweeps import Sweep, Sweeper

EARLIER_SWEEPS = 4
TRUST = 0.5  # m

Answer = tuple[Floats | None, float]
"""The step in the unknowns, or None from a solver that gave up, and the seconds taken."""


class AgentQp:
    """One agent's cost and corridors in the next sweep.

    The trust region is left out, since each solver gets its own approximation of that sphere.
    """

    def __init__(self, sweeper: Sweeper, sweep: Sweep, agent: int) -> None:
        draft, problem, self._job = sweeper.draft, sweeper.problem, sweeper.job
        pieces = draft.points.shape[1]
        self._window = window = sweeper._window(0, pieces, sweep)
        self._bench = bench = new_bench(pieces, len(draft.states), problem.index)
        self._planes = build_corridors(
            draft, problem.swarm, problem.index, sweeper.hazards, window, agent, bench
        )
        build_cost(draft, problem.swarm, window, agent, bench.solver)
        self._rows = plane_rows(0, bench.planes, self._planes)
        self._free_step = bench.solver.free_step[None].copy()
        self.written = spline_qp(self._rows, self._free_step, window.basis)
        self._optimum = solve_exactly(self.written)

    def on_our_solver(self) -> Answer:
        """Solve by the planner's active-set method."""
        solver, window = self._bench.solver, self._window
        terms = window.terms._replace(trust=math.inf)
        began = time.perf_counter()
        active_set.solve(solver, window.basis, self._bench.planes, self._planes, terms)
        seconds = time.perf_counter() - began
        return solver.state_step[:, STATES:-STATES].flatten(), seconds

    def as_written(self, backend: str) -> Answer:
        """Hand a back end all the rows, with its default settings."""
        qp = self.written
        hessian, matrix = qp.hessian, -qp.matrix.tocsc()
        if backend not in qpsolvers.sparse_solvers:
            hessian, matrix = hessian.toarray(), matrix.toarray()
        problem = qpsolvers.Problem(hessian, qp.slope, matrix, -qp.least)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            began = time.perf_counter()
            solution = qpsolvers.solve_problem(problem, backend)
        return solution.x if solution.found else None, time.perf_counter() - began

    def as_planned(self, backend: str) -> Answer:
        """Use a back end as `--solver` does, but with no cutback to a safe step."""
        weight, began = self._window.basis.velocity_weight, time.perf_counter()
        step, _ = solve_batch(backend, self._rows, self._free_step, np.ones(3), weight, self._job)
        return step[0, :, STATES:-STATES].ravel(), time.perf_counter() - began

    def violation(self, step: Floats) -> float:
        """Return the most metres by which a step misses a row."""
        return float(self.written.violations(step).max(initial=0))

    def distance_from_optimum(self, step: Floats) -> float:
        """Return the most metres by which a control point is off its place at the optimum."""
        error = (step - self._optimum).reshape(3, -1, STATES).transpose(1, 2, 0)
        points = control_points(np.pad(error, ((1, 1), (0, 0), (0, 0))))
        return float(np.linalg.norm(points, axis=2).max())


def sweep_qps(mission: Mission, obstacles: Obstacles, count: int, job: Job) -> Iterator[AgentQp]:
    """Search, make the first sweeps, and yield the next QPs of `count` evenly spread agents."""
    problem, hazards = build_problem(mission, obstacles), cut_into_steps((), 0.0, 1.0)
    dummies = stop_and_go(search(problem, hazards, Options(), job).waypoints)
    sweeper = Sweeper(problem, hazards, dummies, OWN_SOLVER, None, job)
    sweep = Sweep(TRUST, OBJECTIVES[Options.objective].velocity_weight)
    for _ in range(EARLIER_SWEEPS):
        sweeper.sweep(sweep)
    for number in range(count):
        yield AgentQp(sweeper, sweep, number * len(dummies) // count)
