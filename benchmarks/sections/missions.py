"""Goal pools and replanning."""

from __future__ import annotations

from benchmarks import scenes
from benchmarks.findings import Figure, Findings, Target, mean_figure
from benchmarks.inputs import World
from benchmarks.runs import DEFAULT, Run, attempt, run_here, series_within
from benchmarks.suite import Suite
from rbp_planner_ros.model.errors import PlanningError
from rbp_planner_ros.model.options import Options
from rbp_planner_ros.model.plan import Plan
from rbp_planner_ros.planning.replanning import replan
from rbp_planner_ros.safety.threat import first_threat

BUDGET = 12.0  # s for each of the two
SEEDS = 3
HAND_OVER = 1.0  # s into the flight, when the swarm is at speed


class NotThreatened(PlanningError):
    """The wall stood in nobody's way, so a replan would measure nothing."""

    code = "not_threatened"


def measure(suite: Suite) -> Findings:
    """Time a formation change from a pool, and a replan around a new wall in each forest."""
    budget, sizes = BUDGET * suite.patience, suite.sizes
    pool = series_within(budget, lambda seed: _formation(suite, seed), suite.seeds(SEEDS))
    replans = series_within(budget, lambda world: _replan(suite, world), suite.forests)
    pool_label = f"{sizes.formation} agents change formation from a pool"
    replan_label = f"{sizes.replan} agents replan around a new wall"
    slowest = replans.worst("seconds")
    return Findings(
        [
            mean_figure("formation", pool_label, pool, "seconds", Target(5)),
            mean_figure("replan", replan_label, replans, "seconds", Target(0.15)),
            Figure("slowest_replan", "The slowest of those", slowest, "s", replans, Target()),
        ]
    )


def _formation(suite: Suite, seed: int) -> Run:
    mission, trees = scenes.formation_change(suite.sizes.formation, seed)
    return run_here(DEFAULT, mission, World(f"seed {seed}", trees), suite.time_limit)


def _replan(suite: Suite, world: World) -> Run:
    def continuation() -> Plan:
        active = DEFAULT(suite.mission(suite.sizes.replan), world.obstacles, suite.time_limit)
        walled = scenes.with_wall(world.obstacles)
        if first_threat(active, walled, HAND_OVER) is None:
            raise NotThreatened("the active plan misses the wall")
        options = Options(time_limit=suite.time_limit)
        return replan(active, HAND_OVER, obstacles=walled, options=options)

    return attempt(world.name, continuation)
