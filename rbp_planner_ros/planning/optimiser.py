"""Turns paths into smooth flights, by the method that the options name."""

from __future__ import annotations

from rbp_planner_ros.model.arrays import Floats
from rbp_planner_ros.model.options import OWN_SOLVER, Options
from rbp_planner_ros.planning import paper
from rbp_planner_ros.planning.hazards import Hazards
from rbp_planner_ros.planning.job import Job
from rbp_planner_ros.planning.problem import Problem
from rbp_planner_ros.planning.refinement import OBJECTIVES, refine, refine_to_pace
from rbp_planner_ros.planning.sweeps import Sweeper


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
