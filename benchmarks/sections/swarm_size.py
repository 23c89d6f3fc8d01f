"""Planning time by swarm size."""

from __future__ import annotations

from benchmarks.baselines.batches import ExactBatches
from benchmarks.baselines.previous_work import PreviousWork
from benchmarks.findings import Cell, Chart, Curve, Findings, Table, number_text
from benchmarks.runs import CUT_SHORT, DEFAULT, PAPER, Planner, Series
from benchmarks.suite import Suite
from rbp_planner_ros.model.errors import OutOfTime

BUDGET = 4.0  # s for each method and size
STAND_IN = " (stand-in)"
PLANNERS: dict[str, Planner] = {
    "Refined, the default": DEFAULT,
    "Batches of 4": PAPER,
    "Batches of 4, exact": ExactBatches(4),
    "One batch": ExactBatches(),
    "Previous work" + STAND_IN: PreviousWork(),
}
PUBLISHED: dict[str, dict[float, float | None]] = {
    "Batches of 4": {4: 0.11, 8: 0.23, 16: 0.59, 32: 1.55, 64: 6.36},
    "One batch": {4: 0.11, 8: 0.29, 16: 1.15, 32: 11.1, 64: 197},
    "Previous work": {4: 0.093, 8: 0.19, 16: 0.81, 32: 5.30, 64: 51.1},
}
SOLVERS = (
    '"Batches of 4" is `--method paper` on OSQP. The rows below it solve each batch exactly with '
    "PIQP."
)


def measure(suite: Suite) -> Findings:
    """Time each method on ever larger swarms, until a size is beyond its time limit."""
    swarms = suite.sizes.swarms
    rows: list[list[Cell]] = []
    series: dict[str, Series] = {}
    curves, notes = [], [SOLVERS]
    for label, planner in PLANNERS.items():
        by_size: dict[int, Series] = {}
        for agents in swarms:
            by_size[agents] = suite.over_forests(planner, suite.mission(agents), BUDGET)
            if {run.outcome for run in by_size[agents].runs} <= {CUT_SHORT, OutOfTime.code}:
                notes.append(
                    f"{label} stopped at {agents} agents: no plan within {suite.time_limit:g} s."
                )
                break
        rows.append([label, *(_cell(by_size.get(agents)) for agents in swarms)])
        curves.append(Curve(label, {size: each.mean("seconds") for size, each in by_size.items()}))
        series |= {f"{label}: {agents}": each for agents, each in by_size.items()}
        name = label.removesuffix(STAND_IN)
        if published := PUBLISHED.get(name):
            rows.append([f"*{name}, published*", *map(published.get, swarms)])
            curves.append(Curve(name, published, published=True))
    table = Table("Mean seconds to plan:", ["Agents", *map(str, swarms)], rows)
    chart = Chart("Agents", "Seconds to plan", curves, x_scale="log", y_scale="log")
    return Findings(tables=[table], chart=chart, notes=notes, series=series)


def _cell(series: Series | None) -> str:
    return f"{number_text(series.mean('seconds'))} ({series.extent})" if series else "not run"
