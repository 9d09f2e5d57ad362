"""The thresholds of the full detector's channels, which share one false-alarm budget."""

import numpy as np

from specsentry.detect.budget import crossing_correlation, pulse_rate
from specsentry.detect.threshold import RollingThreshold
from specsentry.spectra.arrays import Bools, Floats

# Shares of the crossing rate. The matched channel is by far the most sensitive.
MATCHED_SHARE, ANOMALY_SHARE, AR_SHARE = 0.8, 0.1, 0.1
# An anomaly must also double the residual's energy. Less is how real surfaces wander.
LEAST_ANOMALY = 2.0
# A few wild pulses in a short warm-up can put the estimated threshold past any score that a pulse
# can reach, the root of its degrees of freedom. So it is capped; votes must still agree.
HIGHEST_MATCH, _HIGHEST_CORRELATION = 6.0, 0.85
_FENCE = 3.0
_RUN_LEVEL = 0.9  # runs are measured at this quantile, where there are enough crossings to count


class Channels:
    """`chance` is the false-vote probability that a block may have, and `freedom` the number of
    bins less the directions projected out."""

    def __init__(self, chance: float, block: int, count: int, freedom: int) -> None:
        self.highest_match = min(HIGHEST_MATCH, _HIGHEST_CORRELATION * freedom**0.5)
        self.chance, self.block, self.count = chance, block, count
        self.matched = RollingThreshold()
        self.anomaly = RollingThreshold()
        self.ar = RollingThreshold()
        self.usual_match = 0.0
        self.texture = 1.0  # the usual anomaly score

    def learn(self, matched: Floats, anomaly: Floats, ar: Floats) -> None:
        """Take in statistics of the background, crossings included, in the order they came."""
        self.matched.learn(matched)
        self.anomaly.learn(anomaly)
        self.ar.learn(ar)
        seen = self.matched.statistics
        correlation = crossing_correlation(len(seen), _lag_one(seen), self.block)
        # Two digits are plenty, and let the solution be cached.
        rate = pulse_rate(self.chance, self.block, self.count, float(f"{correlation:.2g}"))
        self.matched.update(MATCHED_SHARE * rate)
        self.matched.value = min(self.matched.value, self.highest_match)
        self.anomaly.update(ANOMALY_SHARE * rate)
        self.ar.update(AR_SHARE * rate)
        self.usual_match = float(np.median(seen))
        self.texture = float(np.median(self.anomaly.statistics))
        self.anomaly.value = max(self.anomaly.value, LEAST_ANOMALY * self.texture)

    def could_be_background(self, matched: Floats, anomaly: Floats) -> Bools:
        """Crossings near the threshold are learnt, or it would sink. Far ones are things."""
        match_fence = self.usual_match + _FENCE * (self.matched.value - self.usual_match)
        anomaly_fence = self.texture + _FENCE * (self.anomaly.value - self.texture)
        return (matched <= match_fence) & (anomaly <= anomaly_fence)


def _lag_one(statistics: Floats) -> float:
    high = statistics > np.quantile(statistics, _RUN_LEVEL)
    rate = high.mean()
    if rate == 0:
        return 0.0
    return float((np.mean(high[1:] & high[:-1]) - rate**2) / (rate * (1 - rate)))
