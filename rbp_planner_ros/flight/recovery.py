"""Stopping the swarm and bringing it down, with or without drones that are out of control."""

from __future__ import annotations

import itertools
import math
from concurrent.futures import Future
from typing import Any

import numpy as np

from rbp_planner_ros.flight import ground, hazards
from rbp_planner_ros.flight.backend import WATCHDOG_TIMEOUT, succeeded
from rbp_planner_ros.flight.braking import Situation, choose_brake
from rbp_planner_ros.flight.course import Course
from rbp_planner_ros.flight.faults import Fault, Impairment
from rbp_planner_ros.flight.hazards import FORECAST, Hazard
from rbp_planner_ros.flight.parts import Leg
from rbp_planner_ros.flight.swarm import Swarm, course_note, noted_course
from rbp_planner_ros.model.arrays import Floats
from rbp_planner_ros.model.errors import RbpError

_BRAKE_ATTEMPTS = 3
_ON_FLOOR = 0.08  # m
_RUNAWAY = 1.0  # m sideways of its setpoint, at which an impaired drone's motors are cut
_TOUCH_DOWN = 0.3  # s
_COMMAND_TIMEOUT = 1.5  # s
_UNTRACKED_DOUBT = 0.5  # m around where an untracked drone should have come down


class Recovery:
    """The steps after a fault or a finished plan. `key` names each round among the bridges.

    landed: the names of this bridge's drones that were set down under control.
    """

    def __init__(self, swarm: Swarm) -> None:
        self.landed: set[str] = set()
        self._swarm = swarm
        self._down_at: dict[int, float] = {}
        self._last_seen: dict[int, Floats] = {}
        self._landings: dict[str, Future[None]] = {}
        self._cut: set[str] = set()

    def brake(self, key: str, threat: float) -> float:
        """Bring the swarm to rest; return the clock time of its motion at which it stopped."""
        swarm, player, clock = self._swarm, self._swarm.player, self._swarm.clock
        swarm.retract_offers()
        for attempt in itertools.count(1):
            name, following = f"{key} try {attempt}", f"{key} try {attempt + 1}"
            order = swarm.agree(name, lambda: self._decide_brake(attempt, threat))  # noqa: B023
            player.withdraw(order["withdraw_after"])
            if (course := noted_course(order)) is None:
                break
            leg = Leg(name, course, order["begins"], compact=True, brake=True)
            swarm.offer(leg)
            while not leg.cleared and swarm.crew.decision(following) is None:
                if swarm.crew.leads and clock.now() + swarm.crew.latency > leg.begins:
                    break
                swarm.tick()
            if leg.cleared:
                break
            if attempt >= _BRAKE_ATTEMPTS - 1:
                for drone in player.unloaded():
                    swarm.report_stranded(drone, "it does not take the brake")
        swarm.wait_for_rest()
        return order["reach"] if course or not player.playing else player.playing.ends

    def tend_casualties(self, now: float) -> None:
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
            elif now < self._down_at.get(row, math.inf) and (danger := self._danger_from(row, now)):
                cause = f"{danger}, so its motors are cut"
                swarm.report(Fault(cause, fault.drone, Impairment.FALLING, now))

    def clear_the_air(self, key: str) -> None:
        """Step out from under the impaired drones, and wait until they are all down."""
        swarm = self._swarm
        if not swarm.casualties:
            return
        hovering = [row for row, fault in swarm.casualties.items() if fault.impairment.brakes]
        for row in hovering:
            # Every moment that it stays up, it wanders further.
            if not hazards.any_below(swarm.hover_points[row], swarm.hover_points[swarm.sound_rows]):
                self._set_down(row)
        self._fly(f"{key} sidestep", swarm.agree(f"{key} sidestep", self._decide_sidestep))
        for row in hovering:
            self._set_down(row)
        swarm.wait(
            lambda: all(
                swarm.clock.now() >= self._down_at.get(r, math.inf) for r in swarm.casualties
            )
        )

    def descend(self, key: str) -> None:
        """Fly a certified route to the floor, and stop the motors there."""
        swarm = self._swarm
        order = swarm.agree(f"{key} descent", self._decide_descent)
        if "failure" in order:
            swarm.report(Fault(f"no checked way down, so landing straight: {order['failure']}"))
            self.land_straight()
            return
        self._fly(f"{key} descent", order)
        swarm.watching = False
        self._land(dict.fromkeys(self._sound_names(), _TOUCH_DOWN))

    def land_straight(self) -> None:
        """The last resort: every drone descends where it is, all at one mean speed."""
        swarm = self._swarm
        swarm.retract_offers()
        swarm.player.withdraw(-math.inf)
        heights = swarm.player.setpoints(swarm.clock.now())[0][:, 2]
        for name in swarm.own:
            swarm.player.release(name)
        swarm.watching = False
        names = [name for name in swarm.own if name not in self._cut | set(self._landings)]
        self._land({name: max(2 * heights[swarm.own[name]], 1.0) for name in names})

    def _danger_from(self, row: int, now: float) -> str:
        """Return why an impaired drone is better dropped than flown on; empty if it is not."""
        swarm = self._swarm
        if np.isnan(swarm.watch.tracked[row]).any():
            return ""
        offset, rate = swarm.watch.trend(row)
        if row not in self._down_at and math.hypot(*offset[:2]) > _RUNAWAY:
            return "it is running away"
        paths = swarm.player.sample(now + hazards.MOMENTS)
        path = paths[row] + offset + hazards.MOMENTS[:, None] * rate
        if hazards.better_dropped(path, paths[swarm.sound]):
            return "it is about to touch another drone"
        return ""

    def _sound_names(self) -> list[str]:
        return [name for name, row in self._swarm.own.items() if row not in self._swarm.casualties]

    def _land(self, seconds: dict[str, float]) -> None:
        swarm = self._swarm
        for name, duration in seconds.items():
            self._landings[name] = swarm.backend.land(name, 0.0, duration)
        swarm.wait(lambda: all(each.done() for each in self._landings.values()), _COMMAND_TIMEOUT)
        swarm.pause(max(seconds.values(), default=0.0) + 0.1)
        for name, landing in self._landings.items():
            if succeeded(landing) and name not in self._cut:
                self.landed.add(name)
            elif name not in self._cut:
                swarm.report(Fault("it did not confirm its landing, so its motors are cut", name))
                swarm.backend.cut_motors([name])

    def _fly(self, key: str, order: dict[str, Any]) -> None:
        if course := noted_course(order):
            swarm, leg = self._swarm, Leg(key, course, compact=True)
            swarm.offer(
                leg, lambda time: swarm.airspace.earliest_start(course, swarm.sound_rows, time)
            )
            swarm.wait(lambda: leg.cleared)
            swarm.wait_for_rest()

    def _set_down(self, row: int) -> None:
        if row in self._down_at:
            return
        swarm, name = self._swarm, self._swarm.names[row]
        place = self._last_seen.setdefault(row, swarm.watch.setpoints[row])
        height = float(np.nan_to_num(place[2]))
        seconds = hazards.set_down_seconds(height)
        swarm.player.release(name)
        if height < _ON_FLOOR:  # A landing would start the motors of a drone that never left.
            self._cut_motors(row, swarm.clock.now())
            return
        self._down_at[row] = swarm.clock.now() + seconds + _TOUCH_DOWN
        if name in swarm.own:
            self._landings[name] = swarm.backend.land(name, 0.0, seconds)

    def _cut_motors(self, row: int, now: float) -> None:
        name = self._swarm.names[row]
        if name not in self._cut:
            self._cut.add(name)
            self._down_at[row] = now + 1.2  # A fall from 7 m.
            if name in self._swarm.own:
                self._swarm.backend.cut_motors([name])

    def _hazards(self) -> list[Hazard]:
        swarm = self._swarm
        now = swarm.clock.now()
        times, found = now + FORECAST, []
        for row, fault in swarm.casualties.items():
            if now >= self._down_at.get(row, math.inf):
                continue
            if fault.impairment.brakes:
                found.append(Hazard(row, fault, times, (), *swarm.watch.trend(row)))
                continue
            if fault.drone in swarm.own:
                parts = [part for part in swarm.player.parts_flown_by(fault.drone) if part]
            else:
                parts = [swarm.player.playing] if swarm.player.playing else []
            found.append(Hazard(row, fault, times, [part.sample(times)[row] for part in parts]))
        return found

    def _decide_brake(self, attempt: int, threat: float) -> dict[str, Any]:
        swarm, player = self._swarm, self._swarm.player
        now = swarm.clock.now()
        heard_by = now + swarm.crew.latency
        earliest = heard_by + swarm.crew.latency + attempt * player.brake_lead
        # A continuation is kept only if the plan before it would run dry before the brake.
        withdraw_after = heard_by if player.runs_dry_at(heard_by) >= earliest else earliest
        player.withdraw(withdraw_after)
        cleared = [leg for leg in player.legs if leg.cleared]
        warp = None
        if cleared and attempt <= _BRAKE_ATTEMPTS:
            warp, objection = choose_brake(
                Situation(
                    motion=player.sample,
                    airspace=swarm.airspace,
                    drones=swarm.sound_rows,
                    hazards=self._hazards(),
                    earliest=earliest,
                    latest=player.runs_dry_at(),
                    ends=cleared[-1].ends,
                    threat=threat,
                )
            )
            if objection:
                swarm.report(Fault(f"braking without a certificate: {objection}"))
        order = {"withdraw_after": withdraw_after, "begins": now, "reach": now}
        if warp is None:
            return order | course_note(None)
        return (
            order
            | course_note(warp.course(player.sample))
            | {"begins": warp.begins, "reach": warp.reach}
        )

    def _decide_sidestep(self) -> dict[str, Any]:
        swarm = self._swarm
        begins = swarm.clock.now() + swarm.crew.latency + swarm.player.brake_lead / 2
        return course_note(
            hazards.sidestep(
                swarm.airspace, swarm.sound_rows, swarm.hover_points, self._hazards(), begins
            )
        )

    def _decide_descent(self) -> dict[str, Any]:
        swarm = self._swarm
        rows, points, planner = swarm.sound_rows, swarm.hover_points, swarm.bridge.planner
        failure = ""
        for doubt in (_UNTRACKED_DOUBT, 0.0) if swarm.casualties else (0.0,):
            airspace = swarm.airspace.with_boxes(self._wrecks(doubt))
            try:
                course: Course | None = swarm.compute(
                    lambda: ground.descent(airspace, rows, points, swarm.clock.now(), planner)  # noqa: B023
                )
            except RbpError as error:
                failure = str(error)
            else:
                return course_note(course)
        return {"failure": failure}

    def _wrecks(self, doubt: float) -> Floats:
        """Return a box around each drone that is down, wider for one that is not tracked."""
        swarm, boxes = self._swarm, []
        for row in swarm.casualties:
            place = swarm.watch.tracked[row]
            if np.isnan(place).any():
                place = self._last_seen.get(row, swarm.hover_points[row]) * [1, 1, 0]
                boxes.append(hazards.keep_out(place, doubt))
            else:
                boxes.append(hazards.keep_out(place, 0.0))
        return np.reshape(boxes, (-1, 2, 3))
