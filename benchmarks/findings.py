"""What a section hands back: plain values that become Markdown, JSON and plots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from benchmarks.runs import Series

Cell = str | float | None


@dataclass(frozen=True)
class Target:
    """The value that a figure must reach, the one aimed for, and what others published."""

    must: float | None = None
    aim: float | None = None
    published: float | None = None
    at_least: bool = False

    def verdict(self, value: float | None, all_solved: bool) -> str:
        """Return `aim met`, `met` or `missed`; a failed run misses. Empty with nothing to meet."""
        if self.must is None:
            return ""
        for goal, word in ((self.aim, "aim met"), (self.must, "met")):
            if goal is None or value is None or not all_solved:
                continue
            if value >= goal if self.at_least else value <= goal:
                return word
        return "missed"


@dataclass(frozen=True)
class Figure:
    """A measured value beside its target. `over` holds the runs behind it."""

    key: str
    label: str
    value: float | None
    unit: str
    over: Series
    target: Target

    @property
    def verdict(self) -> str:
        """See `Target.verdict`."""
        return self.target.verdict(self.value, self.over.all_solved)


@dataclass(frozen=True)
class Table:
    """Rows of cells under `columns`. None is a value that does not exist."""

    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]


@dataclass(frozen=True)
class Curve:
    """Values by x. A `published` curve takes the colour of the measured one before it."""

    label: str
    points: dict[float, float | None]
    published: bool = False


@dataclass(frozen=True)
class Chart:
    """Curves on shared axes. Those that are not `joined` are drawn as points."""

    x_label: str
    y_label: str
    curves: Sequence[Curve]
    x_scale: str = "linear"
    y_scale: str = "linear"
    joined: bool = True


@dataclass(frozen=True)
class Findings:
    """One section's results. `series` names the runs behind its tables, for the JSON."""

    figures: Sequence[Figure] = ()
    tables: Sequence[Table] = ()
    chart: Chart | None = None
    notes: Sequence[str] = ()
    series: dict[str, Series] = field(default_factory=dict)


def mean_figure(key: str, label: str, series: Series, figure: str, target: Target) -> Figure:
    """Make the `Figure` for the mean of one of a series' figures."""
    return Figure(key, label, series.mean(figure), UNITS.get(figure, ""), series, target)


def ratio(above: float | None, below: float | None) -> float | None:
    """Divide values that may be missing."""
    return above / below if above is not None and below else None


def number_text(value: float | None) -> str:
    """Write four significant digits from 1 up, and three below."""
    if value is None:
        return "-"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.{4 if abs(value) >= 1 else 3}g}"


UNITS = {"seconds": "s", "flight_time": "s", "distance": "m", "peak_memory": "GB"}
