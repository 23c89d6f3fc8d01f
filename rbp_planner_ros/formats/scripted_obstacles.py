"""The `obstacles` list of qwerty35/dlsc_gc_planner's missions, turned into spheres on paths.

A chord that lasts dt strays at most a dt^2 / 8 from a motion whose acceleration is at most a.
Paths are sampled to keep that within `CHORD_ERROR`, which is added to the radius.
"""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Any

import numpy as np

from rbp_planner_ros.formats.fields import Fields
from rbp_planner_ros.model.arrays import Floats
from rbp_planner_ros.model.mission import MovingObstacle
from rbp_planner_ros.model.validation import LIMIT_RANGE, MAX_POINTS, is_sound
from rbp_planner_ros.model.wording import quoted

DEFAULT_HORIZON, MAX_HORIZON = 120.0, 3600.0
CHORD_ERROR = 0.005

_COMMON_KEYS = ("type", "size", "speed", "max_acc", "downwash")
KEYS = {
    "spin": (*_COMMON_KEYS, "start", "axis_position", "axis_ori"),
    "straight": (*_COMMON_KEYS, "start", "goal"),
    "patrol": (*_COMMON_KEYS, "waypoints"),
}
_STRAIGHT_ON = 1 - 1e-5
_NO_DISTANCE = 1e-9


class _TooManyPoints(Exception):
    pass


def read_scripted(fields: Fields, entries: object, horizon: float) -> list[MovingObstacle]:
    """Return a sphere that covers each entry for `horizon` seconds; note faults in `fields`."""
    spheres, room = [], MAX_POINTS
    if horizon > MAX_HORIZON:
        fields.refuse("obstacle_horizon", horizon, f"at most {MAX_HORIZON:g} s")
        return []
    for number, entry in enumerate(fields.items("obstacles", entries), 1):
        label = f"obstacles entry {number}"
        kind = entry.get("type") if isinstance(entry, dict) else None
        if not isinstance(kind, str) or kind not in KEYS:
            fields.faults.append(
                f"{label} has type {quoted(kind)}, whose path is not known beforehand; "
                f"the types that can be avoided are {', '.join(KEYS)}"
            )
            continue
        try:
            sphere = _sphere(fields, label, kind, entry, horizon, room)
        except _TooManyPoints:
            fields.faults.append(
                f"{label}: the paths need more than {MAX_POINTS:,} points; lower obstacle_horizon"
            )
            break
        if sphere:
            spheres.append(sphere)
            room -= len(sphere.path)
    return spheres


def _sphere(
    fields: Fields, label: str, kind: str, entry: object, horizon: float, room: int
) -> MovingObstacle | None:
    faults_before, keys = len(fields.faults), fields.mapping(label, entry, KEYS[kind])
    size = fields.positive(f"{label}: size", keys.get("size"))
    downwash = fields.number(f"{label}: downwash", keys.get("downwash", 1))
    speed = fields.number(f"{label}: speed", keys.get("speed"))
    rates = (
        {} if kind == "spin" and not speed else {"speed": abs(speed) if kind == "spin" else speed}
    )
    if kind != "spin":
        rates["max_acc"] = fields.number(f"{label}: max_acc", keys.get("max_acc"))
    for key, rate in rates.items():
        if rate < LIMIT_RANGE[0] or rate > LIMIT_RANGE[1]:
            fields.refuse(f"{label}: {key}", rate, "from {:g} to {:g}".format(*LIMIT_RANGE))
    points = _points(fields, label, kind, keys)
    if len(fields.faults) > faults_before or math.isnan(horizon):
        return None
    if kind == "spin":
        path = _spin(points[0], points[1], points[2], speed, horizon, room)
    elif kind == "straight":
        path = _rest_to_rest(points[0], points[1], speed, rates["max_acc"], room)
    else:
        path = _patrol(points, speed, rates["max_acc"], horizon, room)
    return MovingObstacle(
        size * max(downwash, 1) + CHORD_ERROR,
        tuple((t, x, y, z) for t, x, y, z in path.tolist()),
        endless=kind != "straight" and len(path) > 1,
    )


def _points(fields: Fields, label: str, kind: str, keys: dict[str, Any]) -> Floats:
    if kind == "patrol":
        listed = fields.items(f"{label}: waypoints", keys.get("waypoints"))
        given = {
            f"waypoint {number}": entry.get("waypoint") if isinstance(entry, dict) else entry
            for number, entry in enumerate(listed or [None], 1)
        }
    else:
        given = {key: keys.get(key) for key in KEYS[kind][len(_COMMON_KEYS) :]}
    points = [fields.point(f"{label}: {key}", value) for key, value in given.items()]
    for key, point in zip(given, points, strict=True):
        if not math.isnan(point[0]) and not is_sound(point):
            fields.refuse(f"{label}: {key}", point, "within the range of coordinates")
        elif key == "axis_ori" and math.hypot(*point) < _NO_DISTANCE:
            fields.refuse(f"{label}: {key}", point, "a direction")
    return np.array(points)


def _times(seconds: float, acceleration: float, room: int) -> Floats:
    chords = seconds * math.sqrt(acceleration / (8 * CHORD_ERROR))
    if chords > room:
        raise _TooManyPoints
    return np.linspace(0, seconds, max(math.ceil(chords), 1) + 1)


def _spin(
    start: Floats, on_axis: Floats, axis: Floats, speed: float, horizon: float, room: int
) -> Floats:
    """Circle about the axis by the right-hand rule, at `speed` along the circle."""
    axis = axis / np.linalg.norm(axis)
    arm = start - on_axis - axis * (axis @ (start - on_axis))
    radius = math.hypot(*arm)
    if radius < _NO_DISTANCE or not speed:
        return np.array([[0, *start]])
    times = _times(horizon, speed**2 / radius, room)
    angles = (times * speed / radius)[:, None]
    places = start + (np.cos(angles) - 1) * arm + np.sin(angles) * np.cross(axis, arm)
    return np.column_stack([times, places])


def _rest_to_rest(start: Floats, goal: Floats, speed: float, rate: float, room: int) -> Floats:
    """Speed up at `rate`, cruise at `speed` if the way is long enough, and slow down at `rate`."""
    distance = math.dist(start, goal)
    if distance < _NO_DISTANCE:
        return np.array([[0, *start]])
    peak = min(speed, math.sqrt(distance * rate))
    ramp = _times(peak / rate, rate, room)
    covered, seconds = 0.5 * rate * ramp**2, distance / peak + peak / rate
    times = np.concatenate([ramp, seconds - ramp[::-1]])
    fractions = np.concatenate([covered, distance - covered[::-1]]) / distance
    path = np.column_stack([times, start + fractions[:, None] * (goal - start)])
    return path[np.append(True, np.diff(times) > 1e-9)]


def _patrol(waypoints: Floats, speed: float, rate: float, horizon: float, room: int) -> Floats:
    """Go round the waypoints for ever, stopping at each but those on a straight run."""
    stops = [waypoints[0]]
    for point, following in pairwise(waypoints[1:]):
        before, after = point - stops[-1], following - point
        if before @ after <= _STRAIGHT_ON * np.linalg.norm(before) * np.linalg.norm(after):
            stops.append(point)
    stops += [waypoints[-1], waypoints[0]]
    legs, period = [np.array([[0, *stops[0]]])], 0.0
    for start, goal in pairwise(stops):
        leg = _rest_to_rest(start, goal, speed, rate, room)
        legs.append(leg[1:] + np.array([period, 0, 0, 0]))
        period, room = period + leg[-1, 0], room - len(leg)
    if not period:
        return legs[0]
    lap = np.concatenate(legs[1:])
    if horizon / period * len(lap) > room:
        raise _TooManyPoints
    laps = math.floor(horizon / period) + 1
    path = np.tile(lap, (laps, 1))
    path[:, 0] += period * np.repeat(np.arange(laps), len(lap))
    return np.concatenate([legs[0], path[: np.searchsorted(path[:, 0], horizon) + 1]])
