"""What can go wrong in the air."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum


class Impairment(str, Enum):
    """Why a drone can no longer be trusted to fly with the others."""

    NONE = "none"
    BLIND = "blind"  # It has no poses. It brakes with the rest, then is set straight down.
    ASTRAY = "astray"  # It is off its path. Likewise.
    STRANDED = "stranded"  # It missed an upload or a start. It is set down at once.
    UNREACHABLE = "unreachable"  # It flies on until its watchdog cuts the motors.
    FALLING = "falling"  # Its motors are off.

    @property
    def brakes(self) -> bool:
        """Whether the drone still follows the common brake."""
        return self in (Impairment.NONE, Impairment.BLIND, Impairment.ASTRAY)


@dataclass(frozen=True)
class Fault:
    """A reason to end the flight. `since` is the clock time at which the drone was last sound."""

    cause: str
    drone: str = ""
    impairment: Impairment = Impairment.NONE
    since: float = 0.0

    def __str__(self) -> str:
        return f"{self.drone}: {self.cause}" if self.drone else self.cause
