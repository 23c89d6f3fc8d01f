"""The two stages that depend on the method and the objective: search and optimisation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rbp_planner_ros.model.arrays import Floats
from rbp_planner_ros.model.options import OWN_SOLVER, Options
from rbp_planner_ros.planning import paper
from rbp_planner_ros.planning.hazards import Hazards
from rbp_planner_ros.planning.job import Job
from rbp_planner_ros.planning.problem import Problem
from rbp_planner_ros.planning.refinement import OBJECTIVES, refine, refine_to_pace
from rbp_planner_ros.planning.search.attempt import Paths
from rbp_planner_ros.planning.search.paths import find_paths
from rbp_planner_ros.planning.sweeps import Sweeper

FEWEST_PIECES = 4


def search(problem: Problem, hazards: Hazards, options: Options, job: Job) -> Paths:
    """Find the grid paths that suit the method and the objective."""
    by_paper = options.method == "paper"
    with job.stage("search"):
        paths = find_paths(problem, hazards, by_paper, job, OBJECTIVES[options.objective].stray)
    if len(hazards.radius):
        return paths
    # The paper spends a piece at each end on joining the grid, which lets agents gather speed.
    # A very short flight needs more pieces than steps to have a good shape.
    spare = 2 if by_paper else max(FEWEST_PIECES + 1 - paths.waypoints.shape[1], 0)
    # Only a piece that begins low may stay low, and one is too short for a gentle take-off.
    if (paths.waypoints[:, [0, -1], 2] < problem.swarm.floor[:, None]).any():
        spare = max(spare, 2)
    padding = (0, 0), (spare // 2, spare - spare // 2), (0, 0)
    return replace(paths, waypoints=np.pad(paths.waypoints, padding, "edge"))


def optimise(
    problem: Problem,
    hazards: Hazards,
    dummies: Floats,
    options: Options,
    job: Job,
    pace: float | None = None,
) -> Floats:
    """Return states (N, M + 1, 3, 3) that are as safe as the stop-and-go states `dummies`.

    With a `pace` in seconds a piece, try to keep the limits at it; the caller checks that.
    """
    solver = options.solver or OWN_SOLVER
    if options.method == "paper":
        sequence = paper.SequentialQp(problem, hazards, dummies[:, :, 0], job)
        sequence.optimise(solver, options.batch_size or paper.BATCH_SIZE)
        return sequence.draft.states
    with job.stage("qp"):
        sweeper = Sweeper(problem, hazards, dummies, solver, options.batch_size, job)
        objective = OBJECTIVES[options.objective]
        return refine_to_pace(sweeper, objective, pace) if pace else refine(sweeper, objective)
