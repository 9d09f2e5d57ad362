"""One sensor at the station: its queue, its pipeline, and its place in the journal."""

import time
from dataclasses import asdict

import numpy as np
import structlog

from specsentry.events.alarm import Alarm
from specsentry.events.models import CoverageEvent, Event, rfc3339
from specsentry.sensors.coverage import Notice
from specsentry.sensors.pipeline import Pipeline
from specsentry.sensors.setup import SensorSetup
from specsentry.spectra.pulses import Pulses
from specsentry.station.checkpoints import Checkpoint, Progress
from specsentry.station.intake import Intake
from specsentry.station.journal import Journal
from specsentry.station.recorder import Recorder
from specsentry.station.ring import Axis, Loss, RunStart, Span
from specsentry.station.store import Mark

NEVER_HEARD_S = 30.0
_REFUSALS_TO_FAULT = 10

log = structlog.get_logger()


class Feed:
    """`processed` is the next pulse of `run` for the pipeline.

    After a crash the pipeline is older than the journal. Until it reaches the journal's `mark` its
    events have been told already, and are dropped. At the mark, the journal's open alarm prevails.
    """

    def __init__(
        self, sensor: str, setup: SensorSetup, journal: Journal, recorder: Recorder | None
    ) -> None:
        self.sensor, self.setup, self.journal, self.recorder = sensor, setup, journal, recorder
        self.intake = Intake(sensor, setup)
        self.pipeline: Pipeline | None = None
        self.axis: Axis | None = None
        self.run: str | None = None
        self.earlier_runs: list[str] = []
        self.processed = 0
        self.ended = False
        self.mark: Mark | None = journal.marks.get(sensor, Mark("", 0))
        self.heard = time.monotonic()
        self.silent = False
        self.refusals = 0  # in a row
        self.refused: str | None = None  # the fault that they were told as
        self._fault: Notice | None = None
        self.changes = 0  # grows with anything that a checkpoint would keep
        self.has_news = False  # an event since the last checkpoint

    @property
    def state(self) -> str:
        if self.refused:
            return "fault"
        if self.silent or self.pipeline is None:
            return "silent"
        return self.pipeline.state

    def resume(self, checkpoint: Checkpoint) -> None:
        progress, intake = checkpoint.progress, self.intake
        self.pipeline = checkpoint.pipeline(self.setup)
        self.axis = Axis(
            progress.axis_id, checkpoint.axis, progress.axis_unit, self.pipeline.layout
        )
        intake.axes[progress.axis_id] = self.axis
        self.run = intake.run = progress.run
        self.earlier_runs = intake.earlier_runs = progress.earlier_runs
        self.processed = intake.expected = progress.pulse
        self.ended = intake.ended = progress.ended
        intake.latest_time, self.silent = progress.latest_time, progress.silent
        alarm = self.pipeline.episodes.alarm
        if alarm and self.journal.latest_of(alarm.alarm_id) is None:  # the journal was replaced
            self._agree_with_journal(self.pipeline)

    def progress(self) -> Progress:
        assert self.axis is not None
        return Progress(
            sensor=self.sensor,
            run=self.run or "",
            pulse=self.processed,
            ended=self.ended,
            earlier_runs=self.earlier_runs,
            latest_time=self.intake.latest_time,
            silent=self.silent,
            axis_id=self.axis.id,
            axis_unit=self.axis.unit,
        )

    def work(self, most_pulses: int) -> None:
        """Deal with the first item in the queue, or the start of it."""
        queue = self.intake.queue
        item = queue.items[0]
        self.changes += 1
        if isinstance(item, Span):
            self._use_axis(item.axis)
            self._catch_up()
            if self.mark and self.mark.run == self.run:
                most_pulses = min(most_pulses, max(self.mark.pulse - self.processed, 1))
            self._process(item.axis, queue.take(most_pulses))
            self._tell_fault()
            return
        queue.items.popleft()
        if isinstance(item, RunStart):
            self._start_run(item)
        elif isinstance(item, Loss):
            self._lose(item)
        else:
            self._catch_up()
            told, self.ended = self.ended, True
            self._tell(self.pipeline.finish() if self.pipeline and not told else [])

    def note_refusal(self, code: str, message: str) -> None:
        """A sensor that sends only what cannot be used is not being watched."""
        self.refusals += 1
        if self.refusals >= _REFUSALS_TO_FAULT or (self.run is None and code != "axis_unknown"):
            self._fault = Notice("sensor.fault", code, f"not watching: {message}")
            self._tell_fault()

    def note_new_pulses(self) -> None:
        self.refusals, self._fault = 0, None

    def _tell_fault(self) -> None:
        """Only after the pulses that came before it, whose events would seem to end it."""
        if self._fault and not (self.refused or self.intake.queue.pulses):
            self.refused = self._fault.reason
            self.announce(self._fault)

    def check_silence(self, now: float) -> None:
        limit = self.setup.settings.silence_s
        if self.run is None:
            limit = max(limit, NEVER_HEARD_S)
        if self.silent or self.refused or self.intake.queue.items or now - self.heard < limit:
            return
        self.silent = True
        self.changes += 1
        if self.pipeline and not self._is_replaying():
            self._tell(self.pipeline.tell_losses())
        reason, cause = "quiet", f"no new pulse for {now - self.heard:.0f} s; check the driver"
        if self.ended:
            reason, cause = "ended", "its driver has ended its run; start it to go on"
        elif self.run is None:
            reason, cause = (
                "never_heard",
                "it has sent nothing since the station started; check the driver",
            )
        self.announce(Notice("sensor.silent", reason, f"not watching: {cause}"))

    def announce(self, notice: Notice) -> None:
        """Tell of something that the station saw, and not the pipeline."""
        now, run = rfc3339(time.time()), self.run or ""
        self.has_news = True
        self.journal.append(
            [CoverageEvent(sensor=self.sensor, run=run, time=now, **asdict(notice))]
        )

    def _process(self, axis: Axis, pulses: Pulses) -> None:
        assert self.pipeline is not None
        self.heard = time.monotonic()
        if (self.silent or self.refused) and self.pipeline.state in ("watching", "relearning"):
            self.announce(
                Notice("sensor.ready", "resumed", "watching again", last_pulse=pulses.seq)
            )
        self.silent, self.refused = False, None
        replaying, rejected = self._is_replaying(), self.pipeline.coverage.rejections
        try:
            events = self.pipeline.process(pulses)
        except Exception as error:  # one sensor's surprise must not stop the others
            log.exception("a pipeline failed", sensor=self.sensor)
            message = f"the pipeline failed ({error!r}) and is warming up again; please report this"
            self.announce(Notice("sensor.fault", "internal_error", message, pulses.seq))
            self._new_pipeline(axis)
            events, rejected = [], 0
        rejected = self.pipeline.coverage.rejections - rejected
        self.intake.counts.update(processed=len(pulses) - rejected, rejected=rejected)
        self.processed, self.ended = pulses.seq + len(pulses), False
        if self.recorder:
            in_alarm = self.pipeline.episodes.alarm is not None
            self.recorder.record(
                self.sensor, self.run or "", axis, pulses, in_alarm, self.setup.settings
            )
        if not replaying:
            self._tell(events)

    def _start_run(self, start: RunStart) -> None:
        if self.pipeline and not self._is_replaying():
            self._tell(self.pipeline.tell_losses())
        if self.run is not None:
            self.earlier_runs = self.intake.earlier_runs
        self.run, self.processed, self.ended = start.run, start.seq, False
        self.has_news = True
        if self.pipeline:  # what was learnt still holds, and an open alarm stays open
            self.pipeline.episodes.run = start.run

    def _lose(self, loss: Loss) -> None:
        first, count = loss.seq, loss.count
        if loss.skips:
            if self.mark and self.mark.run == self.run and self.mark.pulse > first:
                # These were tested before the crash.
                first, count = self.mark.pulse, min(count, loss.stop - self.mark.pulse)
            self.processed = max(self.processed, loss.stop)
        if self.pipeline and count > 0:
            self._catch_up()
            self._tell(self.pipeline.lose(loss.cause, first, count, loss.time))

    def _use_axis(self, axis: Axis) -> None:
        if self.axis is None or not np.array_equal(axis.values, self.axis.values):
            if self.pipeline:
                self._tell(self.pipeline.tell_losses())
                message = "the axis has changed: nothing is looked for until a new warm-up is over"
                self.announce(Notice("background.changed", "axis", message, self.processed))
            self._new_pipeline(axis)
        self.axis = axis

    def _new_pipeline(self, axis: Axis) -> None:
        self.pipeline = Pipeline(self.setup.settings, axis.layout, self.sensor, self.run or "")
        if not self._is_replaying():
            self._agree_with_journal(self.pipeline)

    def _is_replaying(self) -> bool:
        mark = self.mark
        return mark is not None and mark.run == self.run and self.processed < mark.pulse

    def _catch_up(self) -> None:
        if self.mark is None or self.pipeline is None or self._is_replaying():
            return
        if (
            self.mark.ended
            and not self.ended
            and (self.mark.run, self.mark.pulse) == (self.run, self.processed)
        ):
            self.pipeline.finish()
            self.ended = True
        self.mark = None
        self._agree_with_journal(self.pipeline)

    def _agree_with_journal(self, pipeline: Pipeline) -> None:
        told, held = self.journal.open_alarm_of(self.sensor), pipeline.episodes.alarm
        if told and not (held and held.alarm_id == told.alarm_id):
            pipeline.episodes.adopt(Alarm.told_in(told))
        elif held and not told:
            if self.journal.latest_of(held.alarm_id):  # it has been cleared since
                pipeline.episodes.adopt(None)
            else:
                self._tell([held.tell("alarm.raised", pipeline.time)])

    def _tell(self, events: list[Event]) -> None:
        if events:
            self.has_news = True
            self.journal.append(
                events, {self.sensor: Mark(self.run or "", self.processed, self.ended)}
            )
