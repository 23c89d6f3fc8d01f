"""The drones that are out of control: what they may do, and getting them out of the air."""

from __future__ import annotations

import math
from collections.abc import Mapping
from concurrent.futures import Future

import numpy as np

from rbp_planner_ros.flight import hazards
from rbp_planner_ros.flight.backend import WATCHDOG_TIMEOUT
from rbp_planner_ros.flight.faults import Fault, Impairment
from rbp_planner_ros.flight.hazards import FORECAST, LONGEST_FALL, Ending, Hazard
from rbp_planner_ros.flight.parts import Part
from rbp_planner_ros.flight.radio import WATCHDOG_PERIOD
from rbp_planner_ros.flight.swarm import Swarm
from rbp_planner_ros.model.arrays import Floats

TOUCH_DOWN = 0.3  # s

_ON_FLOOR = 0.08  # m
_RUNAWAY = 1.0  # m sideways of its setpoint, at which an impaired drone's motors are cut
_MOMENTS = FORECAST[FORECAST < 0.7]  # s; as long as a fall past the others lasts
_WATCHDOG_EXPIRIES = WATCHDOG_TIMEOUT + WATCHDOG_PERIOD * np.array([-1.0, -0.3, 0.4])
"""Seconds from a drone's last telemetry, since its watchdog was fed somewhat before or after."""


class Casualties:
    """Acts on `swarm.casualties`.

    landings: by name, the commands that set this bridge's impaired drones down.
    cut: the names of the drones whose motors were cut.
    """

    def __init__(self, swarm: Swarm) -> None:
        self.landings: dict[str, Future[None]] = {}
        self.cut: set[str] = set()
        self._swarm = swarm
        self._drops: Mapping[int, float] = {}
        self._endings: dict[int, Ending] = {}
        self._down_at: dict[int, float] = {}
        self._last_seen: dict[int, Floats] = {}
        self._doubts: dict[int, float] = {}

    def all_down(self) -> bool:
        """Return whether none is in the air any more."""
        return not self._aloft(self._swarm.clock.now())

    def drop(self, times: Mapping[int, float]) -> None:
        """Cut these drones' motors at these clock times, in place of any earlier such order."""
        self._drops = times

    def set_down(self) -> None:
        """Land those that hover with the swarm, unless they are to be dropped."""
        for row, fault in list(self._swarm.casualties.items()):
            if fault.impairment.brakes and row not in self._drops:
                self._set_down(row)

    def tend(self, now: float) -> None:
        """Do what cannot wait for the swarm to stop. Call it on every tick."""
        swarm = self._swarm
        for row, fault in list(swarm.casualties.items()):
            if not np.isnan(swarm.watch.tracked[row]).any():
                self._last_seen[row] = swarm.watch.tracked[row]
            if fault.impairment is Impairment.STRANDED:
                self._set_down(row)
            elif fault.impairment is Impairment.FALLING:
                self._cut_motors(row, now)
            elif fault.impairment is Impairment.UNREACHABLE:
                # It may still hear us. Stopping it when its watchdog would keeps the forecast true.
                if now >= fault.since + WATCHDOG_TIMEOUT:
                    self._cut_motors(row, now)
            elif row in self._aloft(now) and (danger := self._danger_from(row, now)):
                cause = f"{danger}, so its motors are cut"
                swarm.report(Fault(cause, fault.drone, Impairment.FALLING, now))

    def hazards(self) -> list[Hazard]:
        """Return those that are still in the air, as the others have to reckon with them."""
        now = self._swarm.clock.now()
        return [self._hazard(row, now + FORECAST) for row in self._aloft(now)]

    def wrecks(self, share_of_doubt: float) -> Floats:
        """Return a box around each, shape (n, 2, 3), wider for one that is not tracked."""
        swarm, boxes = self._swarm, []
        for row in swarm.casualties:
            place, doubt = swarm.watch.tracked[row], 0.0
            if np.isnan(place).any():
                place, doubt = self._last_seen[row] * [1, 1, 0], self._doubts[row]
            boxes.append(hazards.keep_out(place, share_of_doubt * doubt))
        return np.reshape(boxes, (-1, 2, 3))

    def _aloft(self, now: float) -> list[int]:
        return [row for row in self._swarm.casualties if now < self._down_at.get(row, math.inf)]

    def _hazard(self, row: int, times: Floats) -> Hazard:
        swarm = self._swarm
        fault = swarm.casualties[row]
        endings = [self._endings[row]] if row in self._endings else []
        if fault.impairment.brakes:
            offset, rate = swarm.watch.trend(row)
            if endings:  # Its setpoint no longer has the swarm's height.
                offset[2] = rate[2] = 0.0
            return Hazard(row, fault, times, (), endings, offset, rate)
        if fault.impairment is Impairment.UNREACHABLE:
            endings = [Ending(fault.since + delay, dropped=True) for delay in _WATCHDOG_EXPIRIES]
            if not swarm.backend.has_watchdog:
                endings.append(Ending(math.inf))
        paths = [part.sample(times)[row] for part in self._parts_flown_by(row)]
        paths = paths or [np.tile(swarm.pads[row], (len(times), 1))]
        falling = fault.impairment is Impairment.FALLING
        return Hazard(row, fault, times, paths, endings or [Ending(times[0], falling)])

    def _parts_flown_by(self, row: int) -> list[Part]:
        player, name = self._swarm.player, self._swarm.names[row]
        parts = player.parts_flown_by(name) if name in self._swarm.own else [player.playing]
        return [part for part in parts if part]

    def _danger_from(self, row: int, now: float) -> str:
        """Return why an impaired drone is better dropped than flown on; empty if it is not."""
        swarm = self._swarm
        if now >= self._drops.get(row, math.inf):
            return "there is no room to set it down"
        if np.isnan(swarm.watch.tracked[row]).any():
            return ""
        hazard = self._hazard(row, now + _MOMENTS)
        if hazard.steerable and math.hypot(*hazard.offset[:2]) > _RUNAWAY:
            return "it is running away"
        paths = swarm.player.sample(hazard.times)
        if hazard.better_dropped(paths, paths[swarm.sound], Ending(math.inf)):
            return "it is about to touch another drone"
        return ""

    def _set_down(self, row: int) -> None:
        if row in self._endings:
            return
        swarm, name = self._swarm, self._swarm.names[row]
        ending, height = Ending(swarm.clock.now()), float(self._place(row)[2])
        swarm.player.release(name)
        if height < _ON_FLOOR:  # A landing would start the motors of a drone that never left.
            self._cut_motors(row, ending.at)
            return
        self._end(row, ending, ending.lasts(height) + TOUCH_DOWN)
        if name in swarm.own:
            self.landings[name] = swarm.backend.land(name, 0.0, ending.lasts(height))

    def _cut_motors(self, row: int, now: float) -> None:
        swarm, name = self._swarm, self._swarm.names[row]
        if name in self.cut:
            return
        self.cut.add(name)
        if name in swarm.own:
            swarm.backend.cut_motors([name])
        self._end(row, Ending(now, dropped=True), LONGEST_FALL)
        unreachable = swarm.casualties[row].impairment is Impairment.UNREACHABLE
        if unreachable and not swarm.backend.has_watchdog:
            # It may fly on to the end of what it has, and hover there.
            self._down_at[row] = max(
                self._down_at[row], *(p.ends for p in self._parts_flown_by(row)), now
            )

    def _end(self, row: int, ending: Ending, seconds: float) -> None:
        """Record how a drone comes down, and where to look for it if it is not tracked."""
        if row in self._endings:  # A fall that cuts a set-down short.
            self._endings[row], self._down_at[row] = ending, ending.at + seconds
            return
        hazard = self._hazard(row, ending.at + FORECAST)
        forecast = hazard.forecast(self._swarm.player.sample(hazard.times)[row, None], ending)
        if np.isnan(self._swarm.watch.tracked[row]).any():
            self._last_seen[row] = forecast.paths[0, -1]
        self._doubts[row] = float(forecast.doubt[-1])
        self._endings[row], self._down_at[row] = ending, ending.at + seconds

    def _place(self, row: int) -> Floats:
        tracked, watch = self._swarm.watch.tracked[row], self._swarm.watch
        return np.nan_to_num(watch.setpoints[row] if np.isnan(tracked).any() else tracked)
