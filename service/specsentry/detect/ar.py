"""The AR model of a spectrum and the GLRT on it.

Equation numbers are those of Ding, Kay, Xu and Emge, "Autoregressive Modeling of Raman Spectra
for Detection and Classification of Surface Chemicals". Bin i of n stands at the frequency
(i + 1/2) / 2n, so an uneven axis is only a warped one, and needs no resampling.
"""

from functools import lru_cache

import numpy as np

from specsentry.detect.compiled import kernel
from specsentry.spectra.arrays import Bools, Floats, Ints

MAX_ORDER = 48
BACKGROUND_PULSES = 25
# A white floor keeps the Toeplitz matrix positive definite under float32 rounding.
WHITE_FLOOR = 1e-5


@lru_cache(maxsize=16)
def cosine_table(bins: int) -> Floats:
    """cos(2 pi f k) for each lag k, over the first half of the bins; the rest mirror it."""
    lags = np.arange(min(MAX_ORDER, bins // 4) + 1)[:, None]
    table = np.cos(np.pi * lags * (np.arange((bins + 1) // 2) + 0.5) / bins)
    if bins % 2:
        table[:, -1] /= 2  # folding counts the middle bin twice
    return table.astype(np.float32)


@kernel
def normalised_lags(pulse: Floats, cosines: Floats, folded: Floats, lags: Floats) -> None:
    """Equation 1 at unit power, into `lags`. `folded` is scratch of shape (2, half the bins).

    A periodogram cannot be negative, so negative samples count as zero.
    """
    half = cosines.shape[1]
    zero = np.float32(0)
    mirrored = pulse[::-1]
    for i in range(half):
        low, high = max(pulse[i], zero), max(mirrored[i], zero)
        folded[0, i] = low + high
        folded[1, i] = low - high
    for k in range(len(lags)):
        cosine, samples = cosines[k], folded[k & 1]
        total = zero
        for i in range(half):
            total += cosine[i] * samples[i]
        lags[k] = total
    scale = 1 / lags[0] if lags[0] > 0 else 0.0
    for k in range(1, len(lags)):
        lags[k] *= scale
    lags[0] = 1 + WHITE_FLOOR


@kernel
def eef(ratio: float, parameters: int) -> float:
    """Equations 7 and 23, from the generalised likelihood ratio."""
    if ratio <= parameters:
        return 0.0
    return float(ratio - parameters * (np.log(ratio / parameters) + 1))


@kernel
def fit_ar(lags: Floats, samples: float, filters: Floats) -> tuple[int, float]:
    """Equations 2 to 7 in one Levinson pass: the order that EEF picks, and its error power.

    Row p of `filters` receives the order-p filter. Equation 6 is -N ln(error_p / r[0]).
    """
    filters[0, 0] = 1.0
    error = lags[0]
    best_order, best_error, best_score = 0, error, 0.0
    for order in range(1, len(lags)):
        before, after = filters[order - 1], filters[order]
        backwards = lags[order:0:-1]
        total = 0.0
        for i in range(order):
            total += before[i] * backwards[i]
        reflection = -total / error
        if not abs(reflection) < 1:
            break
        after[0], after[order] = 1.0, reflection
        for i in range(1, order):
            after[i] = before[i] + reflection * before[order - i]
        error *= 1 - reflection * reflection
        score = eef(-samples * np.log(error / lags[0]), order)
        if score > best_score:
            best_order, best_error, best_score = order, error, score
    return best_order, best_error


@kernel
def _filtered_power(coefficients: Floats, order: int, lags: Floats) -> float:
    """The sum of |A(f)|^2 I(f), as a quadratic form in the lags of I."""
    power = 0.0
    for k in range(order + 1):
        shifted = coefficients[k:]
        overlap = 0.0
        for i in range(order + 1 - k):
            overlap += coefficients[i] * shifted[i]
        power += (2.0 if k else 1.0) * overlap * lags[k]
    return power


@kernel
def glrt_stream(
    pulses: Floats, cosines: Floats, recent: Floats, learnt: Ints, gate: float, withheld: Bools
) -> Floats:
    """T_D of equation 11 for each pulse, against the rolling background of equation 8.

    `recent` is a ring of the lags of the last background pulses, and `learnt[0]` counts them.
    A pulse joins it unless its statistic is above `gate` or it is `withheld`.
    """
    size = cosines.shape[0]
    samples = 2.0 * pulses.shape[1]
    statistics = np.zeros(len(pulses))
    folded = np.empty((2, cosines.shape[1]), np.float32)
    lags, mean = np.empty(size), np.empty(size)
    background, filters = np.empty((size, size)), np.empty((size, size))
    order, stale = 0, True
    for row in range(len(pulses)):
        normalised_lags(pulses[row], cosines, folded, lags)
        if learnt[0]:
            if stale:
                # Summed afresh, so that rounding cannot depend on how pulses were batched.
                mean[:] = 0.0
                for slot in range(min(learnt[0], len(recent))):
                    for k in range(size):
                        mean[k] += recent[slot, k]
                order, stale = fit_ar(mean, samples, background)[0], False
            error = fit_ar(lags, samples, filters)[1]
            statistics[row] = np.log(_filtered_power(background[order], order, lags) / error)
        if statistics[row] <= gate and not withheld[row]:
            for k in range(size):
                recent[learnt[0] % len(recent), k] = lags[k]
            learnt[0] += 1
            stale = True
    return statistics


class ArChannel:
    """The rolling background, and the GLRT of each pulse against it."""

    def __init__(self, bins: int) -> None:
        self.bins = bins
        self.recent = np.zeros((BACKGROUND_PULSES, len(cosine_table(bins))))
        self.learnt = np.zeros(1, np.int64)

    def test(self, pulses: Floats, gate: float = np.inf, withheld: Bools | None = None) -> Floats:
        if withheld is None:
            withheld = np.zeros(len(pulses), np.bool_)
        table = cosine_table(self.bins)
        return glrt_stream(pulses, table, self.recent, self.learnt, gate, withheld)

    def warm_up(self, pulses: Floats) -> Floats:
        """Start afresh from `pulses`. Returns the statistics of those with enough behind them."""
        self.learnt[0] = 0
        return self.test(pulses)[min(BACKGROUND_PULSES, len(pulses) // 4) :]

    def background_lags(self) -> Floats:
        lags: Floats = self.recent[: self.learnt[0]].mean(axis=0)
        return lags


def ar_spectrum(lags: Floats, bins: int, samples: float) -> Floats:
    """Equation 4 on the bins, scaled to sum to one."""
    filters = np.zeros((len(lags), len(lags)))
    order, _ = fit_ar(lags, samples, filters)
    response = np.fft.rfft(filters[order, : order + 1], 4 * bins)[1::2]
    density: Floats = 1 / np.abs(response) ** 2
    density /= density.sum()
    return density
