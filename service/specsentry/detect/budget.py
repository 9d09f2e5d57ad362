"""From a false-alarm budget to the rate at which clean pulses may cross (Ding et al., App. C)."""

from functools import lru_cache

import numpy as np
from scipy.special import betainc, betaln

_RATE_RANGE = (1e-15, 0.5)


def block_rate(false_alarms_per_hour: float, rate_hz: float, step: int) -> float:
    """The chance of a false vote that one block may have.

    Blocks overlap, so their votes are not independent. Expected counts add all the same, and
    one alarm may span several blocks, so this errs on the safe side.
    """
    return min(false_alarms_per_hour * step / (3600 * rate_hz), 1.0)


def vote_chance(rate: float, block: int, count: int, correlation: float = 0.0) -> float:
    """The chance of `count` or more crossings in a block: equation 13.

    With a `correlation` between any two crossings of a block, the count is beta-binomial.
    """
    if correlation <= 0:
        return float(betainc(count, block - count + 1, rate))
    weight = 1 / correlation - 1
    hits, misses = rate * weight, (1 - rate) * weight
    k = np.arange(count, block + 1)
    ways = -np.log(block + 1) - betaln(k + 1, block - k + 1)
    return float(np.exp(ways + betaln(k + hits, block - k + misses) - betaln(hits, misses)).sum())


@lru_cache(maxsize=4096)
def pulse_rate(chance: float, block: int, count: int, correlation: float = 0.0) -> float:
    """The highest crossing rate at which a block votes with no more than this `chance`."""
    low, high = np.log(_RATE_RANGE)
    for _ in range(32):
        middle = (low + high) / 2
        if vote_chance(float(np.exp(middle)), block, count, correlation) > chance:
            high = middle
        else:
            low = middle
    return float(np.exp(low))


def crossing_correlation(samples: int, lag_one: float, block: int) -> float:
    """How alike the crossings of a block are, for `pulse_rate`.

    They share a threshold that was estimated from `samples` statistics, which correlates them by
    1 / (samples + 2). They may also come in runs, which widen the count's variance as they would
    for a Markov chain with this lag-one correlation.
    """
    lag_one = min(max(lag_one, 0.0), 0.9)
    widening = (1 + lag_one) / (1 - lag_one)
    return min(widening / (samples + 2) + (widening - 1) / max(block - 1, 1), 0.9)
