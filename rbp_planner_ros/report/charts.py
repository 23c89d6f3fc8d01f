"""What charts.js plots: the swarm's worst value of each measure over time, and its limit."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from rbp_planner_ros.model.mission import Limit, Mission
from rbp_planner_ros.report.samples import Samples


class _Chart(NamedTuple):
    """`limit` is in `unit`, and so is a measure once multiplied by `scale`."""

    title: str
    unit: str
    limit: float | None
    is_floor: bool
    scale: float = 1.0


def chart_data(
    mission: Mission, sources: dict[str, tuple[Samples, float]], tracking_limit: float | None
) -> list[dict[str, Any]]:
    """Return the charts that apply. `sources` maps a curve's label to samples and their delay."""
    charts = {
        "error": _Chart("Tracking error", "m", tracking_limit, False),
        "separation": _Chart("Least separation", "ratio to the least allowed", 1, True),
        "clearance": _Chart("Least clearance", "m beyond the radius", 0, True),
        "moving": _Chart("Clearance of moving obstacles", "m beyond the radii", 0, True),
        "speed": _against("Speed", "m/s", [agent.max_vel for agent in mission.agents]),
        "acceleration": _against("Acceleration", "m/s²", [a.max_acc for a in mission.agents]),
    }
    found = []
    for key, chart in charts.items():
        curves = [
            {"label": label, "times": samples.times + delay, **_worst(samples, key, chart)}
            for label, (samples, delay) in sources.items()
            if key in samples.measures and np.isfinite(samples.measures[key]).any()
        ]
        if curves:
            found.append({"key": key, **chart._asdict(), "curves": curves})
    return found


def _against(title: str, unit: str, limits: list[Limit]) -> _Chart:
    """Plot in the unit itself where the swarm has one limit, and else as a share of each one's."""
    values, per_axis = np.unique(np.hstack(limits)), {np.ndim(limit) > 0 for limit in limits}
    if len(values) > 1 or len(per_axis) > 1:
        return _Chart(title, "% of the agent's limit", 100, False, 100)
    limit = float(values[0])
    return _Chart(title, f"{unit} on one axis" if any(per_axis) else unit, limit, False, limit)


def _worst(samples: Samples, key: str, chart: _Chart) -> dict[str, Any]:
    values = samples.measures[key]
    agents = np.nan_to_num(values if chart.is_floor else -values, nan=np.inf).argmin(axis=0)
    return {"values": chart.scale * values[agents, np.arange(len(agents))], "agents": agents}
