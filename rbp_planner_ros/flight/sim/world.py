"""Simulated drones in one room: faults, motion capture and contacts. It keeps no clock."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rbp_planner_ros.flight.sim.airframe import BODY_RADIUS
from rbp_planner_ros.flight.sim.firmware import Firmware
from rbp_planner_ros.model.errors import InputError
from rbp_planner_ros.model.fleet import Fleet
from rbp_planner_ros.model.mission import Point
from rbp_planner_ros.model.obstacles import Obstacles

STEP = 0.01  # s
FAULT_KINDS = ("mocap-loss", "link-loss", "low-battery", "drift")

_DRIFT_SPEED = 0.12  # m/s
_EMPTY_BATTERY = 3.3  # V at rest
_POSE_NOISE = 0.0003  # m
_NEARBY, _NEARBY_STEPS = 1.0, 10  # m, and the steps for which a list of nearby boxes serves


@dataclass(frozen=True)
class Injection:
    """A fault of one of FAULT_KINDS, `seconds` after the plan starts."""

    kind: str
    seconds: float

    @classmethod
    def parse(cls, text: str) -> Injection:
        """Read KIND@SECONDS."""
        kind, _, when = text.partition("@")
        _check_kind(kind)
        try:
            seconds = float(when)
        except ValueError:
            seconds = math.nan
        if not 0 <= seconds < math.inf:
            raise InputError(f"the fault {text!r} needs a time of 0 s or more, as in {kind}@2.5")
        return cls(kind, seconds)


class World:
    """`contacts` counts each time that a drone under control comes to touch a drone or obstacle.

    A drone is under control unless it was given a fault other than a low battery.
    """

    def __init__(self, fleet: Fleet, obstacles: Obstacles | None = None, seed: int = 0) -> None:
        self._random = np.random.default_rng(seed)
        self.drones = {
            drone.name: Firmware(drone.initial_position, self._random.uniform(0, math.tau))
            for drone in fleet.drones
        }
        self.now = 0.0
        self.untracked: set[str] = set()
        self.unreachable: set[str] = set()
        self.spheres: Iterable[tuple[Point, float]] = ()
        self.contacts = 0
        self._controlled = np.ones(len(self.drones), dtype=bool)
        self._touching: set[tuple[int, int]] = set()
        self._steps = 0
        self.set_obstacles(obstacles or Obstacles())

    def set_obstacles(self, obstacles: Obstacles) -> None:
        """Change the room. A mapped floor, no higher than a voxel or so, is not an obstacle."""
        self._nearby = self._boxes = obstacles.boxes[obstacles.boxes[:, 1, 2] > 0.15]

    def inject(self, kind: str, name: str) -> None:
        """Give a drone a fault, from now on."""
        _check_kind(kind)
        drone = self.drones[name]
        if kind == "low-battery":
            drone.rest_voltage = _EMPTY_BATTERY
            return
        self._controlled[list(self.drones).index(name)] = False
        if kind == "drift":
            angle = self._random.uniform(0, math.tau)
            drone.airframe.drift = _DRIFT_SPEED * np.array([math.cos(angle), math.sin(angle), 0])
        else:
            (self.untracked if kind == "mocap-loss" else self.unreachable).add(name)

    def step(self, seconds: float = STEP) -> None:
        """Let at most one STEP pass."""
        for drone in self.drones.values():
            drone.step(seconds)
        self.now += seconds
        touching = self._find_touching()
        self.contacts += len(touching - self._touching)
        self._touching = touching

    def poses(self) -> dict[str, Point]:
        """Return one frame of motion capture, which leaves out the bodies that it has lost."""
        noise = self._random.normal(0, _POSE_NOISE, (len(self.drones), 3))
        return {
            name: tuple((drone.airframe.position + error).tolist())
            for (name, drone), error in zip(self.drones.items(), noise, strict=True)
            if name not in self.untracked
        }

    def _find_touching(self) -> set[tuple[int, int]]:
        """Return pairs of drones, and (drone, -1) for one at an obstacle."""
        centres = np.array([drone.airframe.position for drone in self.drones.values()])
        close = np.linalg.norm(centres[:, None] - centres, axis=2) < 2 * BODY_RADIUS
        pairs = np.argwhere(close & self._controlled[:, None]).tolist()
        touching = {(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]}

        boxes = self._boxes if self._steps % _NEARBY_STEPS == 0 else self._nearby
        self._steps += 1
        outside = np.maximum(boxes[:, 0] - centres[:, None], centres[:, None] - boxes[:, 1])
        distances = np.linalg.norm(np.maximum(outside, 0), axis=2)
        self._nearby = boxes[(distances < _NEARBY).any(axis=0)]
        struck = (distances < BODY_RADIUS).any(axis=1)
        for centre, radius in self.spheres:
            struck |= np.linalg.norm(centres - centre, axis=1) < radius + BODY_RADIUS
        return touching | {(int(index), -1) for index in np.flatnonzero(struck & self._controlled)}


def _check_kind(kind: str) -> None:
    if kind not in FAULT_KINDS:
        raise InputError(f"{kind!r} is not a fault to inject; choose from {', '.join(FAULT_KINDS)}")
