"""Adding chemicals to pulses, with known truth."""

import numpy as np

from specsentry.spectra.arrays import Bools, Floats

PATCH_PULSES = 150
PATCH_COVER = 0.3


def with_shot_noise(rng: np.random.Generator, mean: Floats) -> Floats:
    """Poisson noise on counts, in its Gaussian form."""
    noise = rng.standard_normal(mean.shape, np.float32)
    return (mean + noise * np.sqrt(np.maximum(mean, 0))).astype(np.float32)


def add_cosmic_rays(rng: np.random.Generator, pulses: Floats, sigma: Floats) -> None:
    """In place: one or two bins of one pulse in a hundred, at 5 to 200 times the noise."""
    for row in np.flatnonzero(rng.random(len(pulses)) < 0.01):
        start = rng.integers(pulses.shape[1] - 1)
        bins = slice(start, start + rng.integers(1, 3))
        strength = 10 * 20 ** rng.random() * rng.uniform(0.5, 1, bins.stop - start)
        pulses[row, bins] += strength * sigma[row, bins]


def patch_hits(
    rng: np.random.Generator, length: int = PATCH_PULSES, cover: float = PATCH_COVER
) -> Bools:
    """Which pulses of a patch land on the chemical."""
    hits: Bools = rng.permutation(length) < round(cover * length)
    return hits


def deposit(
    rng: np.random.Generator,
    pulses: Floats,
    signature: Floats,
    snr_db: float,
    counts_per_photon: float = 1.0,
) -> Floats:
    """The pulses with a chemical and its shot noise added.

    The SNR is equation 17 of Ding et al.: the chemical's summed power over each pulse's.
    """
    powers = 10 ** (snr_db / 10) * np.maximum(
        pulses.sum(axis=1, keepdims=True, dtype=np.float64), 0
    )
    chemical = powers * signature / signature.sum()
    noise = np.sqrt(counts_per_photon * chemical) * rng.standard_normal(chemical.shape)
    return np.asarray(pulses + chemical + noise, np.float32)
