"""When a sensor is checkpointed, and how far that makes its pulses safe to forget."""

import time
from concurrent.futures import Future

from specsentry.station.checkpoints import Checkpoints, Progress
from specsentry.station.feed import Feed

EVERY_S = 10.0
EVERY_PULSES = 2500
_LEAST_APART_S = 0.25


class Saver:
    """`saved` is the progress in the latest checkpoint on disk."""

    def __init__(self, feed: Feed, checkpoints: Checkpoints) -> None:
        self.feed, self.checkpoints = feed, checkpoints
        self.saved: Progress | None = feed.progress() if feed.axis else None
        self.asked = False
        self._writing: tuple[Future[None], Progress] | None = None
        self._changes, self._started = feed.changes, time.monotonic()

    @property
    def is_busy(self) -> bool:
        return self._writing is not None

    def is_wanted(self) -> bool:
        return self.is_busy or (
            self._changes != self.feed.changes and (self.asked or self.feed.has_news)
        )

    def poll(self, now: float, force: bool = False) -> bool:
        """Start a checkpoint if one is due. True if one has just been written. Raises OSError."""
        if self._writing:
            future, progress = self._writing
            if not (force or future.done()):
                return False
            self._writing = None
            try:
                future.result()
            except OSError:
                self._changes = -1
                raise
            self.saved = progress
            if not force:
                return True
        feed = self.feed
        # A checkpoint lets the sender forget, so the events before it must be on disk first.
        if self._changes == feed.changes or not (
            feed.pipeline and feed.axis and feed.journal.is_durable
        ):
            return False
        urgent = (
            feed.has_news
            or (self.asked and not feed.intake.queue.items)
            or feed.processed - (self.saved.pulse if self.saved else 0) >= EVERY_PULSES
        )
        if force or now - self._started >= (_LEAST_APART_S if urgent else EVERY_S):
            progress = feed.progress()
            self._writing = (
                self.checkpoints.save(progress, feed.axis.values, feed.pipeline),
                progress,
            )
            self._changes, self._started, feed.has_news = feed.changes, now, False
            self.asked = self.asked and bool(feed.intake.queue.items)
        return False
