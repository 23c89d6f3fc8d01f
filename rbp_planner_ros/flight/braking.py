"""Stopping the swarm along its planned paths.

All drones fly p(w(t)) for one warp w whose rate falls smoothly from 1 to 0. At every instant
they are then where the plan had them at one common time, so its separation and clearance still
hold. Moving obstacles and impaired drones keep their own clock, so the brake's start and length
are chosen to suit those.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rbp_planner_ros.flight.airspace import SLACK, Airspace
from rbp_planner_ros.flight.course import Course
from rbp_planner_ros.flight.hazards import Hazard, room
from rbp_planner_ros.flight.images import DEGREE
from rbp_planner_ros.flight.parts import BRAKE_PIECES
from rbp_planner_ros.model import bernstein
from rbp_planner_ros.model.arrays import Floats
from rbp_planner_ros.safety.tolerances import Tolerances

Motion = Callable[[Floats, int], Floats]
"""Gives a derivative of the swarm's positions at clock times, shape (drones, times, 3)."""

TOLERANCES = Tolerances(distance=2 * SLACK, limit=0.15)
"""A brake is a fit to the warped paths, and may begin where the plan is at its limits."""

USUAL_REACH = 0.75
"""Seconds of the plan that a brake seldom passes."""

_DURATIONS = (0.6, 0.8, 1.1, 1.5, 2.2, 3.2)  # s
_DELAYS = (0.0, 0.15, 0.3, 0.5, 0.7, 0.9, 1.2, 1.6, 2.2, 3.0)  # s
_GOOD_ENOUGH = 0.9  # Of the most room that any brake gives; an earlier stop is worth the rest.
_FIT_FRACTIONS = np.linspace(0, 1, 13)


@dataclass(frozen=True)
class Warp:
    """A brake that `begins` at a clock time and lasts `duration` seconds."""

    begins: float
    duration: float

    @property
    def reach(self) -> float:
        """The time of the unwarped motion at which the swarm comes to rest."""
        return self.begins + self.duration / 2

    def __call__(self, times: Floats) -> tuple[Floats, Floats, Floats]:
        """Return w, its rate and the rate's rate."""
        u = np.clip((times - self.begins) / self.duration, 0, 1)
        warped = np.minimum(times, self.begins) + self.duration * (u - u**3 + u**4 / 2)
        return warped, 1 - 3 * u**2 + 2 * u**3, 6 * (u**2 - u) / self.duration

    def course(self, motion: Motion) -> Course:
        """Fit pieces that meet the warped position, velocity and acceleration at their ends."""
        knots = np.linspace(0, self.duration, BRAKE_PIECES + 1)
        length = knots[1]
        weights = bernstein.basis(DEGREE, _FIT_FRACTIONS)
        pieces = []
        for knot in knots[:-1]:
            warped, rate, slowing = self(self.begins + knot + length * _FIT_FRACTIONS)
            position, velocity, acceleration = (motion(warped, order) for order in range(3))
            acceleration = acceleration * rate[:, None] ** 2 + velocity * slowing[:, None]
            first = velocity * rate[:, None] * length / DEGREE
            second = acceleration * length**2 / (DEGREE * (DEGREE - 1))
            points = np.zeros((len(position), DEGREE + 1, 3))
            for end, inward in ((0, 1), (-1, -1)):
                points[:, end] = position[:, end]
                points[:, end + inward] = position[:, end] + inward * first[:, end]
                points[:, end + 2 * inward] = (
                    position[:, end] + 2 * inward * first[:, end] + second[:, end]
                )
            points[:, 3:-3] = np.linalg.pinv(weights[:, 3:-3]) @ (position - weights @ points)
            pieces.append(points)
        return Course(knots, np.stack(pieces, axis=1))


@dataclass(frozen=True, eq=False)
class Situation:
    """What a brake has to suit. Times are on the clock.

    drones: the rows of the drones under control.
    earliest, latest: when a brake may begin; it must be loaded, and begin on loaded pieces.
    ends: when the motion comes to rest by itself. threat: from when it is no longer safe.
    """

    motion: Motion
    airspace: Airspace
    drones: Sequence[int]
    hazards: Sequence[Hazard]
    earliest: float
    latest: float
    ends: float
    threat: float = math.inf


def choose_brake(situation: Situation) -> tuple[Warp | None, str]:
    """Return the earliest certified brake that leaves room for the hazards.

    None means flying on to the end, as the plan's own certificate allows. If nothing safe is
    left, the earliest brake is returned with what the certificate holds against it.
    """
    objection = ""
    for warp in _ranked(situation):
        if warp is None:
            return None, ""
        course = warp.course(situation.motion)
        found = situation.airspace.objection(course, situation.drones, warp.begins, TOLERANCES)
        if not found:
            return warp, ""
        objection = objection or found
    if situation.earliest >= min(situation.ends, situation.latest):
        return None, ""
    return Warp(situation.earliest, _DURATIONS[1]), objection or "no brake stops in time"


def _ranked(situation: Situation) -> list[Warp | None]:
    options = list(_options(situation))
    if not situation.hazards or not situation.drones or not options:
        return options
    times = situation.hazards[0].times
    scores = []
    for warp in options:
        swarm = situation.motion(warp(times)[0] if warp else times, 0)
        stopped = warp.begins + warp.duration if warp else situation.ends
        scores.append(room(situation.hazards, swarm, stopped)[situation.drones].min())
    enough = _GOOD_ENOUGH * max(scores)
    order = sorted(range(len(options)), key=lambda index: -min(scores[index], enough))
    return [options[index] for index in order]


def _options(situation: Situation) -> Iterator[Warp | None]:
    """Yield what is possible, roughly the soonest to stop first."""
    for delay in _DELAYS:
        for duration in _DURATIONS:
            warp = Warp(situation.earliest + delay, duration)
            in_time = warp.begins <= situation.latest and warp.reach <= situation.threat
            if in_time and warp.begins + duration / 2 < situation.ends:
                yield warp
    if math.isinf(situation.latest) and situation.ends <= situation.threat:
        yield None
