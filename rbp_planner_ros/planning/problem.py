"""A mission and its map as the arrays that the stages work on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rbp_planner_ros.model.arrays import Flags, Floats
from rbp_planner_ros.model.mission import Mission, Point
from rbp_planner_ros.model.obstacles import Obstacles
from rbp_planner_ros.planning.geometry.box_index import BoxIndex, index_boxes

MAP_SURROUND = 1.0  # m of map kept beyond what any agent can touch


class Swarm(NamedTuple):
    """What kernels know of the N agents.

    radius, downwash, floor (the least height in cruise): shape (N,).
    limits: shape (N, 2, 3), speed then acceleration by axis.
    per_axis: shape (N, 2); where False, the limit is on the norm and its three values are equal.
    bounds: shape (2, 3), on the centres.
    """

    radius: Floats
    downwash: Floats
    floor: Floats
    limits: Floats
    per_axis: Flags
    bounds: Floats


@dataclass(frozen=True, eq=False)
class Problem:
    """One flight from rest to rest. `stops[i]`, shape (k, 3), is agent i's start, vias and goal."""

    names: tuple[str, ...]
    swarm: Swarm
    stops: tuple[Floats, ...]
    index: BoxIndex

    @property
    def movable(self) -> Floats:
        """1 for each axis along which the bounds leave room, else 0."""
        return (self.swarm.bounds[0] < self.swarm.bounds[1]).astype(np.float64)

    def starting_at(self, starts: Floats) -> Problem:
        """Return the same problem from other starts, shape (N, 3)."""
        pairs = zip(starts, self.stops, strict=True)
        return replace(self, stops=tuple(np.vstack([start, old[1:]]) for start, old in pairs))

    def stop(self, agent: int, which: int) -> Point:
        """Return one of an agent's stops as a plain point."""
        x, y, z = self.stops[agent][which].tolist()
        return x, y, z


def build_problem(mission: Mission, obstacles: Obstacles) -> Problem:
    """Gather a valid mission with bounds. An agent with no goal yet stays at its start."""
    agents, bounds = mission.agents, mission.bounds
    if bounds is None:
        raise ValueError("the mission's bounds must be chosen first")
    limits = [limit for agent in agents for limit in (agent.max_vel, agent.max_acc)]
    per_axis = [np.ndim(limit) > 0 for limit in limits]
    by_axis = [
        limit if axes else (limit,) * 3 for limit, axes in zip(limits, per_axis, strict=True)
    ]
    swarm = Swarm(
        radius=np.array([agent.radius for agent in agents], np.float64),
        downwash=np.array([agent.downwash for agent in agents], np.float64),
        floor=np.array([bounds.cruise_floor(agent.radius) for agent in agents], np.float64),
        limits=np.array(by_axis, np.float64).reshape(-1, 2, 3),
        per_axis=np.array(per_axis).reshape(-1, 2),
        bounds=np.array([bounds.lower, bounds.upper], np.float64),
    )
    stops = tuple(
        np.array(
            [agent.start, *agent.via, agent.start if agent.goal is None else agent.goal], float
        )
        for agent in agents
    )
    surround = (swarm.radius.max() + MAP_SURROUND) * np.array([[-1.0], [1.0]])
    index = index_boxes(obstacles.boxes, swarm.bounds + surround)
    return Problem(tuple(agent.name for agent in agents), swarm, stops, index)
