"""Learning a background in bounded memory: its noise, and the few directions that it varies in."""

import numpy as np

from specsentry.detect.matched import DEAD_WEIGHT
from specsentry.detect.subspace import Subspace, bare_subspace
from specsentry.spectra.arrays import Bools, Floats
from specsentry.spectra.signatures import Signatures

DIRECTIONS = 10
MEMORY = 3000  # pulses
_SPARE_DIRECTIONS = 6  # tracked but not projected out, so that a weak one can build up
_DEAD_SHARE, _FEWEST_LIVE = 0.8, 12
_HOT_SHARE = 0.03  # a bin with a spike in more than this share of pulses is a bad pixel


class Background:
    """`sketch` has a few rows whose second moment is that of all the pulses learnt, each divided
    by its noise. It is not centred: the level varies, so the mean is just the first direction."""

    def __init__(
        self, signatures: Signatures, reference: Floats, pulses: Floats, narrow: Floats
    ) -> None:
        self.reference = reference
        self.subspace = bare_subspace(signatures, reference)
        self.variance: Floats = np.ones(pulses.shape[1])
        self.sketch: Floats = np.empty((0, pulses.shape[1]), np.float32)
        self.pulses = 0.0
        # A spike would take a direction of its own and hide there, so the first look for spikes
        # is against the median spectrum alone.
        size = np.maximum(np.abs(pulses).mean(axis=1, keepdims=True), 1e-35)
        median = np.median(pulses / size, axis=0)
        weights = np.where(_dead_bins(pulses), DEAD_WEIGHT, 1.0)
        self.subspace = Subspace(signatures, weights, np.vstack([reference, median]))
        for _ in range(2):
            cleaned = pulses.copy()
            noise = self.subspace.match(cleaned, narrow).noise
            self.sketch, self.pulses = self.sketch[:0], 0.0
            self.learn(cleaned, noise, pulses - cleaned)

    def learn(self, pulses: Floats, noise: Floats, spikes: Floats | None = None) -> None:
        """Take in pulses whose `spikes` have been removed, and forget a little of the past."""
        signatures = self.subspace.signatures
        inverse = (1 / noise[:, None]).astype(np.float32)
        fresh = pulses * inverse
        remembered = self.pulses * max(1 - len(pulses) / MEMORY, 0.0)
        share = len(pulses) / (remembered + len(pulses))
        variance = self._bin_variance(fresh, None if spikes is None else spikes * inverse)
        blended = (1 - share) * self.variance + share * variance
        self.variance = np.where(self.subspace.live, blended, variance)
        dead = _dead_bins(pulses if spikes is None else pulses + spikes)
        weights = np.full(len(dead), DEAD_WEIGHT)
        weights[~dead] = _noise_weights(self.variance[~dead], remembered + len(pulses))

        fading = np.float32(np.sqrt(remembered / max(self.pulses, 1)))
        rows = np.vstack([self.sketch * fading, fresh])
        self.pulses = remembered + len(pulses)
        lines = bare_residuals(signatures, self.reference, weights, rows).astype(np.float64)
        vectors = np.linalg.eigh(lines @ lines.T)[1][:, ::-1]
        used = int(np.clip(min(self.pulses // 8, pulses.shape[1] // 16), 1, DIRECTIONS))
        self.sketch = vectors[:, : used + _SPARE_DIRECTIONS].T.astype(np.float32) @ rows
        self.subspace = Subspace(
            signatures, weights, np.vstack([self.reference, self.sketch[:used]])
        )

    def _bin_variance(self, scaled: Floats, spikes: Floats | None) -> Floats:
        """Each bin's variance, from what a bin does not share with those two away."""
        residuals = self.subspace.residuals(scaled) / self.subspace.weights
        padded = np.pad(residuals, ((0, 0), (2, 2)), mode="reflect")
        own = residuals - (padded[:, :-4] + padded[:, 4:]) / 2
        variance: Floats = np.square(own, dtype=np.float64).mean(axis=0) / 1.5
        if spikes is not None:
            hot = (spikes**2 > 4 * variance).mean(axis=0) > max(_HOT_SHARE, 2 / len(scaled))
            variance[hot] += np.mean(spikes[:, hot] ** 2, axis=0)
        return variance


def bare_residuals(
    signatures: Signatures, reference: Floats, weights: Floats, rows: Floats
) -> Floats:
    return bare_subspace(signatures, reference, weights).residuals(rows)


def _dead_bins(pulses: Floats) -> Bools:
    """Bins that hardly ever change, or only with both neighbours, as padding does."""
    flat = (pulses[:, 1:] == pulses[:, :-1]).mean(axis=0) > _DEAD_SHARE
    still = (pulses[1:] == pulses[:-1]).mean(axis=0) > _DEAD_SHARE
    dead: Bools = still | (np.r_[True, flat] & np.r_[flat, True])
    return dead if np.count_nonzero(~dead) >= _FEWEST_LIVE else np.zeros(len(dead), np.bool_)


def _noise_weights(variance: Floats, pulses: float) -> Floats:
    """One over sigma, with a median of one. Photon noise is smooth from bin to bin, so a bin
    keeps its own variance only where that is clearly higher."""
    reach = min(8, len(variance) // 4)
    padded = np.pad(variance, reach, mode="reflect")
    local = np.median(np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1), axis=1)
    variance = np.where(variance > local * (1.5 + 6 / np.sqrt(pulses)), variance, local)
    typical = float(np.median(variance))
    if typical <= 0:
        return np.ones(len(variance))
    weights: Floats = np.clip(variance / typical, 0.05, 1e6) ** -0.5
    return weights
