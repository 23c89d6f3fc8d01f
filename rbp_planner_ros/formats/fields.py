"""Typed values out of a parsed document, with every fault collected instead of the first."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Collection
from typing import Any

from rbp_planner_ros.formats.text import parse_number
from rbp_planner_ros.model.mission import Point
from rbp_planner_ros.model.validation import MAX_POINTS
from rbp_planner_ros.model.wording import quoted

_LIKE_A_LIMIT = re.compile(
    r"(^|[^a-z])(max|min($|[^a-z]|imum)|vel|acc($|[^a-z]|el)|[va]max|speed|radi[iu]|diam|down_?wash"
    r"|limit|bound|dimension|size|margin|clearance)"
)
_LIKE_A_HAZARD = re.compile(
    r"obstac|hazard|no.?fly|keep.?out|geofence|forbid|avoid|wall|octomap|^(maps?|obs|box(es)?|zones?)$"
)
_WITHOUT_EFFECT = ("name", "type", "cid", "speed", "nominal_velocity", "version", "$schema")


class Fields:
    """Reads values, noting `faults` and `ignored` keys. A number at fault is read as NaN."""

    def __init__(self) -> None:
        self.faults: list[str] = []
        self.ignored: dict[str, str] = {}

    def refuse(self, label: str, value: object, wanted: str) -> None:
        """Note that a value is not what it must be."""
        found = "missing" if value is None else quoted(value)
        self.faults.append(f"{label} is {found}; it must be {wanted}")

    def mapping(self, label: str, value: object, known: Collection[str]) -> dict[str, Any]:
        """Return the known keys of a mapping, whatever their case, and judge the others."""
        if not isinstance(value, dict):
            self.refuse(label, value, "a mapping of keys to values")
            return {}
        entries: dict[str, Any] = {}
        for written, entry in value.items():
            key = str(written).strip().lower()
            if key in entries:
                self.faults.append(f"{label}: duplicate key {quoted(key)}")
            elif key in known:
                entries[key] = entry
            else:
                self._judge_unknown(label, str(written), entry, known)
        return entries

    def items(self, label: str, value: object, most: int = MAX_POINTS) -> list[Any]:
        """Return a list; one that is missing or at fault is empty."""
        if isinstance(value, list) and len(value) > most:
            self.faults.append(f"{label} has {len(value):,} entries; the limit is {most:,}")
            return []
        if value is not None and not isinstance(value, list):
            self.refuse(label, value, "a list")
        return value if isinstance(value, list) else []

    def number(self, label: str, value: object) -> float:
        """Return a finite number."""
        number = parse_number(value)
        if number is None or not math.isfinite(number):
            self.refuse(label, value, "a finite number")
            return math.nan
        return number

    def positive(self, label: str, value: object) -> float:
        """Return a finite number above zero."""
        if (number := self.number(label, value)) <= 0:
            self.refuse(label, number, "above 0")
            return math.nan
        return number

    def numbers(self, label: str, value: object, *lengths: int) -> tuple[float, ...]:
        """Return a list of finite numbers that has one of the lengths."""
        if isinstance(value, list) and len(value) in lengths:
            parsed = (parse_number(entry) for entry in value)
            numbers = tuple(n for n in parsed if n is not None and math.isfinite(n))
            if len(numbers) == len(value):
                return numbers
        self.refuse(label, value, f"a list of {' or '.join(map(str, lengths))} finite numbers")
        return (math.nan,) * lengths[0]

    def point(self, label: str, value: object) -> Point:
        """Return [x, y, z]."""
        x, y, z = self.numbers(label, value, 3)
        return x, y, z

    def points(self, label: str, value: object) -> tuple[Point, ...]:
        """Return a list of points."""
        entries = enumerate(self.items(label, value), 1)
        return tuple(self.point(f"{label} point {number}", entry) for number, entry in entries)

    def flag(self, label: str, value: object) -> bool:
        """Return true or false; a missing flag is false."""
        word = str(value).lower()
        if value is not None and word not in ("true", "false"):
            self.refuse(label, value, "true or false")
        return word == "true"

    def _judge_unknown(
        self, label: str, written: str, value: object, known: Collection[str]
    ) -> None:
        key = written.strip().lower()[:100]
        weighty = [name for name in known if name not in _WITHOUT_EFFECT]
        close = difflib.get_close_matches(key, weighty, 1, 0.75)
        unknown = f"{label}: unknown key {quoted(written)}"
        if parse_number(key) is not None and value is None:
            self.faults.append(f"{unknown}; write a number with a decimal comma in quotes")
        elif value in (None, [], {}):
            self.ignored.setdefault(written, label)
        elif close:
            self.faults.append(f"{unknown}; did you mean {close[0]!r}?")
        elif _LIKE_A_HAZARD.search(key):
            self.faults.append(
                f"{unknown} seems to describe a hazard, which would not be avoided; "
                "put it in the map or in moving_obstacles"
            )
        elif _LIKE_A_LIMIT.search(key):
            self.faults.append(
                f"{unknown} looks like a limit, which would not be kept; "
                f"the keys here are {', '.join(weighty)}"
            )
        else:
            self.ignored.setdefault(written, label)
