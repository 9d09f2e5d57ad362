"""How many chemicals a fit has earned."""

import math
from collections.abc import Sequence
from typing import Literal

from specsentry.detect.ar import eef

Criterion = Literal["eef", "mdl"]


def merit(criterion: Criterion, ratio: float, size: int, entries: int, samples: int) -> float:
    """The worth of `size` chemicals, against none, given their generalised likelihood ratio.

    The best of C(entries, size) mixtures fits noise better than any one would. EEF and MDL as
    published leave that search unpaid, so both are charged for it here.
    """
    search = 2 * math.log(max(math.comb(entries, size), 1))
    if criterion == "eef":
        return eef(float(ratio), size) - search
    return ratio - size * math.log(samples) - search


def best_size(criterion: Criterion, ratios: Sequence[float], entries: int, samples: int) -> int:
    """The number of chemicals, from the best likelihood ratio of sizes 1, 2, ...; may be zero."""
    merits = [0.0] + [
        merit(criterion, ratio, size, entries, samples) for size, ratio in enumerate(ratios, 1)
    ]
    return merits.index(max(merits))
