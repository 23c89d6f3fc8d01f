"""A point mass with a tracking controller, attitude lag and an estimator that needs poses."""

from __future__ import annotations

import math

import numpy as np

from rbp_planner_ros.model.arrays import Floats
from rbp_planner_ros.model.mission import Point

BODY_RADIUS = 0.06  # m

_GRAVITY = np.array([0.0, 0.0, -9.81])
_STIFFNESS, _DAMPING = 40.0, 11.0  # 1/s^2, 1/s
_LAG = 0.04  # s for the thrust to follow its command
_MOST_ACCELERATION = 10.0  # m/s^2 on each axis
_ACCELEROMETER_BIAS = 0.08  # m/s^2; without poses the estimate is 0.16 m off after 2 s
_POSITION_GAIN, _VELOCITY_GAIN = 0.25, 0.3  # For each pose; the second in 1/s.
_HARD_LANDING = 2.0  # m/s


class Airframe:
    """The true state, in m and s. The floor is z = 0.

    The controller sees only the estimate, which is the origin until poses have come.
    `drift` is a velocity that the drone is unaware of and no pose corrects.
    """

    def __init__(self, position: Point, heading: float) -> None:
        self.position = np.array(position, dtype=np.float64)
        self.velocity = np.zeros(3)
        self.drift = np.zeros(3)
        self.tumbled = False
        self.variance = 4.0
        self._acceleration = np.zeros(3)
        self._bias = _ACCELEROMETER_BIAS * np.array([math.cos(heading), math.sin(heading), 0.0])
        self._position_error = -self.position
        self._velocity_error = np.zeros(3)
        self._drifted = np.zeros(3)

    @property
    def estimate(self) -> Floats:
        """Where the drone believes it is."""
        return self.position - self._drifted + self._position_error

    @property
    def on_floor(self) -> bool:
        """Whether it rests on the floor."""
        return bool(self.position[2] <= 0)

    def reset_estimate(self) -> None:
        """Forget everything, so that the next pose is believed outright."""
        self._position_error, self._velocity_error = -self.position, np.zeros(3)
        self._drifted, self.variance = np.zeros(3), 4.0

    def observe(self, position: Point) -> None:
        """Correct the estimate by a pose. Like the firmware, this does not filter out NaN."""
        surprise = np.array(position) - self.position - self._position_error
        if self.variance > 1:
            self._position_error = self._position_error + surprise
        else:
            self._position_error = self._position_error + _POSITION_GAIN * surprise
            self._velocity_error = self._velocity_error + _VELOCITY_GAIN * surprise
        self.variance = 1e-4

    def step(self, seconds: float, setpoint: Floats | None) -> None:
        """Move on under a setpoint, or with the motors off."""
        self.variance += 1e-3 * seconds
        if setpoint is None:
            if self.on_floor:
                self._velocity_error = np.zeros(3)
                return
            self._acceleration = _GRAVITY
        else:
            command = (
                setpoint[2]
                + _STIFFNESS * (setpoint[0] - self.estimate)
                + _DAMPING * (setpoint[1] - self.velocity - self._velocity_error)
            )
            if not math.isfinite(command.sum()):
                self.tumbled = True
                return
            command = np.minimum(np.maximum(command, -_MOST_ACCELERATION), _MOST_ACCELERATION)
            follows = 1 - math.exp(-seconds / _LAG)
            self._acceleration = self._acceleration + follows * (command - self._acceleration)
            if not self.on_floor:
                self._velocity_error = self._velocity_error + seconds * self._bias
                self._position_error = self._position_error + seconds * self._velocity_error
                self._drifted = self._drifted + seconds * self.drift
                self.position = self.position + seconds * self.drift
        before = self.velocity
        self.velocity = before + seconds * self._acceleration
        self.position = self.position + seconds / 2 * (before + self.velocity)
        if self.on_floor:
            self.tumbled |= bool(self.velocity[2] < -_HARD_LANDING)
            self.position[2], self.velocity = 0.0, np.zeros(3)
            self._acceleration = np.maximum(self._acceleration, 0) * [0, 0, 1]
