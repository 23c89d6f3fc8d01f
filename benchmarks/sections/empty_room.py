"""The empty room, beside SCP."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from benchmarks import measures
from benchmarks.baselines.scp import plan_scp
from benchmarks.findings import Cell, Chart, Curve, Findings, Table
from benchmarks.runs import DEFAULT, PAPER
from benchmarks.suite import Suite
from rbp_planner_ros.model.errors import PlanningError
from rbp_planner_ros.model.mission import Mission
from rbp_planner_ros.model.obstacles import Obstacles
from rbp_planner_ros.model.trajectory import Trajectory


class Outcome(NamedTuple):
    """Seconds to plan, the least separation in percent of the radii, and the metres flown."""

    seconds: float | None = None
    separation: float | None = None
    distance: float | None = None


SCP_LIMIT = 10.0  # s for each run
PUBLISHED_SCP = {
    1.0: Outcome(2.8, 12, 77.35),
    0.5: Outcome(20.5, 81, 77.35),
    0.34: Outcome(60.4, 92, 77.35),
    0.25: Outcome(156.6, 96, 77.35),
}
PUBLISHED_PAPER = Outcome(0.65, 101, 90.74)
COLUMNS = (
    "Method",
    "Flight time (s)",
    "Seconds to plan",
    "Published",
    "Least separation (%)",
    "Published",
    "Distance (m)",
    "Published",
    "Ended",
)
NOTE = (
    "Separation is over the sum of the radii, sampled every 2 ms; below 100 % is a collision. "
    "The published SCP distance is 77.3 to 77.4 m at every step size."
)


def measure(suite: Suite) -> Findings:
    """Run SCP at the paper's method's own flight time, and again at the authors' logged 36 s."""
    mission = suite.mission(suite.sizes.empty_room)
    paper, refined = (each(mission, Obstacles(), suite.time_limit) for each in (PAPER, DEFAULT))
    rows, curves = [], []
    for label, made, published in (
        ("The paper's method", paper, PUBLISHED_PAPER),
        ("Refined, the default", refined, Outcome()),
    ):
        ours = _outcome(mission, made.trajectories, made.record.planning_seconds)
        ending = "cut short" if made.record.cut_short else "certified"
        rows.append(_row(label, made.flight_time, ours, published, ending))
        curves.append(Curve(label, dict.fromkeys(suite.sizes.scp_steps, ours.separation)))

    for flight_time in (paper.flight_time, measures.REFERENCE_TIME):
        separations = {}
        for step in suite.sizes.scp_steps:
            ours, ending = _scp(mission, flight_time, step, SCP_LIMIT * suite.patience)
            rows.append(
                _row(f"SCP, h = {step:g} s", flight_time, ours, PUBLISHED_SCP[step], ending)
            )
            separations[step] = ours.separation
        curves.append(Curve(f"SCP, flying {flight_time:.3g} s", separations))
    curves.append(Curve("SCP", {h: o.separation for h, o in PUBLISHED_SCP.items()}, published=True))
    return Findings(
        tables=[Table(f"{len(mission.agents)} agents swap sides:", COLUMNS, rows)],
        chart=Chart("SCP's step h (s)", "Least separation (% of the radii)", curves),
        notes=[NOTE],
    )


def _scp(mission: Mission, flight_time: float, step: float, limit: float) -> tuple[Outcome, str]:
    try:
        flight = plan_scp(mission, flight_time, step, limit)
    except PlanningError as error:
        return Outcome(), f"stopped: {error.code.replace('_', ' ')} (limit {limit:g} s)"
    ending = f"{'converged' if flight.converged else 'stopped'} after {flight.rounds} rounds"
    return _outcome(mission, flight.trajectories, flight.seconds), ending


def _outcome(mission: Mission, trajectories: Sequence[Trajectory], seconds: float) -> Outcome:
    separation = 100 * measures.separation_ratio(mission, trajectories)
    return Outcome(seconds, separation, measures.distance(trajectories))


def _row(label: str, seconds: float, ours: Outcome, published: Outcome, ending: str) -> list[Cell]:
    side_by_side = (value for pair in zip(ours, published, strict=True) for value in pair)
    return [label, seconds, *side_by_side, ending]
