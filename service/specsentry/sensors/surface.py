"""All that the full detector knows about one surface."""

import numpy as np

from specsentry.detect.ar import ArChannel
from specsentry.detect.background import MEMORY, Background
from specsentry.detect.budget import block_rate
from specsentry.detect.channels import Channels
from specsentry.detect.screen import BANDS
from specsentry.detect.subspace import Matches, bare_subspace
from specsentry.sensors.cleansing import absorbed_shares, cleanse, spill_share, subtract
from specsentry.sensors.pool import Pool, target_entries
from specsentry.sensors.settings import SensorSettings
from specsentry.sensors.setup import Layout
from specsentry.spectra.arrays import Bools, Floats

_FOLDS = 4
# An outline is strange at this many times the usual distance, and never nearer than the floor.
_STRANGE, _STRANGE_FLOOR = 3.0, 0.08
_POOLED_SIGMAS = 5.0
_WILD_ANOMALY = 6.0


class Surface:
    """`spread` is each entry's score on clean pulses, in sigmas. `anchor` is an earlier model,
    against which a chemical that creeps in too slowly for the current one still shows."""

    def __init__(
        self, settings: SensorSettings, layout: Layout, pulses: Floats, expected: set[str]
    ) -> None:
        self.layout, self.criterion = layout, settings.criterion
        cleansed = cleanse(layout, pulses, settings.criterion, expected)
        self.background = cleansed.background
        self.patches, self.spills = cleansed.patches, cleansed.spills
        self.spill_share = cleansed.spill_share
        self.anchor = self.background.subspace

        cleaned, scores, anomaly = _held_out(layout, cleansed.pulses)
        ordinary = anomaly < _WILD_ANOMALY * np.median(anomaly)
        cleaned, scores, anomaly = cleaned[ordinary], scores[ordinary], anomaly[ordinary]
        self.mean_square: Floats = np.ones(scores.shape[1])
        self.spread: Floats = np.ones(scores.shape[1], np.float32)
        self._learn_spread(scores, len(scores) / (len(scores) + 50))
        vote = settings.vote
        chance = block_rate(settings.false_alarms_per_hour, settings.rate_hz, vote.step)
        freedom = max(int(self.anchor.live.sum()) - len(self.anchor.basis), 1)
        self.channels = Channels(chance, vote.block, vote.count, freedom)
        ar = ArChannel(cleaned.shape[1]).warm_up(cleaned)
        self.channels.learn((scores / self.spread).max(axis=1), anomaly, ar)

        outlines = _outlines(cleaned)
        self.outline: Floats = outlines.mean(axis=0)
        self.outline_reach = float(
            np.quantile(np.linalg.norm(outlines - self.outline, axis=1), 0.9)
        )

    def match(self, pulses: Floats) -> Matches:
        """Scores are in units of their own clean spread. Spikes are taken out in place."""
        matches = self.background.subspace.match(pulses, self.layout.narrow)
        np.divide(matches.scores, self.spread, out=matches.scores)
        return matches

    def strange(self, pulses: Floats, anomaly: Floats) -> Bools:
        """Pulses that do not look like this surface, in their lines or in their outline."""
        distance = np.linalg.norm(_outlines(pulses) - self.outline, axis=1)
        reach = max(_STRANGE * self.outline_reach, _STRANGE_FLOOR)
        strange: Bools = (anomaly > self.channels.anomaly.value) | (distance > reach)
        return strange

    def spill_has_ended(self, pulses: Floats) -> bool:
        """The background under a spill was a guess, to be learnt again once it can be seen."""
        if not self.spills:
            return False
        weights = self.background.subspace.weights
        bare = bare_subspace(self.layout.signatures, self.layout.reference, weights)
        return spill_share(bare, pulses, self.spills) < 0.3 * self.spill_share

    def learn(self, pulses: Floats, noise: Floats, in_alarm: list[int]) -> bool:
        """Follow the surface's drift, less any library chemical. Says if one was creeping in."""
        creeping = self._creeping(pulses, noise)
        if creeping:
            pulses = subtract(self.anchor, pulses, creeping)
        if others := [entry for entry in in_alarm if entry not in creeping]:
            pulses = subtract(self.background.subspace, pulses, others)
        self.background.learn(pulses, noise)
        outlines = _outlines(pulses)
        share = min(4 * len(pulses) / MEMORY, 1.0)
        reach = float(np.quantile(np.linalg.norm(outlines - self.outline, axis=1), 0.9))
        self.outline_reach += share * (reach - self.outline_reach)
        self.outline = self.outline + share * (outlines.mean(axis=0) - self.outline)
        return bool(creeping)

    def learn_thresholds(self, scores: Floats, anomaly: Floats, ar: Floats) -> None:
        self.channels.learn(scores.max(axis=1), anomaly, ar)
        self._learn_spread(scores * self.spread, len(scores) / min(self.background.pulses, MEMORY))

    def remarks(self) -> list[str]:
        names = self.layout.signatures.names
        masked = np.flatnonzero(absorbed_shares(self.background) > 0.75).tolist()
        kinds = {
            "seen while learning, and left out of the background": self.patches,
            "present throughout, and left out of the background": self.spills,
            "so like this background that sensitivity is halved or worse": masked,
        }
        remarks = [
            f"{kind}: {', '.join(dict.fromkeys(names[entry] for entry in entries))}"
            for kind, entries in kinds.items()
            if entries
        ]
        if len(dead := self.layout.signatures.axis[~self.background.subspace.live]):
            span = f"from {dead[0]:.0f} to {dead[-1]:.0f} 1/cm"
            remarks.append(
                f"{len(dead)} bins {span} do not respond and are left out: check the detector"
            )
        return remarks

    def _learn_spread(self, scores: Floats, share: float) -> None:
        squares = np.mean(np.minimum(scores**2, 16), axis=0)
        self.mean_square = self.mean_square + min(share, 1.0) * (squares - self.mean_square)
        # Bounded, so that a faint chemical that stays cannot raise its own threshold far.
        typical = max(float(np.sqrt(np.median(self.mean_square))), 0.5)
        self.spread = np.clip(np.sqrt(self.mean_square), 0.8 * typical, 1.5 * typical)

    def _creeping(self, pulses: Floats, noise: Floats) -> list[int]:
        pool = Pool(pulses.shape[1]).add(pulses, noise)
        scores = self.anchor.match(pool.mean[None].astype(np.float32), self.layout.narrow).scores
        if scores.max() < _POOLED_SIGMAS * np.sqrt(self.channels.texture):
            return []
        explanation = pool.explain(self.anchor, self.criterion, self.channels.texture, faint=True)
        entries = target_entries(self.anchor, explanation)
        if explanation.unknown:  # the surface itself has moved on
            self.anchor = self.background.subspace
        return entries


def _held_out(layout: Layout, pulses: Floats) -> tuple[Floats, Floats, Floats]:
    """Each pulse without spikes, and its scores and anomaly under a model that never saw it."""
    raw = np.array_split(pulses, _FOLDS)
    parts, results = [part.copy() for part in raw], []
    for fold, part in enumerate(parts):
        others = np.vstack(raw[:fold] + raw[fold + 1 :])
        background = Background(layout.signatures, layout.reference, others, layout.narrow)
        results.append(background.subspace.match(part, layout.narrow))
    scores = np.vstack([matches.scores for matches in results])
    return np.vstack(parts), scores, np.concatenate([matches.anomaly for matches in results])


def _outlines(pulses: Floats) -> Floats:
    """The means of a few broad bands, at unit length."""
    width = pulses.shape[1] // BANDS
    bands = (
        pulses[:, : width * BANDS].reshape(len(pulses), BANDS, width).mean(axis=2, dtype=np.float64)
    )
    outlines: Floats = bands / np.maximum(np.linalg.norm(bands, axis=1, keepdims=True), 1e-300)
    return outlines
