"""Maps from files, in any of the formats."""

from __future__ import annotations

from pathlib import Path

from rbp_planner_ros.formats import octomap
from rbp_planner_ros.formats.box_csv import parse_boxes
from rbp_planner_ros.formats.text import MAX_TEXT_BYTES, FilePath, decode_text, read_bytes
from rbp_planner_ros.model.errors import InputError, MapError
from rbp_planner_ros.model.obstacles import Obstacles

MAX_MAP_BYTES = 256 * 2**20

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")


def load_map(path: FilePath, *, unknown: str = "free") -> Obstacles:
    """Read an OctoMap (.bt, .ot) or a CSV of boxes. Raises MapError, which names the file.

    `unknown` says whether space that an OctoMap never observed is `free` or `blocked`.
    """
    octomap.check_unknown(unknown)
    is_table = Path(path).suffix.lower() in _TABLE_SUFFIXES
    try:
        content = read_bytes(path, MAX_TEXT_BYTES if is_table else MAX_MAP_BYTES)
        if octomap.is_octomap(content):
            return octomap.decode_file(content, unknown=unknown)
        if is_table:
            return parse_boxes(decode_text(content, path), path)
    except InputError as error:
        prefix = f"{path}: "
        raise MapError(*(prefix + fault.removeprefix(prefix) for fault in error.faults)) from None
    raise MapError(
        f"{path}: is not a map: an OctoMap begins with '# Octomap OcTree', "
        "and the name of a table of boxes ends in .csv"
    )
