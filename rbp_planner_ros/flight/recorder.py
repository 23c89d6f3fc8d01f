"""Collects a flight's log as it happens."""

from __future__ import annotations

import logging
import math

import numpy as np

from rbp_planner_ros.flight.clock import Clock
from rbp_planner_ros.flight.watch import Watch
from rbp_planner_ros.model.arrays import Flags, Floats
from rbp_planner_ros.model.flight_log import Event, FlightLog

_log = logging.getLogger(__name__)


class Recorder:
    """Events also go to the `logging` module: phases as information, the rest as warnings."""

    def __init__(self, names: list[str], clock: Clock) -> None:
        self._names, self._clock = tuple(names), clock
        self._began = clock.now()
        self._events: list[Event] = []
        self._times: list[float] = []
        self._planned: list[Floats] = []
        self._tracked: list[Floats] = []
        self._worst_error, self._least_separation = -math.inf, math.inf

    def event(self, kind: str, message: str, drone: str = "") -> None:
        """Note what happened now."""
        self._events.append(Event(self._clock.now() - self._began, kind, message, drone))
        level = logging.INFO if kind == "phase" else logging.WARNING
        _log.log(level, "%s", f"{drone}: {message}" if drone else message)

    def sample(self, now: float, watch: Watch, sound: Flags) -> None:
        """Keep what the watch has just observed. Only `sound` drones count in the figures."""
        self._times.append(now - self._began)
        self._planned.append(np.where(sound[:, None], watch.setpoints, np.nan))
        self._tracked.append(watch.tracked)
        self._worst_error = float(np.fmax.reduce(watch.errors[sound], initial=self._worst_error))
        self._least_separation = min(self._least_separation, watch.closest_pair(sound)[0])

    def finish(self, outcome: str, reason: str, landed: int, plan_start: float) -> FlightLog:
        """Return the log. `plan_start` is a clock time, infinite if the plan never started."""
        shape = len(self._times), len(self._names), 3
        return FlightLog(
            outcome=outcome,
            reason=reason,
            landed=landed,
            tracking_error=_finite(self._worst_error),
            separation_ratio=_finite(self._least_separation),
            names=self._names,
            plan_start=_finite(plan_start - self._began),
            times=np.array(self._times),
            planned=np.reshape(self._planned, shape),
            tracked=np.reshape(self._tracked, shape),
            events=tuple(self._events),
        )


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
