"""Success by radius."""

from __future__ import annotations

from benchmarks.baselines.batches import ExactBatches
from benchmarks.baselines.previous_work import PreviousWork
from benchmarks.findings import Cell, Chart, Curve, Findings, Table
from benchmarks.runs import DEFAULT, PAPER, Planner, Series
from benchmarks.suite import Suite

BUDGET = 12.0  # s for each method and radius
PLANNERS: dict[str, Planner] = {
    "Refined, the default": DEFAULT,
    "The paper's method": PAPER,
    "The paper's method, exact": ExactBatches(4),
    "Previous work (stand-in)": PreviousWork(),
}
PUBLISHED = (
    "Published: 100 % for the paper's method at every radius tried, while the previous work's "
    "success falls as the radius grows."
)


def measure(suite: Suite) -> Findings:
    """Count the forests in which each method ends with a certified plan."""
    agents, radii = suite.sizes.by_radius, suite.sizes.radii
    rows: list[list[Cell]] = []
    series: dict[str, Series] = {}
    curves = []
    for label, planner in PLANNERS.items():
        by_radius = {
            r: suite.over_forests(planner, suite.mission(agents, r), BUDGET) for r in radii
        }
        rows.append(
            [label, *(f"{s.percent_solved:.0f} % ({s.extent})" for s in by_radius.values())]
        )
        curves.append(Curve(label, {r: each.percent_solved for r, each in by_radius.items()}))
        series |= {f"{label}: {radius:g}": each for radius, each in by_radius.items()}
        if planner is PAPER:
            curves.append(Curve(label, dict.fromkeys(radii, 100.0), published=True))
    columns = ["Radius", *(f"{radius:g} m" for radius in radii)]
    return Findings(
        tables=[Table(f"Forests solved by {agents} agents:", columns, rows)],
        chart=Chart("Radius (m)", "Forests solved (%)", curves),
        notes=[PUBLISHED],
        series=series,
    )
