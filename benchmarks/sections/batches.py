"""Cost against the number of batches."""

from __future__ import annotations

import math

from benchmarks.baselines.batches import ExactBatches
from benchmarks.baselines.previous_work import PreviousWork
from benchmarks.findings import Cell, Chart, Curve, Findings, Table, ratio
from benchmarks.runs import PAPER, SMOOTH, Planner, Series, series_within
from benchmarks.suite import Suite

ONE_BATCH_BUDGET = 120.0  # s; the maps that fit in it are those of every row
MOST_MAPS = 3  # the other rows together take about half a minute on each
COST = "jerk_cost_at_36s"
PUBLISHED: dict[float, float] = {1: 2.98, 2: 4.02, 4: 4.68, 8: 5.86, 16: 6.39}
PUBLISHED_PREVIOUS_WORK = 13.7
COLUMNS = (
    "Method",
    "Jerk cost at 36 s",
    "Over one batch's",
    "Published cost",
    "Over one batch's, published",
    "Seconds",
    "Over",
)


def measure(suite: Suite) -> Findings:
    """Solve the same paths in ever more batches, on as many maps as one batch has time for."""
    agents = suite.sizes.headline
    mission = suite.mission(agents)
    one_batch = series_within(
        ONE_BATCH_BUDGET * suite.patience,
        lambda world: suite.run(ExactBatches(), mission, world),
        suite.forests[: math.ceil(MOST_MAPS * suite.patience)],
    )
    worlds = suite.forests[: len(one_batch.runs)]

    def on_those_maps(planner: Planner) -> Series:
        return Series(tuple(suite.run(planner, mission, world) for world in worlds))

    def relative_cost(series: Series) -> float | None:
        return ratio(series.beside(one_batch).mean(COST), one_batch.beside(series).mean(COST))

    by_count = {1: one_batch} | {
        count: on_those_maps(ExactBatches(agents // count))
        for count in suite.sizes.batch_counts[1:]
    }
    methods = [
        *((f"{n} x {agents // n} agents", each, PUBLISHED[n]) for n, each in by_count.items()),
        ("Previous work (stand-in)", on_those_maps(PreviousWork()), PUBLISHED_PREVIOUS_WORK),
        ("`--method paper`: batches of 4 on OSQP", on_those_maps(PAPER), None),
        ("Refined, `smooth`", on_those_maps(SMOOTH), None),
    ]
    rows: list[list[Cell]] = [
        [
            label,
            series.mean(COST),
            relative_cost(series),
            published,
            ratio(published, PUBLISHED[1]),
            series.mean("seconds"),
            series.extent,
        ]
        for label, series, published in methods
    ]
    curves = [
        Curve("Cost", {count: relative_cost(series) for count, series in by_count.items()}),
        Curve("Cost", {n: cost / PUBLISHED[1] for n, cost in PUBLISHED.items()}, published=True),
    ]
    return Findings(
        tables=[Table(f"{agents} agents, each batch solved exactly:", COLUMNS, rows)],
        chart=Chart("Batches", "Jerk cost over one batch's", curves, x_scale="log"),
        notes=["The flight time behind the published costs is not stated: compare the ratios."],
        series={label: series for label, series, _ in methods},
    )
