"""How often a sensor cries wolf, on its own recording and on a long drive made from it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import gammaincinv

from specsentry.events.wording import summary
from specsentry.sensors.pipeline import CROSSED, Pipeline
from specsentry.spectra.arrays import Floats
from specsentry.spectra.pulses import Pulses


@dataclass
class FalseAlarms:
    """Counts over the pulses that were tested, taken to come at `rate_hz`."""

    rate_hz: float
    pulses: int = 0
    crossings: int = 0
    alarms: int = 0
    changes: int = 0
    first_alarms: list[str] = field(default_factory=list)

    @property
    def hours(self) -> float:
        return self.pulses / self.rate_hz / 3600

    def interval(self) -> tuple[float, float]:
        """The exact 95 % Poisson interval of the alarms an hour."""
        low = gammaincinv(self.alarms, 0.025) if self.alarms else 0.0
        return float(low / self.hours), float(gammaincinv(self.alarms + 1, 0.975) / self.hours)


def count_false_alarms(
    pipeline: Pipeline,
    stretches: Iterable[Floats],
    hours: float = np.inf,
    on_pulses: Callable[[int], None] = lambda count: None,
) -> FalseAlarms:
    """Run clean stretches through the pipeline, until they end or these hours are tested."""
    counts, seq = FalseAlarms(pipeline.settings.rate_hz), 0
    for stretch in stretches:
        table = np.full((len(stretch), 3), np.nan)
        times = (seq + np.arange(len(stretch))) / counts.rate_hz
        events = pipeline.process(Pulses(seq, times, stretch), table)
        types = [event.type for event in events]
        raised = [summary(event.model_dump()) for event in events if event.type == "alarm.raised"]
        counts.first_alarms = (counts.first_alarms + raised)[:5]
        seq += len(stretch)
        counts.pulses += int(np.isfinite(table[:, CROSSED]).sum())
        counts.crossings += int(np.nansum(table[:, CROSSED]))
        counts.alarms += types.count("alarm.raised")
        counts.changes += types.count("background.changed")
        on_pulses(len(stretch))
        # By pulses sent too, so that a drive that the pipeline rejects still ends.
        if (
            counts.hours >= hours
            or seq > 2 * hours * 3600 * counts.rate_hz + 10 * pipeline.settings.warmup
        ):
            break
    return counts
