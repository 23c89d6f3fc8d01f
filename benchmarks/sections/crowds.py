"""Crowds with random starts and goals."""

from __future__ import annotations

from benchmarks import scenes
from benchmarks.findings import Figure, Findings, Target, mean_figure, ratio
from benchmarks.inputs import World
from benchmarks.runs import DEFAULT, Run, Series, run_in_child, series_within
from benchmarks.suite import Suite

BUDGET = 35.0  # s for each crowd
SEEDS = 3


def measure(suite: Suite) -> Findings:
    """Plan a small and a large crowd of equal density, each run in a process of its own."""
    few, many = suite.sizes.crowds
    small, large = _crowd(suite, few), _crowd(suite, many)
    figures = [
        *_figures("large", many, large, Target(60, 10), Target(4, 1), Target(1.1)),
        *_figures("small", few, small, Target(), Target(), Target()),
    ]
    growth = ratio(large.mean("seconds"), small.mean("seconds"))
    label = f"Time for {many:,} over time for {few:,}"
    figures.append(Figure("growth", label, growth, "", large, Target(50, 32)))
    searches = "; ".join(
        f"{agents:,} agents: {', '.join(run.search or 'none' for run in series.runs)}"
        for agents, series in ((many, large), (few, small))
    )
    return Findings(figures, notes=[f"The search that found the paths, by map. {searches}."])


def _crowd(suite: Suite, agents: int) -> Series:
    def run(seed: int) -> Run:
        mission, trees = scenes.crowd(agents, seed)
        return run_in_child(DEFAULT, mission, World(f"seed {seed}", trees), suite.time_limit)

    return series_within(BUDGET * suite.patience, run, suite.seeds(SEEDS))


def _figures(
    key: str, agents: int, series: Series, seconds: Target, memory: Target, detour: Target
) -> list[Figure]:
    name, peak = f"{agents:,} agents", series.worst("peak_memory")
    return [
        mean_figure(f"{key}_planning", f"{name}: `planning_seconds`", series, "seconds", seconds),
        Figure(f"{key}_memory", f"{name}: peak memory", peak, "GB", series, memory),
        mean_figure(
            f"{key}_detour", f"{name}: distance over straight lines", series, "detour", detour
        ),
    ]
