"""The default detector: matched, anomaly and AR channels over a learnt background."""

import numpy as np

from specsentry.detect.ar import BACKGROUND_PULSES, ArChannel
from specsentry.events.alarm import Verdict
from specsentry.sensors.coverage import Notice
from specsentry.sensors.detector import Finding, Upkeep
from specsentry.sensors.history import TICK, History
from specsentry.sensors.pool import Pool, without_strays
from specsentry.sensors.settings import SensorSettings
from specsentry.sensors.setup import Layout
from specsentry.sensors.surface import Surface
from specsentry.sensors.surfaces import Surfaces, fit_to_learn
from specsentry.sensors.verdict import verdict_of
from specsentry.spectra.arrays import Bools, Floats, Ints

LEARN_EVERY = 4 * TICK
CHANGE_RUN = 2 * TICK  # a surface has changed when nearly all of this many pulses are strange
_NEARLY_ALL = 0.9
LONGEST_UNKNOWN = 1500  # pulses, after which an unknown that keeps coming is part of the surface
# Any strong residual correlates a little with some entry. To count for the entry, it must owe
# this share of its excess energy to it.
_LEAST_SHARE = 0.15
_NEAR_BEST = 0.7  # and it must match the entry about as well as it matches any
_CLEAR_OF_NOISE = 1.5  # sigmas past the threshold
_MANY_BINS = 0.02
_GONE = 0.25  # a pulse with less than this share of a deposit's usual amount does not have it


class FullDetector:
    def __init__(self, settings: SensorSettings, layout: Layout, history: History) -> None:
        self.settings, self.layout, self.history = settings, layout, history
        self.bins = len(layout.signatures.axis)
        self.ar_channel = ArChannel(self.bins)
        self.surfaces: Surfaces
        self.surface_since = 0
        # Rings beside the history's.
        self.scores = np.zeros((history.size, len(layout.signatures.names)), np.float32)
        self.rms, self.noise, self.anomaly, self.ar = np.zeros((4, history.size))
        self.anomalous, self.strange = np.zeros((2, history.size), np.bool_)
        self.pool = Pool(self.bins)
        self.pool_score = 0.0

    @property
    def surface(self) -> Surface:
        return self.surfaces.current

    @property
    def is_relearning(self) -> bool:
        return self.surfaces.collected is not None

    def warm_up(self, pulses: Floats, clipped: Bools) -> list[str]:
        pulses = fit_to_learn(pulses, clipped)
        self.surfaces = Surfaces(self.settings, self.layout, pulses)
        latest = pulses[-BACKGROUND_PULSES:].copy()
        self.surface.match(latest)
        self.ar_channel.warm_up(latest)
        return self.surface.remarks()

    def test(self, slots: slice) -> tuple[Floats, float]:
        pulses, clipped = self.history.pulses[slots], self.history.clipped[slots]
        if clipped.any():
            clipped &= self.surface.background.subspace.live
            for row in np.flatnonzero(clipped.any(axis=1)):
                self.surface.background.subspace.mend_clipped(pulses[row], clipped[row])
        best, crossed = self._match(slots, pulses)
        # Unlike the paper's, this background also follows AR crossings, so it cannot lock up.
        self.ar[slots] = ar = self.ar_channel.test(pulses, withheld=self.anomalous[slots])
        self.history.crossed[slots] = crossed | (ar > self.surface.channels.ar.value)
        return best, self.surface.channels.matched.value

    def _match(self, slots: slice | Ints, pulses: Floats) -> tuple[Floats, Bools]:
        matches, channels = self.surface.match(pulses), self.surface.channels
        self.scores[slots], self.rms[slots] = matches.scores, matches.rms
        self.noise[slots], self.anomaly[slots] = matches.noise, matches.anomaly
        self.anomalous[slots] = anomalous = matches.anomaly > channels.anomaly.value
        best = matches.scores.max(axis=1)
        return best, (best > channels.matched.value) | anomalous

    def examine(self, voters: Ints, window: Ints) -> Finding | None:
        count = self.settings.vote.count
        votes = self._votes(voters)
        lead = int(np.argmax((votes * (1000 + self.scores[voters])).sum(axis=0)))
        agreeing, anomalous = voters[votes[:, lead]], voters[self.anomalous[voters]]
        if len(agreeing):
            scores = self.scores[agreeing, lead]
            agreeing = agreeing[scores > self._least_score(float(np.median(scores)))]
        for slots in (agreeing, anomalous):
            if len(slots) < count:
                continue
            pool = self._pooled(Pool(self.bins), slots)
            verdict = self._verdict(pool)
            if verdict.chemicals:
                return Finding(slots, verdict)
            if verdict.unknown and slots is anomalous and not self.is_relearning:
                deposit = self._deposit(pool, slots, window)
                return Finding(deposit, verdict) if len(deposit) >= count else None
        return None

    def supports(self, slot: int, names: set[str]) -> bool:
        least = self._least_score(self.pool_score)
        if (
            self._votes(np.array([slot]))[0, self._entries(names)].any()
            and self.scores[slot].max() > least
        ):
            return True
        if not self.anomalous[slot] or not self.pool.count:
            return False
        along = self.history.pulses[slot] @ self._direction(self.pool) / self.rms[slot]
        return bool(along > 0 and along**2 >= _LEAST_SHARE * self._excess(np.array([slot]))[0])

    def judge(self, slots: Ints, afresh: bool) -> Verdict:
        self.pool = self._pooled(Pool(self.bins) if afresh else self.pool, slots)
        self.pool_score = float(np.median(self.scores[slots].max(axis=1)))
        return self._verdict(self.pool)

    def _least_score(self, usual: float) -> float:
        """Noise crosses for any entry now and then, and is no part of far stronger evidence."""
        return min(self.surface.channels.matched.value + _CLEAR_OF_NOISE, usual / 2)

    def _entries(self, names: set[str]) -> list[int]:
        return [j for j, name in enumerate(self.layout.signatures.names) if name in names]

    def _pooled(self, pool: Pool, slots: Ints) -> Pool:
        rms = self.rms[slots]
        pulses = without_strays(self.surface.background.subspace, self.history.pulses[slots], rms)
        return pool.add(pulses, rms, self.history.clipped[slots])

    def _verdict(self, pool: Pool) -> Verdict:
        subspace, texture = self.surface.background.subspace, self.surface.channels.texture
        explanation = pool.explain(subspace, self.settings.criterion, texture)
        return verdict_of(subspace.signatures, explanation, float(pool.mean.sum()), pool.count)

    def _excess(self, slots: Ints) -> Floats:
        """Residual energy beyond the usual, in the unit of a squared score."""
        beyond = (
            self.anomaly[slots] - self.surface.channels.texture
        ) / self.layout.signatures.line_bins
        excess: Floats = beyond * self.bins * (self.noise[slots] / self.rms[slots]) ** 2
        return excess

    def _votes(self, slots: Ints) -> Bools:
        """Pulses x entries: which entries each pulse has crossed for."""
        scores = self.scores[slots]
        owed = (scores * self.surface.spread) ** 2 >= _LEAST_SHARE * self._excess(slots)[:, None]
        leading = scores >= _NEAR_BEST * scores.max(axis=1, keepdims=True)
        votes: Bools = (scores > self.surface.channels.matched.value) & owed & leading
        return votes

    def _direction(self, pool: Pool) -> Floats:
        """The filter that measures, in a raw pulse, the length of the pool's residual."""
        subspace = self.surface.background.subspace
        residual = subspace.residuals(pool.mean)
        return residual * subspace.weights / max(float(np.linalg.norm(residual)), 1e-300)

    def _deposit(self, pool: Pool, slots: Ints, window: Ints) -> Ints:
        """The pulses with the pool's residual, if it comes and goes. A new surface only comes."""
        pulses = self.history.pulses[window]
        amounts = pulses @ self._direction(pool) / np.maximum(np.abs(pulses).sum(axis=1), 1e-35)
        voted = np.isin(window, slots)
        present = amounts > _GONE * np.median(amounts[voted])
        hits = np.flatnonzero(present & voted)
        if not len(hits) or np.count_nonzero(~present[hits[len(hits) // 4] :]) < 3:
            return slots[:0]
        return window[hits]

    def upkeep(self, names: set[str] | None, age: int) -> Upkeep:
        history, end = self.history, self.history.end
        latest = history.slots(end - TICK, end)
        self.strange[latest] = self.surface.strange(history.pulses[latest], self.anomaly[latest])
        run = history.slots(max(end - CHANGE_RUN, self.surface_since), end)
        has_left = len(run) == CHANGE_RUN and self._has_left_surface(run)
        if self.is_relearning:
            if has_left and (notices := self.surfaces.recall(history.pulses[run])):
                return self._arrive(notices, run)
            pulses = fit_to_learn(history.pulses[latest], history.clipped[latest])
            return Upkeep(self.surfaces.collect(pulses, names or set()))
        if has_left:
            return self._change("surface", "the surface has changed", run[self.strange[run]], names)
        if len(run) == CHANGE_RUN and self.surface.spill_has_ended(history.pulses[run]):
            return self._change("spill_ended", "the surface under a spill has appeared", run, None)
        if names == set() and age > LONGEST_UNKNOWN:
            cause = "an unknown has lasted so long that it is taken to be part of the surface"
            return self._change("lasting_unknown", cause, run, None)
        if end % LEARN_EVERY == 0 and len(run) == CHANGE_RUN:
            live = self.surface.background.subspace.live
            self._learn(history.slots(max(end - LEARN_EVERY, self.surface_since), end), names)
            if np.mean(live & ~self.surface.background.subspace.live) > _MANY_BINS:
                return self._change("dead_bins", "some bins have stopped responding", run, names)
        return Upkeep()

    def _has_left_surface(self, run: Ints) -> bool:
        if self.strange[run].mean() < _NEARLY_ALL:
            return False
        spill = self._verdict(self._pooled(Pool(self.bins), run[self.strange[run]][-TICK:]))
        return not spill.chemicals

    def _change(self, reason: str, cause: str, slots: Ints, names: set[str] | None) -> Upkeep:
        pulses = fit_to_learn(self.history.pulses[slots], self.history.clipped[slots])
        first, last = self.history.seq[slots[[0, -1]]].tolist()
        message = f"{cause}; until it is learnt, only library chemicals are looked for"
        changed = Notice("background.changed", reason, message, first, last)
        notices = self.surfaces.recall(pulses) if reason in ("surface", "spill_ended") else []
        return self._arrive(
            [changed, *(notices or self.surfaces.relearn(pulses, names or set()))], slots
        )

    def _arrive(self, notices: list[Notice], slots: Ints) -> Upkeep:
        """Test the first pulses of a surface again, now that there is a model for them."""
        pulses = self.history.pulses[slots]
        self.history.crossed[:] = False
        self.history.crossed[slots] = self._match(slots, pulses)[1]
        self.ar_channel.warm_up(pulses)
        self.surface_since, self.pool = self.history.end, Pool(self.bins)
        return Upkeep(notices, new_surface=True)

    def _learn(self, slots: Ints, names: set[str] | None) -> None:
        surface = self.surface
        fits = surface.channels.could_be_background(
            self.scores[slots].max(axis=1), self.anomaly[slots]
        )
        fits &= self.anomalous[slots] | ~self.strange[slots]
        if names is not None:
            fits &= ~self.anomalous[slots]
        slots = slots[fits]
        slots = fit_to_learn(slots, self.history.clipped[slots])
        if len(slots) < TICK:
            return
        in_alarm = self._entries(names or set())
        creeping = surface.learn(self.history.pulses[slots], self.noise[slots], in_alarm)
        if names is None and not creeping:
            surface.learn_thresholds(self.scores[slots], self.anomaly[slots], self.ar[slots])
