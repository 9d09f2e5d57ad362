"""Explaining one spectrum whose noise and background have not been learnt."""

from dataclasses import replace

import numpy as np

from specsentry.detect.subspace import Subspace
from specsentry.identify.criteria import Criterion
from specsentry.identify.explain import Explanation, explain
from specsentry.spectra.arrays import Bools, Floats
from specsentry.spectra.signatures import Signatures, orthonormal

# Every background has faint lines of its own, and near the noise some entry will fit them as well
# as a true one would. Without a reference to take them away, a chemical needs this many sigmas.
FAINTEST = 11.0
_STIFF_DEGREES = (0, 2)
_SMOOTH_MISFIT = 4.0  # residual energy in the spline's directions, against that in any other
_MOST_VARIANCE_RATIO = 4.0


def explain_alone(
    signatures: Signatures, reference: Floats, spectrum: Floats, criterion: Criterion, usable: Bools
) -> Explanation:
    """A spline baseline also takes away what broad bands have to say. So where a `reference`
    may account for the background, the stiffest baseline that leaves no smooth misfit is used."""
    weights = _photon_weights(spectrum.astype(np.float64))
    place = 2 * (signatures.axis - signatures.axis[0]) / np.ptp(signatures.axis) - 1
    smooth = orthonormal(signatures.baseline * weights)
    for degree in _STIFF_DEGREES if len(reference) else ():
        stiff = replace(signatures, baseline=np.polynomial.legendre.legvander(place, degree).T)
        explanation = explain(
            Subspace(stiff, weights, reference), spectrum, criterion, usable=usable
        )
        residual = (explanation.excess - explanation.fit) * weights
        misfit = np.mean((smooth @ residual) ** 2) > _SMOOTH_MISFIT * np.mean(residual**2)
        if not (explanation.unknown or misfit):
            return explanation
    flexible, faintest = Subspace(signatures, weights, reference), 0 if len(reference) else FAINTEST
    return explain(flexible, spectrum, criterion, usable=usable, faintest=faintest)


def _photon_weights(spectrum: Floats) -> Floats:
    """One over sigma, from a straight line through the noise of dim bins and of bright ones."""
    bends = (spectrum[:-2] - 2 * spectrum[1:-1] + spectrum[2:]) ** 2
    level = np.convolve(np.pad(spectrum, 2, mode="edge"), np.ones(5) / 5, mode="valid")
    order = np.argsort(level[1:-1])
    dim, bright = order[: len(order) // 3], order[-len(order) // 3 :]
    levels = [np.median(level[1:-1][part]) for part in (dim, bright)]
    variances = [np.median(bends[part]) for part in (dim, bright)]
    if not (levels[1] > levels[0] and variances[1] > variances[0] > 0):
        return np.ones(len(spectrum))
    slope = (variances[1] / variances[0] - 1) / (levels[1] - levels[0])
    weights: Floats = np.clip(1 + slope * (level - levels[0]), 1, _MOST_VARIANCE_RATIO) ** -0.5
    return weights
