"""The matched channel and the anomaly score.

A pulse is weighted by its noise, and the background's directions are projected out. What is left
is correlated with the library, and its length is measured at the scale of a Raman line.
"""

import numpy as np

from specsentry.detect.compiled import kernel
from specsentry.spectra.arrays import Floats

SPIKE_SIGMAS = 5.0
# Beside a spike the signal is back at its base. A line two bins wide still has a quarter of its
# height there, however it falls on the bins.
SPIKE_SHOULDER = 0.15
NO_NARROW_LINE = 1.0
DEAD_WEIGHT = 1e-7  # for a bin that does not respond; it counts for no degree of freedom
_SPIKE_PASSES = 4
# float32 rounding, against a pulse's largest sample. It stands in for noise where there is none.
_ROUNDING = 1e-6


@kernel
def _project_out(weighted: Floats, basis: Floats, residual: Floats) -> None:
    bins = len(weighted)
    for i in range(bins):
        residual[i] = weighted[i]
    for k in range(len(basis)):
        direction = basis[k]
        amount = np.float32(0)
        for i in range(bins):
            amount += direction[i] * residual[i]
        for i in range(bins):
            residual[i] -= amount * direction[i]


@kernel
def noise_level(residual: Floats) -> float:
    """Sigma from steps of two bins, which lines hardly raise and interpolation hardly lowers."""
    later = residual[2:]
    total = residual[0] * 0
    for i in range(len(later)):
        total += abs(later[i] - residual[i])
    return float(total / len(later) * np.sqrt(np.pi) / 2)


@kernel
def line_energy(residual: Floats, width: int) -> float:
    """The sum of squares after a moving mean of `width` bins. White noise keeps 1 / width."""
    places = len(residual) - width + 1
    window = residual[:places].copy()
    for offset in range(1, width):
        shifted = residual[offset:]
        for i in range(places):
            window[i] += shifted[i]
    total = residual[0] * 0
    for i in range(places):
        total += window[i] * window[i]
    return float(total / width**2)


@kernel
def _peak_shape(residual: Floats, start: int, stop: int) -> tuple[float, float]:
    """How far one or two bins stand out from their neighbours, and those from the base beyond."""
    inner, outer = _beside(residual, start, stop, 1), _beside(residual, start, stop, 3)
    first, last = residual[start] - inner, residual[stop - 1] - inner
    if first * last <= 0:
        return 0.0, 0.0
    return float(max(abs(first), abs(last))), inner - outer if first > 0 else outer - inner


@kernel
def _is_spike(residual: Floats, start: int, stop: int, noise: float, line_shoulder: float) -> bool:
    height, rise = _peak_shape(residual, start, stop)
    if height <= SPIKE_SIGMAS * noise:
        return False
    if stop - start == 1 and 0 < start < len(residual) - 1:
        lopsided = abs(residual[start - 1] - residual[stop]) > 0.5 * height + 3 * noise
        if lopsided:  # half of a pair
            return False
    if line_shoulder == NO_NARROW_LINE or residual[start] + residual[stop - 1] < 0:
        return rise < SPIKE_SHOULDER * (height + rise) + 1.5 * noise
    # The library has a narrow line here, so doubt counts for the line and not for the spike.
    return line_shoulder > 0.1 and rise < line_shoulder / 2 * (height + rise) - noise


@kernel
def _beside(residual: Floats, start: int, stop: int, distance: int) -> float:
    """The mean of the two bins at this distance, or the only one at an end of the axis."""
    left, right = start - distance, stop - 1 + distance
    if left < 0:
        left = right
    if right >= len(residual):
        right = left
    return float(residual[left] + residual[right]) / 2


@kernel
def _remove_spikes(weighted: Floats, residual: Floats, noise: float, narrow: Floats) -> bool:
    bins = len(residual)
    limit = np.float32(SPIKE_SIGMAS * noise)
    tall = 0
    for i in range(bins):
        tall += abs(residual[i]) > limit
    if not tall:
        return False
    removed = False
    for i in range(bins):
        size = abs(residual[i])
        left = abs(residual[i - 1]) if i else np.float32(0)
        right = abs(residual[i + 1]) if i < bins - 1 else np.float32(0)
        if size <= limit or size < left or size < right:
            continue
        pair = i - 1 if left > right or i == bins - 1 else i
        for start, stop in ((i, i + 1), (pair, pair + 2)):
            if _is_spike(residual, start, stop, noise, narrow[i]):
                base = _beside(residual, start, stop, 1)
                for b in range(start, stop):
                    weighted[b] -= residual[b] - base
                removed = True
                break
    return removed


@kernel
def match_pulses(
    pulses: Floats, weights: Floats, basis: Floats, library: Floats, narrow: Floats, width: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """Test float32 pulses, and take cosmic rays and hot pixels out of them in place.

    `basis` has orthonormal rows in the weighted space. `narrow` is from `narrow_lines`.
    For each pulse this returns: the products of the residual with
    the weighted library, over the residual's rms; that rms; the noise; and the anomaly score,
    which is the residual's energy at line scale over that of white noise.
    """
    rows, bins = pulses.shape
    products = np.empty((rows, len(library)), np.float32)
    rms, noises, anomalies = np.empty(rows), np.empty(rows), np.empty(rows)
    weighted, residual = np.empty(bins, np.float32), np.empty(bins, np.float32)
    live = 0
    for i in range(bins):
        live += weights[i] > 2 * DEAD_WEIGHT
    for row in range(rows):
        pulse = pulses[row]
        size = np.float32(0)
        for i in range(bins):
            size += abs(pulse[i])
        # Brought near one, so that squares neither overflow nor vanish whatever the unit.
        size = max(size / np.float32(bins), np.float32(1e-35))
        inverse = np.float32(1) / size
        for i in range(bins):
            weighted[i] = pulse[i] * inverse * weights[i]
        for attempt in range(_SPIKE_PASSES + 1):
            _project_out(weighted, basis, residual)
            noise = max(noise_level(residual) * bins / live, _ROUNDING)
            if attempt == _SPIKE_PASSES or not _remove_spikes(weighted, residual, noise, narrow):
                break
        if attempt:
            for i in range(bins):
                pulse[i] = weighted[i] / weights[i] * size

        anomalies[row] = line_energy(residual, width) * width / (live * noise**2)
        energy = np.float32(0)
        for i in range(bins):
            energy += residual[i] * residual[i]
            residual[i] *= weights[i]
        spread = max(np.sqrt(energy / max(live - len(basis), 1)), _ROUNDING)
        rms[row], noises[row] = spread * size, noise * size
        for j in range(len(library)):
            signature = library[j]
            total = np.float32(0)
            for i in range(bins):
                total += signature[i] * residual[i]
            products[row, j] = total / spread
    return products, rms, noises, anomalies


@kernel
def narrow_lines(library: Floats) -> Floats:
    """At and beside each library line that could pass for a spike, its shoulder's share of it."""
    bins = library.shape[1]
    shoulders = np.full(bins, NO_NARROW_LINE)
    for signature in library:
        faint = 0.1 * (signature.max() - signature.min())
        for i in range(1, bins - 1):
            if signature[i] < max(signature[i - 1], signature[i + 1]):
                continue
            pair = i - 1 if signature[i - 1] > signature[i + 1] else i
            height, rise = _peak_shape(signature, pair, pair + 2)
            if height == 0:
                height, rise = _peak_shape(signature, i, i + 1)
            if height > faint and rise < 2.5 * SPIKE_SHOULDER * (height + rise):
                for b in range(i - 1, i + 2):
                    shoulders[b] = min(shoulders[b], max(rise, 0.0) / (height + max(rise, 0.0)))
    return shoulders
