"""Time as the flight code sees it, so that a simulation can set the pace."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Protocol, TypeVar

Result = TypeVar("Result")


class Clock(Protocol):
    """Seconds from any origin. Bridges that fly together must share it."""

    def now(self) -> float:
        """Return the time."""

    def sleep(self, seconds: float) -> None:
        """Let about this much time pass."""

    def in_background(self, work: Callable[[], Result]) -> Future[Result]:
        """Do slow work while time goes on."""


class SystemClock:
    """Real time, read from `now`."""

    def __init__(self, now: Callable[[], float] = time.monotonic) -> None:
        self._now = now

    def now(self) -> float:
        """Return the time."""
        return self._now()

    def sleep(self, seconds: float) -> None:
        """Let about this much time pass."""
        time.sleep(max(seconds, 0.0))

    def in_background(self, work: Callable[[], Result]) -> Future[Result]:
        """Do slow work in a thread that cannot keep the process alive."""
        future: Future[Result] = Future()

        def run() -> None:
            try:
                future.set_result(work())
            except Exception as error:
                future.set_exception(error)

        threading.Thread(target=run, daemon=True).start()
        return future
