"""The watch on a flight: link, firmware state, pose age, tracking, battery, separation, bounds."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from rbp_planner_ros.flight.backend import Backend, Pose, SupervisorState, Telemetry
from rbp_planner_ros.flight.faults import Fault, Impairment
from rbp_planner_ros.flight.settings import Settings
from rbp_planner_ros.model.arrays import Flags, Floats
from rbp_planner_ros.model.fleet import Drone, Fleet
from rbp_planner_ros.model.mission import Agent, Bounds

LEAST_SEPARATION = 0.55
"""Of the sum of the radii. Plans pass at exactly 1, and tracking errors eat into that."""

BOUNDS_MARGIN = 0.1  # m
ESTIMATE_TOLERANCE = 0.05  # m between a drone's estimate and motion capture
SAG_UNDER_LOAD = 3.15 / 3.7
"""The voltage that ends a flight, over the fleet file's critical voltage at rest."""

_BATTERY_PATIENCE = 0.3  # s; a hard manoeuvre pulls the voltage down for a moment
_ESTIMATE_PATIENCE = 0.12  # s
_POSE_LATENCY = 0.03  # s by which an estimate may be ahead of motion capture
_TELEMETRY_LATENCY = 0.15  # s by which it may be behind
_TREND_WINDOW = 0.6  # s
_STOPPED = SupervisorState.TUMBLED | SupervisorState.LOCKED | SupervisorState.CRASHED


def pose_of(drone: Drone, poses: Mapping[str, Pose], backend: Backend) -> Pose | None:
    """Return a drone's newest pose: from motion capture, or its own where it locates itself."""
    if drone.motion_capture:
        return poses.get(drone.name)
    telemetry = backend.telemetry(drone.name)
    if telemetry is None or telemetry.estimate is None or math.isnan(sum(telemetry.estimate)):
        return None
    return Pose(telemetry.time, telemetry.estimate)


class Watch:
    """Follows every agent that has poses, and judges the drones of this bridge's fleet.

    setpoints, tracked: shape (agents, 3), in m, as of the last `observe`; NaN where unknown.
    """

    def __init__(
        self,
        agents: Sequence[Agent],
        fleet: Fleet,
        backend: Backend,
        poses: Mapping[str, Pose],
        settings: Settings,
    ) -> None:
        self.names = [agent.name for agent in agents]
        self.setpoints = np.full((len(agents), 3), np.nan)
        self.tracked = self.setpoints.copy()
        self._own = {drone.name: drone for drone in fleet.drones}
        self._backend, self._poses, self._settings = backend, poses, settings
        radii, downwash = np.transpose([(agent.radius, agent.downwash) for agent in agents])
        self._reach = radii[:, None] + radii
        self._downwash = np.maximum(downwash[:, None], downwash)
        self._speeds = np.zeros(len(agents))
        self._history: deque[tuple[float, Floats, Floats]] = deque()  # Time, tracked, setpoints.
        self._good_at: dict[tuple[str, str], float] = {}

    @property
    def errors(self) -> Floats:
        """Each agent's distance from its setpoint, in m."""
        return np.linalg.norm(self.tracked - self.setpoints, axis=1)

    def pose(self, name: str) -> Pose | None:
        """Return an agent's newest pose, however old."""
        drone = self._own.get(name)
        return pose_of(drone, self._poses, self._backend) if drone else self._poses.get(name)

    def observe(self, now: float, setpoints: Floats, velocities: Floats) -> None:
        """Take in the fresh poses, each carried forward to `now` at its planned velocity."""
        tracked = np.full_like(setpoints, np.nan)
        for row, name in enumerate(self.names):
            pose = self.pose(name)
            if pose and now - pose.time <= self._settings.pose_timeout:
                tracked[row] = pose.position + (now - pose.time) * velocities[row]
        self.setpoints, self.tracked = setpoints, tracked
        self._speeds = np.linalg.norm(velocities, axis=1)
        self._history.append((now, tracked, setpoints))
        while self._history[0][0] < now - _TREND_WINDOW:
            self._history.popleft()

    def trend(self, row: int) -> tuple[Floats, Floats]:
        """Return an agent's offset from its setpoint and that offset's rate; zero if untracked."""
        if not self._history:
            return np.zeros(3), np.zeros(3)
        (then, old), (now, new) = (
            (time, tracked[row] - setpoints[row])
            for time, tracked, setpoints in (self._history[0], self._history[-1])
        )
        rate = (new - old) / max(now - then, _TREND_WINDOW / 2)
        return np.nan_to_num(new), np.nan_to_num(rate)

    def closest_pair(self, sound: Flags) -> tuple[float, int, int]:
        """Return the least separation ratio among sound, tracked agents, and their rows."""
        points = np.where(sound[:, None], self.tracked, np.nan)
        apart = points[:, None] - points
        apart[..., 2] /= self._downwash
        ratios = np.linalg.norm(apart, axis=2) / self._reach
        ratios[np.isnan(ratios)] = math.inf
        np.fill_diagonal(ratios, math.inf)
        one, other = divmod(int(ratios.argmin()), len(ratios))
        return float(ratios[one, other]), one, other

    def faults(self, now: float, sound: Flags, bounds: Bounds) -> Iterator[Fault]:
        """Yield what is wrong with the drones that were sound so far."""
        errors = self.errors
        beyond = np.maximum(bounds.lower - self.tracked, self.tracked - bounds.upper).max(axis=1)
        for row, name in enumerate(self.names):
            if name in self._own and sound[row]:
                if fault := self._drone_fault(self._own[name], now, errors[row]):
                    yield fault
                elif beyond[row] > BOUNDS_MARGIN:
                    yield Fault(f"it is {beyond[row]:.2f} m outside the bounds", name)
        ratio, one, other = self.closest_pair(sound)
        if ratio < LEAST_SEPARATION:
            cause = f"it is too near {self.names[other]}, at {ratio:.2f} of their radii"
            yield Fault(cause, self.names[one])

    def _drone_fault(self, drone: Drone, now: float, error: float) -> Fault | None:
        name, limits = drone.name, self._settings
        telemetry, pose = self._backend.telemetry(name), self.pose(name)
        if telemetry is None or now - telemetry.time > limits.link_timeout:
            heard = telemetry.time if telemetry else now
            return Fault("the link is lost", name, Impairment.UNREACHABLE, heard)
        if telemetry.state & _STOPPED:
            return Fault("its firmware has stopped the motors", name, Impairment.FALLING, now)
        if pose is None or (drone.motion_capture and now - pose.time > limits.pose_timeout):
            return Fault("its pose is lost", name, Impairment.BLIND, pose.time if pose else now)
        if error > limits.tracking_limit:
            cause = f"it is {error:.2f} m off its path (limit {limits.tracking_limit:g} m)"
            return Fault(cause, name, Impairment.ASTRAY, now)
        apart = self._estimate_error(self.names.index(name), telemetry)
        if self._bad_for(name, "estimate", apart > 0, now) > _ESTIMATE_PATIENCE:
            cause = f"it is off its path: its estimate is {apart:.2f} m from motion capture"
            return Fault(cause, name, Impairment.ASTRAY, now)
        sagging = not telemetry.voltage >= SAG_UNDER_LOAD * drone.voltage_critical
        if (
            self._bad_for(name, "voltage", sagging, now) > _BATTERY_PATIENCE
            or telemetry.battery_low
        ):
            return Fault(f"its battery is low ({telemetry.voltage:.2f} V)", name)
        return None

    def _estimate_error(self, row: int, telemetry: Telemetry) -> float:
        """Return how far an estimate is from the recent track; 0 if within the tolerance.

        This shows a drifting estimator long before the tracking limit does. Telemetry is late by
        an unknown time, so any recent position will do.
        """
        if telemetry.estimate is None:
            return 0.0
        allowed, nearest = ESTIMATE_TOLERANCE + _POSE_LATENCY * self._speeds[row], math.inf
        for time, tracked, _ in reversed(self._history):
            nearest = min(nearest, math.dist(tracked[row], telemetry.estimate))
            if nearest <= allowed:
                return 0.0
            if time < telemetry.time - _TELEMETRY_LATENCY:
                break
        return nearest if math.isfinite(nearest) else 0.0

    def _bad_for(self, name: str, what: str, bad: bool, now: float) -> float:
        """Return for how many seconds something has been wrong without a break."""
        if not bad:
            self._good_at[name, what] = now
        return now - self._good_at.setdefault((name, what), now)
