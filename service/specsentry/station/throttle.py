"""Error logs that a flood cannot fill the disk with."""

import time

import structlog

_PERIOD_S = 10.0
_LINES_PER_PERIOD = 30

log = structlog.get_logger()


class ThrottledLog:
    """In each period, one line on a subject and a few dozen in all. The rest are counted."""

    def __init__(self) -> None:
        self._subjects: set[object] = set()
        self._since = time.monotonic()
        self._dropped = 0

    def warning(self, subject: object, message: str, **fields: object) -> None:
        self.roll_over()
        if subject in self._subjects or len(self._subjects) >= _LINES_PER_PERIOD:
            self._dropped += 1
            return
        self._subjects.add(subject)
        log.warning(message, **fields)

    def roll_over(self) -> None:
        if time.monotonic() - self._since < _PERIOD_S:
            return
        if self._dropped:
            log.warning("more of the same were not logged", count=self._dropped)
        self._subjects, self._since, self._dropped = set(), time.monotonic(), 0
