"""Initial paths for the swarm: ECBS first, then ever more patient searches on ever finer grids."""

from __future__ import annotations

from rbp_planner_ros.model.arrays import Floats
from rbp_planner_ros.model.errors import OutOfTime
from rbp_planner_ros.model.wording import listed
from rbp_planner_ros.planning.hazards import Hazards
from rbp_planner_ros.planning.job import Job
from rbp_planner_ros.planning.problem import Problem
from rbp_planner_ros.planning.search.attempt import Attempt, Paths
from rbp_planner_ros.planning.search.lattice import choose_lattice
from rbp_planner_ros.planning.search.survey import Survey

LEVELS = 4  # grids, each with half the spacing of the one before
MOST_CELLS = 300_000  # a finer grid than that is not tried


def find_paths(
    problem: Problem, hazards: Hazards, paper: bool, job: Job, stray: float = 0.0
) -> Paths:
    """Search until paths are found. Raises `NoRoute`, `NoWayPast` or `OutOfTime`.

    `paper` asks for the published grid and costs. For `stray`, see `Prices`.
    """
    passages: list[Floats] = []
    attempts: list[Attempt] = []
    levels = LEVELS
    try:
        # Each round gives every grid so far more effort, and adds a finer one.
        while True:
            if len(attempts) < levels:
                survey = Survey(problem, choose_lattice(problem, len(attempts), paper), passages)
                if attempts and len(survey.cells) > MOST_CELLS:
                    levels = len(attempts)
                else:
                    suspects = attempts[-1].stuck if attempts else []
                    attempts.append(Attempt(survey, survey.graph(hazards, job, stray), suspects))
            for attempt in attempts[-1:] + attempts[:-1]:
                if paths := attempt.search(job):
                    return paths
            if len(attempts) < levels:
                continue
            if len(hazards.radius):
                # LaCAM knows no clock, so among moving obstacles no search can prove a failure.
                raise attempts[0].no_way_to_dodge()
            # The finest grid may be too large for a proof; it has still had its search.
            if all(attempt.impossible for attempt in attempts[: max(levels - 1, 1)]):
                raise [attempt for attempt in attempts if attempt.impossible][-1].no_way_past()
    except OutOfTime as error:
        stuck = [problem.names[i] for attempt in attempts[:1] for i in attempt.stuck_agents()]
        hint = f" Still in each other's way: {listed(stuck)}." if stuck else ""
        raise OutOfTime(f"{error}{hint}", agents=stuck) from None
