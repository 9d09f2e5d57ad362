"""Answers to drivers, held back while a driver that may never read them is in a burst.

Such a driver can close its socket with megabytes still on their way. An answer that reached it
then would reset the connection, and ZeroMQ would drop all that the station had not read yet.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

from specsentry.wire.messages import Answer

_PAUSE_S = 0.015  # this long without a message ends a burst
_LONGEST_S = 1.0  # a driver that never pauses is answered this often, unless it floods
_FLOOD_BYTES_PER_S = 2**21
_MOST_ERRORS = 50


@dataclass
class _Held:
    since: float
    heard: float
    size: int = 0
    errors: list[Answer] = field(default_factory=list)
    progress: dict[str | None, Answer] = field(default_factory=dict)


class Outbox:
    def __init__(self, send: Callable[[bytes, Answer], None]) -> None:
        self._send = send
        self._held: dict[bytes, _Held] = {}

    @property
    def is_holding(self) -> bool:
        return bool(self._held)

    def heard(self, peer: bytes, size: int) -> None:
        now = time.monotonic()
        held = self._held.setdefault(peer, _Held(now, now))
        held.heard, held.size = now, held.size + size

    def answer(self, peer: bytes, answer: Answer) -> None:
        held = self._held.get(peer)
        if held is None:
            self._send(peer, answer)
        elif answer.error is None:
            held.progress[answer.sensor] = answer
        elif len(held.errors) < _MOST_ERRORS:
            held.errors.append(answer)

    def release_due(self, drained_at: float) -> None:
        """A pause counts only until `drained_at`, when the socket last had nothing to read."""
        now = time.monotonic()
        for peer, held in list(self._held.items()):
            age = now - held.since
            trickles = age > _LONGEST_S and held.size < _FLOOD_BYTES_PER_S * age
            if drained_at - held.heard > _PAUSE_S or trickles:
                self.release(peer)

    def release(self, peer: bytes) -> None:
        if held := self._held.pop(peer, None):
            for answer in (*held.errors, *held.progress.values()):
                self._send(peer, answer)
