"""The paper's pipeline with each batch solved exactly, as its authors did with CPLEX.

The paths, corridors, time scaling and certificate are the planner's. Each answer is taken whole,
with no cutback to a safe step, so the certificate alone decides whether it counts.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from benchmarks.baselines.exact import solve_lazily, spline_qp
from rbp_planner_ros.model.arrays import Ints
from rbp_planner_ros.model.errors import NotCertified
from rbp_planner_ros.model.mission import Mission
from rbp_planner_ros.model.obstacles import Obstacles
from rbp_planner_ros.model.options import Options
from rbp_planner_ros.model.plan import Plan, PlanningRecord
from rbp_planner_ros.model.trajectory import Trajectory
from rbp_planner_ros.planning.draft import refresh
from rbp_planner_ros.planning.hazards import cut_into_steps
from rbp_planner_ros.planning.job import Job
from rbp_planner_ros.planning.methods import search
from rbp_planner_ros.planning.paper import SequentialQp
from rbp_planner_ros.planning.problem import build_problem
from rbp_planner_ros.planning.qp.spline import STATES, basis_for, free_step
from rbp_planner_ros.planning.timing import least_pace
from rbp_planner_ros.safety.certify import certify
from rbp_planner_ros.safety.placement import check_placement

NEAR = 0.35  # m of slack at the dummies within which a row is in the first solve


@dataclass(frozen=True)
class ExactBatches:
    """A planner for missions with bounds. With no `batch_size`, all agents are one batch."""

    batch_size: int | None = None
    corridors: ClassVar[type[SequentialQp]] = SequentialQp

    def __call__(self, mission: Mission, obstacles: Obstacles, time_limit: float) -> Plan:
        """Return a certified plan, or raise a `PlanningError`."""
        with Job(time_limit) as job:
            check_placement(mission, obstacles)
            problem, hazards = build_problem(mission, obstacles), cut_into_steps((), 0.0, 1.0)
            paths = search(problem, hazards, Options(method="paper"), job)
            sequence = self.corridors(problem, hazards, paths.waypoints, job)
            everyone = np.arange(len(mission.agents))
            size = self.batch_size or len(everyone)
            for begin in everyone[::size]:
                _solve_batch(sequence, everyone[begin : begin + size], job)

            points = sequence.draft.points
            knots = least_pace(points, problem.swarm) * np.arange(points.shape[1] + 1)
            trajectories = tuple(Trajectory(knots, each) for each in points)
            certificate = certify(mission, obstacles, trajectories)
            if not certificate.safe:
                raise NotCertified(certificate.violations)
            record = PlanningRecord(search=paths.search, planning_seconds=job.seconds)
            return Plan(mission, obstacles, trajectories, certificate, record)


def _solve_batch(sequence: SequentialQp, batch: Ints, job: Job) -> None:
    draft = sequence.draft
    pieces = draft.points.shape[1]
    rows = sequence.rows(batch, 0, pieces)
    problem = spline_qp(rows, free_step(draft.states[batch]), basis_for(pieces, 0.0))
    step = solve_lazily(problem, rows.slack < NEAR, job)
    draft.states[batch, 1:-1] += step.reshape(len(batch), 3, -1, STATES).transpose(0, 2, 3, 1)
    refresh(draft, batch, draft.states, 0, pieces)
