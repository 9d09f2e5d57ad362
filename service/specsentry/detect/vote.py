"""The block vote: `count` crossings within one of the blocks that start every `step` pulses."""

import numpy as np

from specsentry.detect.compiled import kernel
from specsentry.spectra.arrays import Bools, Ints


@kernel
def block_start(index: int, block: int, step: int) -> int:
    """The start of the oldest block that holds this pulse, and so the most crossings."""
    return max((index - block) // step + 1, 0) * step


@kernel
def vote_stream(crossed: Bools, first: int, totals: Ints, count: int, step: int) -> Bools:
    """Which crossings complete a vote, or add to one that is complete.

    `first` is the index of `crossed[0]`. `totals` is a ring, one longer than a block, of the
    number of crossings before each pulse. Firing early costs no false alarms: a block that has
    its count now still has it when it ends.
    """
    size = len(totals)
    fired = np.zeros(len(crossed), np.bool_)
    for row in range(len(crossed)):
        index = first + row
        total = totals[index % size] + crossed[row]
        totals[(index + 1) % size] = total
        if crossed[row]:
            fired[row] = total - totals[block_start(index, size - 1, step) % size] >= count
    return fired
