"""Every mixture of up to three entries, from one Gram matrix (Ding et al., equations 19 to 21)."""

import numpy as np

from specsentry.detect.compiled import kernel
from specsentry.spectra.arrays import Floats, Ints

MOST_CHEMICALS = 3
_DEPENDENT = 1e-7  # an entry with less than this share outside the others' span adds nothing


@kernel
def best_subsets(gram: Floats, score: Floats, keep: int) -> tuple[Ints, Floats, Floats]:
    """The `keep` best mixtures of each size whose powers, gram^-1 score, are all positive.

    Returns members and powers, both of shape (size - 1, rank, 3), and gains (size - 1, rank),
    best first. A gain is powers . score, the fall in squared error; zero marks an empty place.
    Each added member extends a Cholesky factor, so a triple costs a few operations.
    """
    entries = len(score)
    members = np.zeros((MOST_CHEMICALS, keep, MOST_CHEMICALS), np.int64)
    powers = np.zeros((MOST_CHEMICALS, keep, MOST_CHEMICALS))
    gains = np.zeros((MOST_CHEMICALS, keep))
    share, energy, rest = np.empty(entries), np.empty(entries), np.empty(entries)
    for i in range(entries):
        if gram[i, i] <= 0:
            continue
        alone = score[i] / gram[i, i]
        gain_one = alone * score[i]
        if alone > 0 and gain_one > gains[0, -1]:
            _insert(members[0], powers[0], gains[0], (i, 0, 0), (alone, 0.0, 0.0), gain_one)
        for j in range(i + 1, entries):
            share[j] = gram[i, j] / gram[i, i]
            energy[j] = gram[j, j] - share[j] * gram[i, j]
            rest[j] = score[j] - share[j] * score[i]
        for j in range(i + 1, entries):
            if energy[j] <= _DEPENDENT * gram[j, j]:
                continue
            inverse = 1 / energy[j]
            second = rest[j] * inverse
            first = alone - share[j] * second
            gain_two = gain_one + second * rest[j]
            if first > 0 and second > 0 and gain_two > gains[1, -1]:
                _insert(members[1], powers[1], gains[1], (i, j, 0), (first, second, 0.0), gain_two)
            needed = gains[2, -1] - gain_two
            for k in range(j + 1, entries):
                overlap = gram[j, k] - share[j] * gram[i, k]
                own = energy[k] - overlap * overlap * inverse
                left = rest[k] - overlap * second
                if left * left <= needed * own or left <= 0 or own <= _DEPENDENT * gram[k, k]:
                    continue
                c = left / own
                b = second - overlap * inverse * c
                a = alone - share[j] * b - share[k] * c
                if a > 0 and b > 0:
                    gain = gain_two + c * left
                    _insert(members[2], powers[2], gains[2], (i, j, k), (a, b, c), gain)
                    needed = gains[2, -1] - gain_two
    return members, powers, gains


@kernel
def _insert(
    members: Ints,
    powers: Floats,
    gains: Floats,
    new_members: tuple[int, int, int],
    new_powers: tuple[float, float, float],
    gain: float,
) -> None:
    place = len(gains) - 1
    while place and gains[place - 1] < gain:
        gains[place] = gains[place - 1]
        for m in range(MOST_CHEMICALS):
            members[place, m], powers[place, m] = members[place - 1, m], powers[place - 1, m]
        place -= 1
    gains[place] = gain
    for m in range(MOST_CHEMICALS):
        members[place, m], powers[place, m] = new_members[m], new_powers[m]
