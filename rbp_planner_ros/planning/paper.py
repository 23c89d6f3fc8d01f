"""The optimisation as published (Park, Kim, Jang and Kim, ICRA 2020): one pass of batched QPs.

Every agent begins as a dummy that stops at each waypoint, which meets every corridor. Each batch
then minimises its jerk within the corridors while all others are held fixed. The present flights
are always feasible, so no QP can be infeasible.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rbp_planner_ros.model.arrays import Floats, Ints
from rbp_planner_ros.planning.corridors.boxes import safe_boxes
from rbp_planner_ros.planning.corridors.planes import (
    add_hazard_planes,
    add_mission_planes,
    add_obstacle_planes,
    new_scratch,
)
from rbp_planner_ros.planning.corridors.relative import relative_corridors
from rbp_planner_ros.planning.draft import new_draft, refresh, windows
from rbp_planner_ros.planning.hazards import Hazards
from rbp_planner_ros.planning.job import Job
from rbp_planner_ros.planning.problem import Problem
from rbp_planner_ros.planning.qp.backend import solve_batch
from rbp_planner_ros.planning.qp.batch_rows import (
    FIXED,
    Rows,
    joined,
    make_rows,
    plane_rows,
)
from rbp_planner_ros.planning.qp.rows import new_planes
from rbp_planner_ros.planning.qp.spline import POINTS, PROBES_A_PIECE, free_step, stop_and_go

BATCH_SIZE = 4
SOLVER = "osqp"
WINDOW_PIECES = 80  # jerk alone is too ill conditioned to solve over more at once


class SequentialQp:
    """Holds the `draft`, which is safe before and after each batch."""

    def __init__(self, problem: Problem, hazards: Hazards, waypoints: Floats, job: Job) -> None:
        self.problem, self.waypoints, self._hazards, self._job = problem, waypoints, hazards, job
        self.draft = new_draft(problem, stop_and_go(waypoints))
        with job.stage("corridors"):
            self.boxes = np.array([safe_boxes(problem, *each) for each in enumerate(waypoints)])
            self._slanted = [list(self._slanted_rows(agent)) for agent in range(len(waypoints))]

    def optimise(self, solver: str, batch_size: int) -> None:
        """Solve each batch once, or as many as the time allows."""
        agents, pieces = self.boxes.shape[:2]
        self._job.sweeps += 1
        for begin in range(0, agents, batch_size):
            batch = np.arange(begin, min(begin + batch_size, agents))
            for first, last in windows(pieces, WINDOW_PIECES, 0):
                if self._job.time_is_up():
                    return
                with self._job.stage("corridors", begin / agents):
                    rows = self.rows(batch, first, last)
                with self._job.stage("qp", begin / agents):
                    self._solve(solver, rows, batch, first, last)

    def rows(self, batch: Ints, first: int, last: int) -> Rows:
        """Return a batch's SFC and RSFC rows on pieces `first` up to `last`."""
        rows = joined([part for agent in batch for part in self._agent_rows(agent, batch)])
        inside = (first <= rows.probe // PROBES_A_PIECE) & (rows.probe // PROBES_A_PIECE < last)
        rows = rows.only(inside)
        return rows._replace(probe=rows.probe - first * PROBES_A_PIECE)

    def pair_normals(self, agent: int, others: Ints) -> Floats:
        """Return the RSFC's normals, shape (others, M, 3)."""
        return relative_corridors(self.waypoints, self.problem.swarm, agent, others)

    def _solve(self, solver: str, rows: Rows, batch: Ints, first: int, last: int) -> None:
        states = self.draft.states[batch, first : last + 1]
        movable = self.problem.movable
        optimum = free_step(states) * movable[:, None]
        step, fraction = solve_batch(solver, rows, optimum, movable, 0.0, self._job)
        self._job.short_steps += fraction < 1
        states += fraction * step.transpose(0, 2, 1).reshape(states.shape)
        self.draft.states[batch, first : last + 1] = states
        refresh(self.draft, batch, self.draft.states, first, last)

    def _agent_rows(self, agent: int, batch: Ints) -> Iterator[Rows]:
        member, points, boxes = agent - batch[0], self.draft.points[agent], self.boxes[agent]
        probes = PROBES_A_PIECE * np.arange(len(points))[:, None] + np.arange(POINTS)
        yield make_rows(member, FIXED, probes[..., None], np.eye(3), points - boxes[:, :1])
        yield make_rows(member, FIXED, probes[..., None], -np.eye(3), boxes[:, 1:] - points)
        yield from (rows._replace(agent=rows.agent + member) for rows in self._slanted[agent])

        everyone, radius = np.arange(len(self.boxes)), self.problem.swarm.radius
        others = everyone[(everyone < batch[0]) | (everyone > agent)]
        normals = self.pair_normals(agent, others)
        slack = np.einsum("omd,omkd->omk", normals, points - self.draft.points[others])
        slack -= (radius[agent] + radius[others])[:, None, None]
        moving = (others > agent) & (others <= batch[-1])
        # A half-space that holds for the agent's whole box needs no row.
        worst = np.where(normals > 0, boxes[:, 0], boxes[:, 1])
        room = np.einsum("omd,omkd->omk", normals, worst[:, :, None] - points)
        slack[(slack + room > 0) & ~moving[:, None, None]] = np.inf
        partner = np.where(moving, others - batch[0], FIXED)[:, None, None]
        yield make_rows(member, partner, probes, normals[:, :, None], slack)

    def _slanted_rows(self, agent: int) -> Iterator[Rows]:
        """Cover what boxes cannot: slanted joins, pads, via points and moving obstacles."""
        problem, draft = self.problem, self.draft
        radius, scratch = problem.swarm.radius[agent], new_scratch(problem.index)
        planes = new_planes(
            len(scratch.boxes) + len(self._hazards.radius) + 6 * len(problem.stops[agent]) + 16
        )
        for piece, (lower, upper) in enumerate(self.boxes[agent].tolist()):
            points, region = draft.points[agent, piece], (tuple(lower), tuple(upper))
            count = add_mission_planes(draft, problem.swarm, agent, piece, piece, 0.0, planes, 0)
            count = add_obstacle_planes(
                points, region, radius, 0.0, problem.index, scratch, piece, planes, count
            )
            count = add_hazard_planes(
                points, radius, np.inf, self._hazards, scratch, piece, piece, planes, count
            )
            if count:
                yield plane_rows(0, planes, count)
