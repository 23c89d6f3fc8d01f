"""Writes the HTML reports, and hands them what only the planner and the flight code know."""

from __future__ import annotations

import logging
import os
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from rbp_planner_ros.cli.console import say
from rbp_planner_ros.flight import images, player
from rbp_planner_ros.flight.course import Course
from rbp_planner_ros.flight.settings import Settings
from rbp_planner_ros.formats.atomic import check_writable, replace_files
from rbp_planner_ros.formats.maps import load_map
from rbp_planner_ros.formats.mission import read_mission
from rbp_planner_ros.formats.output import PLAN_FILE
from rbp_planner_ros.model.arrays import Floats
from rbp_planner_ros.model.errors import Cancelled, InputError, RbpError
from rbp_planner_ros.model.flight_log import FlightLog
from rbp_planner_ros.model.mission import Bounds, Mission
from rbp_planner_ros.model.obstacles import Obstacles
from rbp_planner_ros.model.plan import Plan
from rbp_planner_ros.model.wording import counted
from rbp_planner_ros.report.document import is_report
from rbp_planner_ros.report.pages import failure_page, plan_page
from rbp_planner_ros.report.verdict import MemoryFit

REPORT_FILE = "report.html"
CORRIDOR_AGENTS = 8
LARGE_MAP = 5000  # boxes; each agent's corridors index the map anew, so only one gets them
PACKED_AGENTS = 100  # Packing takes milliseconds for each agent.


def plan_report(plan: Plan) -> dict[str, bytes]:
    """Return a plan's report, as the `extra_files` of `write_output`."""
    return {REPORT_FILE: plan_page(plan, memory_fit(plan), _corridors(plan))}


def write_flight_report(plan: Plan, log: FlightLog, plan_path: Path, log_path: Path) -> str | None:
    """Write a flight's report beside its log, and in place of the plan's own. Return its path.

    The flight is over, so a report that cannot be written is a warning and None.
    """
    page = plan_page(plan, memory_fit(plan), _corridors(plan), log, Settings().tracking_limit)
    paths, latest = [log_path.with_suffix(".html")], plan_path.with_name(REPORT_FILE)
    if plan_path.name == PLAN_FILE and (is_report(latest) or not os.path.lexists(latest)):
        paths.append(latest)
    written = [path for path in paths if _write(path, page)]
    return str(written[-1]) if written else None


@contextmanager
def explaining(arguments: Namespace) -> Iterator[None]:
    """Draw a failure of `rbp plan` in the file that --explain names, if any, and raise it on."""
    path: Path | None = arguments.explain
    if path is None:
        yield
        return
    check_writable(path.parent)
    if os.path.lexists(path) and not (is_report(path) or _is_empty_file(path)):
        raise InputError(f"{path}: exists and is not a report; choose another file for --explain")
    try:
        yield
    except RbpError as error:
        if not isinstance(error, Cancelled):
            page = failure_page(error, *_readable_inputs(arguments))
            if _write(path, page):
                say(f"the failure is drawn in {path}")
        raise


def memory_fit(plan: Plan) -> MemoryFit:
    """Pack the plan as a flight through cflib would, and say how that went.

    Of a large swarm, only those are packed that go farthest from the origin, where precision is
    worst. All have the same number of pieces.
    """
    leg, agents = player.Leg("plan", Course.of(plan.trajectories)), plan.mission.agents
    farthest = (-abs(leg.course.points).max(axis=(1, 2, 3))).argsort()[:PACKED_AGENTS]
    rows = {agents[row].name: int(row) for row in farthest}
    pieces, room = counted(leg.course.pieces, "piece"), player.ARENA - player.SMALLEST_PART
    try:
        stop, packed = player.cut(leg, 0, room, rows, may_compress=True)
    except InputError:
        detail = "the drones' number formats cannot hold it; plan nearer to the origin"
        return MemoryFit("Does not fit", detail, whole=False)
    if stop < leg.course.pieces:
        detail = f"{pieces} are uploaded during the flight, if the radios keep up"
        return MemoryFit("Only in parts", detail, whole=False)
    largest = max(packed.values(), key=lambda image: len(image.data))
    form = "compressed" if largest.compressed else "uncompressed"
    detail = f"{len(largest.data):,} of {images.MEMORY_SIZE:,} bytes: {pieces}, {form}"
    if len(rows) < len(agents):
        detail += f"; tried for the {len(rows)} farthest agents"
    return MemoryFit("Fits", detail, whole=True)


def _corridors(plan: Plan) -> dict[int, Floats]:
    """Return the corridors of the agents that come nearest to something, and of the first few."""
    from rbp_planner_ros.planning.corridors.boxes import display_corridors

    names = [agent.name for agent in plan.mission.agents]
    extremes = filter(None, [plan.certificate.clearance_margin, plan.certificate.separation_ratio])
    nearest = [names.index(name) for extreme in extremes for name in extreme.agents]
    count = 1 if len(plan.obstacles.boxes) > LARGE_MAP else CORRIDOR_AGENTS
    chosen = list(dict.fromkeys([*nearest, *range(len(names))]))[:count]
    return {agent: display_corridors(plan, agent) for agent in sorted(chosen)}


def _readable_inputs(arguments: Namespace) -> tuple[Mission, Obstacles]:
    """Read as much of the mission and the map as can be read, without warning a second time."""
    mission, obstacles = Mission(()), Obstacles()
    logging.disable(logging.WARNING)
    try:
        with suppress(InputError):
            mission, _ = read_mission(arguments.mission)
        with suppress(InputError):
            if arguments.map is not None:
                obstacles = load_map(arguments.map, unknown=arguments.unknown)
    finally:
        logging.disable(logging.NOTSET)
    if arguments.bounds:
        x0, y0, z0, x1, y1, z1 = arguments.bounds
        mission = replace(mission, bounds=Bounds((x0, y0, z0), (x1, y1, z1)))
    return mission, obstacles


def _is_empty_file(path: Path) -> bool:
    return path.is_file() and path.stat().st_size == 0


def _write(path: Path, page: bytes) -> bool:
    try:
        replace_files(path.parent, {path.name: page})
    except InputError as error:
        say(f"{path.name} was not written: {error}")
        return False
    return True
