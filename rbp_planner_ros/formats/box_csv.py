"""Maps as a CSV of boxes: centre x, y, z, then size x, y, z, in metres."""

from __future__ import annotations

import logging
import re

import numpy as np

from rbp_planner_ros.formats.table import MAX_FAULTS, Row, read_columns, split_table
from rbp_planner_ros.formats.text import FilePath, parse_number
from rbp_planner_ros.model.arrays import Floats
from rbp_planner_ros.model.errors import InputError
from rbp_planner_ros.model.obstacles import Obstacles
from rbp_planner_ros.model.wording import quoted

COLUMNS = ("centre_x", "centre_y", "centre_z", "size_x", "size_y", "size_z")
MAX_BOXES = 1_000_000
MAX_EXTENT = 1e7

_PREFIXES = ("|c|p|centre|center|pos|position", "s|d|l|size|dim|scale|extent|length")
_HEADINGS = [
    re.compile(f"({prefix}){axis}m?|{axis}({prefix})m?") for prefix in _PREFIXES for axis in "xyz"
]
_OTHER_MEANING = re.compile(
    r"min|max|lower|upper|half|radius|yaw|roll|pitch|angle|rot|theta"
    r"|(?<![a-z])(cm|mm|ft|in)(?![a-z])|^[xyz]_?(lo|hi|[012])$"
)
_log = logging.getLogger(__name__)


def parse_boxes(text: str, path: FilePath) -> Obstacles:
    """Return the boxes of a table. A header that names the six columns may reorder them."""
    if text.count("\n") > 2 * MAX_BOXES:
        raise InputError(f"{path}: has more than {2 * MAX_BOXES:,} lines")
    headings, rows = split_table(text, path)
    if len(rows) > MAX_BOXES:
        raise InputError(f"{path}: has {len(rows):,} boxes; the limit is {MAX_BOXES:,}")
    header = next((row for row in reversed(headings) if _is_header(row)), None)
    named = _named_columns(header, path) if header else None
    if not rows:
        if not named:
            raise InputError(
                f"{path}: is empty or is not a map: no row has a box's six numbers, "
                f"and there is no header {','.join(COLUMNS)}"
            )
        _log.warning("%s has no boxes, so the map is empty.", path)
        return Obstacles()
    values = read_columns(rows, named or range(len(COLUMNS)), COLUMNS, path)
    faults = _range_faults(values, rows) + _width_faults(rows, header if named else None)
    if faults:
        raise InputError(*(f"{path}: {fault}" for fault in faults[:MAX_FAULTS]))
    centres, sizes = values[:, :3], values[:, 3:]
    return Obstacles(np.stack([centres - sizes / 2, centres + sizes / 2], axis=1))


def boxes_text(boxes: Floats) -> str:
    """Return boxes of shape (n, 2, 3) as a CSV, to the nanometre, under a commented header."""
    values = np.hstack([boxes.mean(axis=1), boxes[:, 1] - boxes[:, 0]]).round(9) + 0.0
    rows = (",".join(map(repr, row)) for row in values.tolist())
    return "\n".join(["# " + ",".join(COLUMNS), *rows, ""])


def _is_header(row: Row) -> bool:
    """Whether a heading names columns, and is not a title or a sentence."""
    return len(row.cells) >= len(COLUMNS) and all(len(cell.split()) < 4 for cell in row.cells)


def _named_columns(header: Row, path: FilePath) -> list[int] | None:
    """Return where the header puts the six columns, or None if it does not name them all."""
    for cell in header.cells:
        if _OTHER_MEANING.search(cell.lower()):
            raise InputError(
                f"{path}: line {header.line}: column {quoted(cell)} has no place in a box map, "
                "whose columns are centre x, y, z and size x, y, z, in metres"
            )
    words = [re.sub("[^a-z]", "", cell.lower()) for cell in header.cells]
    found = [[at for at, word in enumerate(words) if name.fullmatch(word)] for name in _HEADINGS]
    if all(len(places) == 1 for places in found):
        return [places[0] for places in found]
    if any(places and column not in places for column, places in enumerate(found)):
        raise InputError(
            f"{path}: line {header.line}: the header's columns are unclear; "
            f"name them {', '.join(COLUMNS)}"
        )
    return None


def _range_faults(values: Floats, rows: list[Row]) -> list[str]:
    least = np.repeat([-MAX_EXTENT, 0], 3)
    return [
        f"line {rows[row].line}: {COLUMNS[column]} = {values[row, column]:g} m; "
        f"it must be from {least[column]:g} to {MAX_EXTENT:g} m"
        for row, column in np.argwhere((values < least) | (values > MAX_EXTENT))[:MAX_FAULTS]
    ]


def _width_faults(rows: list[Row], header: Row | None) -> list[str]:
    """Refuse unnamed numbers: a rotation, or decimal commas in a comma-separated file."""
    width = len(header.cells if header else COLUMNS)
    return [
        f"line {line} has numbers past column {width}; a box is centre x, y, z and size x, y, z"
        for line, cells in rows
        if any(parse_number(cell) is not None for cell in cells[width:])
    ]
