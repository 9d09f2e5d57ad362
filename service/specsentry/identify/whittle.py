"""Single-pulse classification under the periodogram likelihood (Ding et al., section VII)."""

from dataclasses import dataclass

import numpy as np

from specsentry.detect.compiled import kernel
from specsentry.identify.criteria import Criterion, best_size
from specsentry.identify.subsets import MOST_CHEMICALS, best_subsets
from specsentry.spectra.arrays import Floats, Ints

SHORT_LIST = 32
# No entry is exact, so one that mends only a per cent or so of another's signal is not named.
_LIBRARY_ERROR = 1e-3


@kernel
def score_and_fisher(pulse: Floats, background: Floats, library: Floats) -> tuple[Floats, Floats]:
    """Equations 20 and 21, without their common factor. `library` is entries x bins."""
    entries, bins = library.shape
    relative = np.empty((entries, bins))
    score = np.zeros(entries)
    inverse = 1 / background
    for j in range(entries):
        total = 0.0
        for i in range(bins):
            relative[j, i] = library[j, i] * inverse[i]
            total += relative[j, i] * (pulse[i] * inverse[i] - 1)
        score[j] = total
    return score, relative @ relative.T


@kernel
def lmp_statistics(score: Floats, fisher: Floats) -> Floats:
    """Equation 18 for every entry."""
    statistics = np.zeros(len(score))
    for j in range(len(score)):
        if fisher[j, j] > 0:
            statistics[j] = score[j] / np.sqrt(fisher[j, j])
    return statistics


@kernel
def likelihood_ratios(
    pulse: Floats, background: Floats, library: Floats, members: Ints, powers: Floats
) -> Floats:
    """l_G of equation 23 for each row of `members`, from equation 22 with N = 2 N_f."""
    bins = len(pulse)
    ratios = np.empty(len(members))
    growth = np.empty(bins)
    inverse = 1 / background
    for row in range(len(members)):
        a, b, c = library[members[row, 0]], library[members[row, 1]], library[members[row, 2]]
        x, y, z = powers[row, 0], powers[row, 1], powers[row, 2]
        total = 0.0
        for i in range(bins):
            growth[i] = max(1 + (x * a[i] + y * b[i] + z * c[i]) * inverse[i], 1e-6)
            total += pulse[i] * inverse[i] * (1 - 1 / growth[i])
        # One logarithm for eight bins: it is the dearest step, and the product cannot overflow.
        for start in range(0, bins, 8):
            product = 1.0
            for i in range(start, min(start + 8, bins)):
                product *= growth[i]
            total -= np.log(product)
        ratios[row] = 2 * total
    return ratios


@dataclass(frozen=True)
class Mixture:
    members: tuple[int, ...]
    ratio: float


def best_mixtures(pulse: Floats, background: Floats, library: Floats) -> list[Mixture]:
    """The likeliest mixture of each size that has one with positive powers.

    `pulse` has the background's power. One chemical is chosen by
    the LMP test. Larger mixtures are ranked by the quadratic approximation of their likelihood,
    and only a short list is put through equation 22.
    """
    score, fisher = score_and_fisher(pulse, background, library)
    members, powers, gains = best_subsets(fisher, score, SHORT_LIST)
    single = int(np.argmax(lmp_statistics(score, fisher)))
    if gains[0, 0] > 0:
        members[0, 0, 0], powers[0, 0, 0] = single, score[single] / fisher[single, single]
    gains[0, 1:] = 0
    mixtures = []
    for size in range(1, MOST_CHEMICALS + 1):
        listed = int(np.count_nonzero(gains[size - 1]))
        if not listed:
            break
        rows = members[size - 1, :listed]
        ratios = likelihood_ratios(pulse, background, library, rows, powers[size - 1, :listed])
        best = int(np.argmax(ratios))
        mixtures.append(Mixture(tuple(rows[best, :size].tolist()), float(ratios[best])))
    return mixtures


@dataclass(frozen=True, eq=False)
class PulseFit:
    """`shares` are of the pulse's power. `excess` and `fit` are spectra, less the background."""

    members: tuple[int, ...]
    shares: Floats
    explained: float
    excess: Floats
    fit: Floats


def classify_pulse(
    pulse: Floats, background: Floats, library: Floats, criterion: Criterion
) -> PulseFit:
    """Name up to three chemicals in one pulse. `background` and library rows each sum to one."""
    positive = np.maximum(pulse.astype(np.float64), 0)
    scaled = positive / max(positive.sum(), np.finfo(np.float64).tiny)
    # The paper's step 1 takes the chemical's power to be negligible, and at -10 dB it is not: the
    # background then sits below P_B, which hides broad bands. Letting each entry displace its own
    # power of background removes that.
    level = max(float(np.mean(scaled / background)), np.finfo(np.float64).tiny)
    displacing = np.outer(library @ (1 / background) / -len(pulse), background)
    displacing += library
    mixtures = best_mixtures(scaled / level, background, displacing)
    fits = [_refit(scaled, background, library, m.members) for m in [Mixture((), 0), *mixtures]]
    losses = [_deviance(scaled, scaled - fit.excess + fit.fit) for fit in fits]
    # N = 2 N_f assumes exponential noise. The misfit of the best model measures the real
    # noise, and its correlation from bin to bin says how many of the bins are independent.
    best = fits[int(np.argmin(losses))]
    misfit = (best.excess - best.fit) / (scaled - best.excess + best.fit)
    variance = max(float(np.mean(misfit**2)), 1e-12)
    likeness = float(np.clip(np.mean(misfit[1:] * misfit[:-1]) / variance, 0, 0.99))
    variance *= (1 + likeness) / (1 - likeness)
    variance += _LIBRARY_ERROR * (losses[0] - min(losses))
    ratios = [(losses[0] - loss) / variance for loss in losses[1:]]
    return fits[best_size(criterion, ratios, len(library), len(pulse))]


def _deviance(pulse: Floats, model: Floats) -> float:
    """Minus twice equation 22, less its constant."""
    return 2 * float(np.sum(np.log(model) + pulse / model))


def _refit(
    pulse: Floats, background: Floats, library: Floats, members: tuple[int, ...]
) -> PulseFit:
    columns = np.vstack([background, library[list(members)]])
    relative = columns / background
    powers = np.linalg.lstsq(relative @ relative.T, relative @ (pulse / background))[0]
    powers = np.maximum(powers, 1e-9)
    excess, fit = pulse - powers[0] * background, powers[1:] @ columns[1:]
    total = float(np.var(pulse / background))
    explained = 1 - float(np.var((excess - fit) / background)) / total if total else 0.0
    return PulseFit(members, powers[1:], explained, excess, fit)
