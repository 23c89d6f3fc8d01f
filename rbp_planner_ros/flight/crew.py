"""How the bridges that share one swarm keep each other informed.

Each bridge posts notes, which it repeats until every other has them, in order. The first living
bridge by name leads: where all must do the same, it decides and posts the decision. A bridge
that flies alone is a crew of one, and takes the same steps.
"""

from __future__ import annotations

import json
import math
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

VERSION = 1

_HEARTBEAT = 0.05  # s
_LATENCY = 0.15  # s allowed for a decision to reach every bridge


@dataclass(frozen=True)
class Peers:
    """This bridge's `name`, the `others`, and a way to `send` a text to them that may lose some."""

    name: str
    others: tuple[str, ...]
    send: Callable[[str], None]

    def tell(self, **message: object) -> None:
        """Send a message."""
        self.send(json.dumps({"version": VERSION, "bridge": self.name, **message}))

    def read(self, text: str) -> dict[str, Any] | None:
        """Return a message if it is from one of the others and of our version."""
        try:
            message = json.loads(text)
            fits = message["version"] == VERSION and message["bridge"] in self.others
        except (ValueError, TypeError, KeyError, RecursionError):
            return None
        return message if fits else None


@dataclass
class _Member:
    flight: str = ""
    notes: dict[str, Any] = field(default_factory=dict)
    heard: float = math.inf
    has_of_mine: int = 0
    gone: bool = False


class Crew:
    """The notes of one flight. Only `inbox` may be touched from other threads."""

    def __init__(self, peers: Peers | None, timeout: float) -> None:
        self.inbox: deque[dict[str, Any]] = deque(maxlen=1000)
        self.name = peers.name if peers else ""
        self._peers, self._timeout = peers, timeout
        self._me = _Member(uuid.uuid4().hex)
        self._others = {name: _Member() for name in (peers.others if peers else ())}
        self._others.pop(self.name, None)
        self._members = dict(sorted({**self._others, self.name: self._me}.items()))
        self._send_due = -math.inf

    @property
    def latency(self) -> float:
        """Seconds between a decision and the earliest time that it may name."""
        return _LATENCY if self._others else 0.0

    @property
    def leads(self) -> bool:
        """Whether this bridge decides."""
        return next(name for name, each in self._members.items() if not each.gone) == self.name

    @property
    def unheard(self) -> list[str]:
        """The bridges that have not joined this flight."""
        return [name for name, member in self._others.items() if not member.flight]

    @property
    def delivered(self) -> bool:
        """Whether every bridge that still listens has all of our notes."""
        listening = (each for each in self._others.values() if each.flight and not each.gone)
        return all(each.has_of_mine == len(self._me.notes) for each in listening)

    def post(self, key: str, value: object = True) -> None:
        """Tell everyone. A key keeps its first value, which must be fit for JSON."""
        if key not in self._me.notes:
            self._me.notes[key] = value
            self._send_due = -math.inf

    def notes(self, key: str) -> dict[str, Any]:
        """Return what each bridge has posted under a key, the leader's first."""
        return {name: each.notes[key] for name, each in self._members.items() if key in each.notes}

    def decision(self, key: str) -> Any:
        """Return what was decided under a key; None until then."""
        return next(iter(self.notes(key).values()), None)

    def all_posted(self, key: str) -> bool:
        """Return whether every living bridge has posted a key."""
        return all(each.gone or key in each.notes for each in self._members.values())

    def under(self, prefix: str) -> Iterator[tuple[str, Any]]:
        """Yield everyone's notes whose keys begin so, each under a name of its own."""
        for name, member in self._members.items():
            for key, value in member.notes.items():
                if key.startswith(prefix):
                    yield f"{name}/{key}", value

    def exchange(self, now: float) -> dict[str, float]:
        """Read and send. Return the bridges newly found silent, and when each was last heard."""
        while self.inbox:
            self._take(self.inbox.popleft(), now)
        if self._peers and self._others and now >= self._send_due:
            self._send_due = now + _HEARTBEAT
            listening = [each for each in self._others.values() if not each.gone]
            first = min((each.has_of_mine for each in listening), default=0)
            self._peers.tell(
                flight=self._me.flight,
                first=first,
                notes=list(self._me.notes.items())[first:],
                have={name: [each.flight, len(each.notes)] for name, each in self._others.items()},
            )
        silent = {}
        for name, member in self._others.items():
            if not member.gone and now - member.heard > self._timeout:
                member.gone = True
                silent[name] = member.heard
        return silent

    def leave(self) -> None:
        """Say that this bridge's flight is over, so that its silence is no fault."""
        self.post("left")

    def _take(self, message: dict[str, Any], now: float) -> None:
        member = self._others[message["bridge"]]
        try:
            flight, first, notes = message["flight"], int(message["first"]), dict(message["notes"])
            paired_with, has_of_mine = message["have"][self.name]
        except (ValueError, TypeError, KeyError):
            return
        # Anything else is left over from another flight.
        if member.flight in ("", flight) and paired_with in ("", self._me.flight):
            member.flight, member.heard = flight, now
            member.has_of_mine = max(member.has_of_mine, has_of_mine)
            if first <= len(member.notes) and not member.gone:
                member.notes.update(notes)
                member.gone = "left" in member.notes
