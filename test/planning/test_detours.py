import numpy as np
from sampling import FLAT, boxes, mission_of

from rbp_planner_ros.planning.detours import try_detours
from rbp_planner_ros.planning.hazards import no_hazards
from rbp_planner_ros.planning.job import Job
from rbp_planner_ros.planning.problem import build_problem
from rbp_planner_ros.planning.qp.spline import jerk_costs, stop_and_go
from rbp_planner_ros.planning.sweeps import Sweep, Sweeper


def test_one_wide_arc_replaces_a_slalom_that_sweeps_cannot_leave():
    posts = boxes(*[((x - 0.05, -0.05, 0), (x + 0.05, 0.05, 3)) for x in (-1, 0, 1)])
    problem = build_problem(mission_of([(-3, 0, 1)], [(3, 0, 1)], FLAT), posts)
    aside = [0, 0, 0, 0, 0.5, 0, -0.5, 0, 0.5, 0, 0, 0, 0]
    slalom = np.column_stack([np.linspace(-3, 3, 13), aside, np.ones(13)])
    with Job(600) as job:
        sweeper = Sweeper(problem, no_hazards(), stop_and_go(slalom[None]), "active-set", None, job)
        for _ in range(20):
            sweeper.sweep(Sweep(0.5))
        before = jerk_costs(sweeper.draft.points)[0]
        try_detours(sweeper, np.random.default_rng(0))
    assert jerk_costs(sweeper.draft.points)[0] < 0.2 * before
    assert not sweeper.unsafe_agents().any()
