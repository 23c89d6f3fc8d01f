"""Draws a chart as a PNG file."""

from __future__ import annotations

from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.findings import Chart

MARKERS = "osD^vPX*"


def draw(chart: Chart, title: str, footer: str, path: Path) -> None:
    """Draw measured curves solid, and published ones dashed and hollow."""
    figure = Figure(figsize=(9, 4.4), layout="constrained")
    axes = figure.subplots()
    style = -1
    for curve in chart.curves:
        points = {x: y for x, y in curve.points.items() if y is not None}
        style += not curve.published
        axes.plot(
            list(points),
            list(points.values()),
            color=f"C{style}",
            marker=MARKERS[style % len(MARKERS)],
            linestyle=("--" if curve.published else "-") if chart.joined else "none",
            fillstyle="none" if curve.published else "full",
            markersize=9 if curve.published else 6,
            label=curve.label + ", published" * curve.published,
        )
    axes.set(title=title, xlabel=chart.x_label, ylabel=chart.y_label)
    axes.set(xscale=chart.x_scale, yscale=chart.y_scale)
    if chart.joined:
        ticks = sorted({x for curve in chart.curves for x in curve.points})
        axes.set_xticks(ticks, [f"{x:g}" for x in ticks])
        axes.set_xticks([], minor=True)
    if chart.y_scale == "linear":
        axes.set_ylim(bottom=0)
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")
    figure.supxlabel(footer, fontsize="x-small", color="dimgray")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)
