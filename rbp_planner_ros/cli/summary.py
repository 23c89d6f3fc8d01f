"""The figures of a flight, as `plan` and `check` print them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from rbp_planner_ros.model.certificate import Certificate
from rbp_planner_ros.model.obstacles import Obstacles
from rbp_planner_ros.model.trajectory import Trajectory
from rbp_planner_ros.model.wording import counted, point_text
from rbp_planner_ros.safety.measures import distance_flown, share_inside

_EXTREMES = {
    "separation_ratio": ("least separation", "{:.4f} of the least allowed"),
    "clearance_margin": ("least clearance", "{:.4f} m beyond the radius"),
    "moving_margin": ("moving obstacles", "{:.4f} m beyond the radii"),
    "speed_ratio": ("peak speed", "{:.1%} of the limit"),
    "accel_ratio": ("peak acceleration", "{:.1%} of the limit"),
}


def flight_figures(
    trajectories: Sequence[Trajectory], obstacles: Obstacles, certificate: Certificate
) -> dict[str, Any]:
    """Return the figures for --json. One that does not apply, or cannot be had, is None."""
    sound = all(violation.kind != "malformed" for violation in certificate.violations)
    extremes = {key: getattr(certificate, key) for key in _EXTREMES}
    return {
        "agents": len(trajectories),
        "pieces": max(len(trajectory.control_points) for trajectory in trajectories),
        "flight_time": max(each.duration for each in trajectories) if sound else None,
        "distance": distance_flown(trajectories) if sound else None,
        **{key: extreme.value if extreme and sound else None for key, extreme in extremes.items()},
        "unknown_fraction": share_inside(trajectories, obstacles.unknown) if sound else None,
    }


def figure_lines(
    figures: dict[str, Any], obstacles: Obstacles, certificate: Certificate
) -> list[str]:
    """Return the same figures for people, with who reaches each extreme, when and where."""
    if figures["distance"] is None:
        return []
    flight = (
        f"{counted(figures['agents'], 'agent')}, {figures['flight_time']:.2f} s, "
        f"{figures['distance']:.1f} m in all, up to {counted(figures['pieces'], 'piece')} each"
    )
    lines = [line("flight", flight)]
    for key, (label, form) in _EXTREMES.items():
        if extreme := getattr(certificate, key):
            who, place = (
                " and ".join(extreme.agents),
                point_text(round(v, 2) for v in extreme.place),
            )
            where = f"{who} at {extreme.time:.2f} s, {place}"
            lines.append(line(label, f"{form.format(extreme.value)}: {where}"))
    if len(obstacles.unknown):
        share = f"{figures['unknown_fraction']:.1%} of the distance, taken as free (see --unknown)"
        lines.append(line("in unknown space", share))
    return lines


def line(label: str, text: str) -> str:
    """Return one row of the summary."""
    return f"  {label:<19}{text}"
