"""The forests and the paper's missions: from the user's folders, or else generated."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from benchmarks import scenes
from rbp_planner_ros.formats.maps import load_map
from rbp_planner_ros.formats.mission import load_mission
from rbp_planner_ros.model.errors import InputError
from rbp_planner_ros.model.mission import Mission
from rbp_planner_ros.model.obstacles import Obstacles

MAP_SUFFIXES = (".bt", ".ot", ".csv")


@dataclass(frozen=True)
class World:
    """A named map. A file is read on first use, by the process that uses it."""

    name: str
    source: Path | Obstacles

    @cached_property
    def obstacles(self) -> Obstacles:
        """The map's boxes."""
        return load_map(self.source) if isinstance(self.source, Path) else self.source


NO_MAP = World("no map", Obstacles())


def generated_forests(count: int) -> list[World]:
    """Return forests like the paper's."""
    return [World(f"seed {seed}", scenes.paper_forest(seed)) for seed in range(1, count + 1)]


def forests_in(folder: Path) -> list[World]:
    """Read a folder's maps that are named `map<N>`, in order, or all its maps if none is."""
    maps = sorted(path for path in folder.glob("*") if path.suffix.lower() in MAP_SUFFIXES)
    if not maps:
        raise InputError(f"{folder}: no folder with a map ({', '.join(MAP_SUFFIXES)}) in it")
    numbered = [path for path in maps if re.fullmatch(r"map\d+", path.stem)]
    chosen = sorted(numbered, key=lambda path: int(path.stem[3:])) or maps
    for path in chosen:
        load_map(path)  # a damaged map should end the run before it begins
    return [World(path.name, path.resolve()) for path in chosen]


def paper_mission(folder: Path | None, agents: int, radius: float) -> Mission:
    """Read `mission_<agents>agents_<radius in cm>.json`, or generate it with no folder."""
    if folder is None:
        return scenes.paper_mission(agents, radius)
    mission = load_mission(folder / f"mission_{agents}agents_{round(100 * radius)}.json")
    return replace(mission, bounds=mission.bounds or scenes.PAPER_BOUNDS)
