"""How numbers, points and users' text appear in messages."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable, Sequence

_BRIEF = reprlib.Repr()
_BRIEF.maxlevel, _BRIEF.maxlist, _BRIEF.maxstring = 2, 10, 80


def point_text(point: Iterable[float]) -> str:
    """Return a point such as `(1.5, 0, 2.25)`, to a tenth of a millimetre."""
    return f"({', '.join(f'{round(float(value), 4) + 0.0:.10g}' for value in point)})"


def quoted(value: object) -> str:
    """Return a user's value, cut short and with control characters escaped."""
    return _BRIEF.repr(value)


def counted(count: int, noun: str) -> str:
    """Return `1 agent` or `2 agents`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str]) -> str:
    """Return names as "a, b and c"; of many, only the first few."""
    shown = [*names] if len(names) <= 8 else [*names[:7], f"{len(names) - 7} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
