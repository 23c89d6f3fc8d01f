"""Fits a flight into fewer pieces, as a drone's memory may demand.

The flight is sampled at fewer knots. That bends it a little into its surroundings, so sweeps first
mend it until every corridor holds again. Small cuts keep the damage within their reach.
"""

from __future__ import annotations

from dataclasses import replace

from rbp_planner_ros.model.errors import Cancelled, PlanningError
from rbp_planner_ros.model.options import OWN_SOLVER, Options
from rbp_planner_ros.planning.job import Job
from rbp_planner_ros.planning.leg import Leg
from rbp_planner_ros.planning.qp.spline import control_points, resampled
from rbp_planner_ros.planning.refinement import OBJECTIVES, mend, refine, refine_to_pace
from rbp_planner_ros.planning.sweeps import Sweeper
from rbp_planner_ros.planning.timing import keeps_limits, least_pace

SHORT_PIECE = 0.15  # s
MANY_PIECES = 31  # what a Crazyflie holds uncompressed
CUTS = (0.75, 0.85, 0.92, 0.96, 0.999)  # parts of the pieces to keep, tried in turn


def merge_pieces(leg: Leg, options: Options, job: Job) -> Leg:
    """Return the leg within its task's `max_pieces`, or raise `PlanningError` with the reason.

    A fine grid leaves many very short pieces, which suit no drone. Where they can be, those are
    merged without being asked.
    """
    most = leg.task.max_pieces
    if most is not None and leg.pieces > most:
        return _merge_down_to(leg, most, options, job)
    if leg.pace < SHORT_PIECE and leg.pieces > MANY_PIECES and options.method != "paper":
        wished = max(MANY_PIECES, int(leg.pieces * leg.pace / (2 * SHORT_PIECE)))
        try:
            return _merge_down_to(leg, wished, options, job)
        except Cancelled:
            raise
        except PlanningError:
            pass
    return leg


def _merge_down_to(leg: Leg, most: int, options: Options, job: Job) -> Leg:
    with job.stage("merging"):
        while leg.pieces > most:
            counts = dict.fromkeys(max(int(leg.pieces * cut), most) for cut in CUTS)
            tries = (_merged(leg, count, count == most, options, job) for count in counts)
            merged = next(filter(None, tries), None)
            if merged is None:
                raise PlanningError(
                    f"no plan within max_pieces: a flight that may have {most} pieces could not be "
                    f"merged into fewer than {leg.pieces}. All agents share their knots, and "
                    "longer pieces cannot follow its turns and waits. Allow more pieces."
                )
            leg = merged
    return leg


def _merged(leg: Leg, pieces: int, final: bool, options: Options, job: Job) -> Leg | None:
    job.require_time()
    task, pace = leg.task, leg.pace * leg.pieces / pieces
    hazards = task.hazards(pace)
    sweeper = Sweeper(task.problem, hazards, resampled(leg.states, pieces), OWN_SOLVER, None, job)
    objective = OBJECTIVES[options.objective]
    if not mend(sweeper, objective):
        return None
    if not final:
        return replace(leg, states=sweeper.draft.states, pace=pace)
    if not task.on_the_clock:
        states = refine(sweeper, objective)
        return replace(
            leg, states=states, pace=least_pace(control_points(states), task.problem.swarm)
        )
    states = refine_to_pace(sweeper, objective, pace)
    within_limits = keeps_limits(control_points(states), task.problem.swarm, pace)
    return replace(leg, states=states, pace=pace) if within_limits else None
