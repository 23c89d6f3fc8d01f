"""What the subcommands print: results on standard output, all else on standard error."""

from __future__ import annotations

import json
import math
import sys
import time
from typing import Any

QUIET_SECONDS = 2.0


def say(message: str) -> None:
    """Tell the user something that is not the result."""
    print(f"rbp: {message}", file=sys.stderr, flush=True)


def print_json(result: dict[str, Any]) -> None:
    """Print one object of strict JSON, in which a number that is not finite is null."""
    print(json.dumps(_plain(result), allow_nan=False))


class Progress:
    """A `progress` callback that prints a line every few seconds, so a short run stays silent."""

    def __init__(self) -> None:
        self._began = self._printed = time.monotonic()

    def __call__(self, stage: str, fraction: float) -> None:
        if (now := time.monotonic()) - self._printed >= QUIET_SECONDS:
            self._printed = now
            say(f"{now - self._began:.0f} s: {stage}, {fraction:.0%}")


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
