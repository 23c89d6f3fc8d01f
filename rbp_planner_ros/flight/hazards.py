"""Where a drone that is out of control may go, and how the others stay out of its way.

These are forecasts, with room for doubt. Nothing about such a drone can be proved.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rbp_planner_ros.flight.airspace import Airspace
from rbp_planner_ros.flight.backend import WATCHDOG_TIMEOUT
from rbp_planner_ros.flight.course import Course
from rbp_planner_ros.flight.faults import Fault, Impairment
from rbp_planner_ros.flight.ground import straight_moves
from rbp_planner_ros.flight.radio import WATCHDOG_PERIOD
from rbp_planner_ros.model.arrays import Floats

FORECAST = np.arange(0.0, 5.0, 0.02)
"""Seconds from now at which hazards are forecast."""

MOMENTS = np.arange(0.0, 0.7, 0.02)
"""The same for the choice to cut a drone's motors: as long as a fall lasts."""

_IMMINENT = MOMENTS <= 0.3  # Time enough to fall past a drone at the same height.
_ALMOST_TOUCHING = 0.17  # m between centres
_BERTH = 0.25  # m between centres
_VELOCITY_DOUBT, _ACCELERATION_DOUBT = 0.05, 0.1  # m/s, m/s^2; how a drone strays without poses
_GRAVITY = 9.81  # m/s^2
_SIDESTEP = 0.55  # m
_SIDESTEPS = _SIDESTEP * np.array(
    [[math.cos(angle), math.sin(angle), 0] for angle in np.arange(8) * math.tau / 8] + [[0, 0, 1]]
)


def set_down_seconds(height: float) -> float:
    """Return how long a vertical landing takes: brisk, since the drone is not to be trusted."""
    return max(1.0, 1.4 * math.sqrt(max(height, 0.0)))


@dataclass(frozen=True, eq=False)
class Hazard:
    """One impaired drone, at the clock `times`.

    paths: for a drone that does not brake, each way that it may be flying, shape (times, 3).
    offset, rate: for one that does, how it differs from its setpoint now, in m and m/s.
    """

    row: int
    fault: Fault
    times: Floats
    paths: Sequence[Floats] = ()
    offset: Floats = field(default_factory=lambda: np.zeros(3))
    rate: Floats = field(default_factory=lambda: np.zeros(3))

    def forecast(self, swarm: Floats, stopped: float) -> list[tuple[Floats, Floats]]:
        """Return paths and their berths, if the swarm flies (drones, times, 3) until `stopped`."""
        impairment, since = self.fault.impairment, self.fault.since
        if impairment.brakes:
            drifting = self.offset + (self.times - self.times[0])[:, None] * self.rate
            path = self._set_down(swarm[self.row] + drifting, stopped)
            return [(path, self._berth(path, 1.0 if impairment is Impairment.BLIND else 0.3))]
        if impairment is Impairment.STRANDED:
            paths = [self._set_down(path, self.times[0]) for path in self.paths]
        elif impairment is Impairment.FALLING:
            paths = [self._dropped(path, since) for path in self.paths]
        else:
            cuts = since + WATCHDOG_TIMEOUT + WATCHDOG_PERIOD * np.array([-1.2, -0.4, 0.4])
            paths = [self._dropped(path, cut) for path in self.paths for cut in cuts]
        return [(path, self._berth(path, 0.5)) for path in paths]

    def _berth(self, path: Floats, doubt: float) -> Floats:
        down = self.times[np.argmax(path[:, 2] <= 0)] if path[-1, 2] <= 0 else math.inf
        adrift = np.maximum(np.minimum(self.times, down) - self.fault.since, 0)
        return _BERTH + doubt * (_VELOCITY_DOUBT + _ACCELERATION_DOUBT / 2 * adrift) * adrift

    def _set_down(self, path: Floats, begins: float) -> Floats:
        first = min(int(np.searchsorted(self.times, begins)), len(path) - 1)
        done = np.clip((self.times - begins) / set_down_seconds(path[first, 2]), 0, 1)
        lowered = path[
            np.minimum(np.arange(len(path)), first + np.count_nonzero(done[first:] < 1) - 1)
        ]
        lowered[first:, 2] = path[first, 2] * (1 - done**2 * (3 - 2 * done))[first:]
        return lowered

    def _dropped(self, path: Floats, cut: float) -> Floats:
        first = min(int(np.searchsorted(self.times, cut)), len(path) - 2)
        velocity = (path[first + 1] - path[first]) / (self.times[1] - self.times[0])
        upward, height = velocity[2], max(path[first, 2], 0.0)
        lasts = (upward + math.sqrt(upward**2 + 2 * _GRAVITY * height)) / _GRAVITY
        fallen = np.minimum(self.times[first:] - self.times[first], lasts + 1e-3)[:, None]
        thrown = path[first] + fallen * velocity - [0, 0, _GRAVITY / 2] * fallen**2
        return np.concatenate([path[:first], thrown])


def room(hazards: Sequence[Hazard], swarm: Floats, stopped: float) -> Floats:
    """Return each drone's least distance from any hazard over its berth; 1 is enough."""
    least = np.ones(len(swarm))
    for hazard in hazards:
        for path, berth in hazard.forecast(swarm, stopped):
            least = np.minimum(least, (np.linalg.norm(swarm - path, axis=2) / berth).min(axis=1))
    return least


def any_below(point: Floats, others: Floats) -> bool:
    """Return whether a drone that came straight down from a point would meet one of the others."""
    beside = np.linalg.norm((others - point)[:, :2], axis=1)
    return bool(((beside < _BERTH) & (others[:, 2] < point[2])).any())


def better_dropped(path: Floats, others: Floats) -> bool:
    """Return whether a path (MOMENTS, 3) is about to meet others that a fall would miss by more."""
    flown = np.linalg.norm(others - path, axis=2)[:, _IMMINENT].min(initial=math.inf)
    if flown >= _ALMOST_TOUCHING:
        return False
    fallen = path - [0, 0, _GRAVITY / 2] * MOMENTS[:, None] ** 2
    fallen[:, 2] = np.maximum(fallen[:, 2], 0)
    return bool(np.linalg.norm(others - fallen, axis=2).min() > flown)


def sidestep(
    airspace: Airspace,
    drones: Sequence[int],
    points: Floats,
    hazards: Sequence[Hazard],
    begins: float,
) -> Course | None:
    """Return a certified move for the hovering drones that a hazard would come down on."""
    if not hazards:
        return None
    times = hazards[0].times
    best = None
    ends, swarm = points, np.repeat(points[:, None], len(times), axis=1)
    for drone in drones:
        has = room(hazards, swarm, begins)[drone]
        if has >= 1:
            continue
        options = []
        for step in _SIDESTEPS:
            moved = ends.copy()
            moved[drone] += step
            course = straight_moves(airspace.agents, [points, moved], math.inf, 4.0)
            options.append((room(hazards, course.sample(times - begins), begins)[drone], course))
        for gained, course in sorted(options, key=lambda option: -option[0]):
            if gained > 1.1 * has and not airspace.objection(course, drones, begins):
                best, ends, swarm = course, course.ends, course.sample(times - begins)
                break
    return best


def keep_out(centre: Floats, doubt: float) -> Floats:
    """Return the box, shape (2, 3), in which a fallen drone lies, down to the floor."""
    half = _BERTH / 2 + doubt
    x, y, z = centre
    return np.array([[x - half, y - half, 0.0], [x + half, y + half, max(z, 0.0) + 0.05]])
