"""Simulated drives: surfaces that change in level and shape, with patchy deposits on them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from specsentry.sim.deposits import (
    PATCH_COVER,
    PATCH_PULSES,
    add_cosmic_rays,
    deposit,
    patch_hits,
    with_shot_noise,
)
from specsentry.spectra.arrays import Floats
from specsentry.spectra.library import Library
from specsentry.spectra.synthetic import band, synthetic_library

# Counts at mid-axis, the fluorescence's centre and width, and bands as (centre, fwhm, height).
SURFACES: dict[str, tuple[float, float, float, tuple[tuple[float, float, float], ...]]] = {
    "asphalt": (3000, 1900, 2600, ((1350, 160, 0.18), (1595, 80, 0.22))),
    "concrete": (1800, 700, 2200, ((465, 14, 0.12), (509, 16, 0.05), (845, 45, 0.08))),
    "grass": (5000, 1300, 1500, ((1157, 16, 0.06), (1525, 20, 0.08), (1005, 14, 0.02))),
}


@dataclass(frozen=True)
class Patch:
    """Each of the `chemicals` is at `snr_db` on a random share, `cover`, of the pulses."""

    start: int
    chemicals: tuple[str, ...]
    snr_db: float = -15.0
    length: int = PATCH_PULSES
    cover: float = PATCH_COVER


@dataclass(frozen=True)
class Stretch:
    surface: str
    pulses: int
    patches: tuple[Patch, ...] = ()


def sensor_axis(bins: int = 1024) -> Floats:
    """Uneven, as a grating makes it: bins crowd towards high shifts."""
    place = np.linspace(0, 1, bins)
    return 250 + 2150 * (1.2 * place - 0.2 * place**2)


def surface_pulses(rng: np.random.Generator, surface: str, axis: Floats, count: int) -> Floats:
    """Clean pulses of one surface, with shot noise and a cosmic ray in one of a hundred."""
    counts, centre, width, bands = SURFACES[surface]
    level, drift, grain = (_wander(rng, count, memory)[:, None] for memory in (0.7, 0.95, 0.3))
    glow = 0.25 + np.exp2(-((2 * (axis - centre - 60 * drift) / width) ** 2))
    lines = sum(height * band(axis, place, fwhm) for place, fwhm, height in bands)
    pulses = with_shot_noise(
        rng, counts * np.exp(0.35 * level) * (glow + np.exp(0.25 * grain) * lines)
    )
    add_cosmic_rays(rng, pulses, np.sqrt(np.abs(pulses)))
    return pulses


def render(
    rng: np.random.Generator, stretch: Stretch, axis: Floats, library: Library | None = None
) -> Floats:
    """The stretch's pulses. A patch's start counts from the start of its stretch."""
    entries = {entry.name: entry for entry in (library or synthetic_library()).entries}
    pulses = surface_pulses(rng, stretch.surface, axis, stretch.pulses)
    for patch in stretch.patches:
        hits = patch.start + np.flatnonzero(patch_hits(rng, patch.length, patch.cover))
        shapes = [np.maximum(entries[name].on_axis(axis), 0) for name in patch.chemicals]
        mixture = np.sum([shape / shape.sum() for shape in shapes], axis=0)
        snr_db = patch.snr_db + 10 * np.log10(len(shapes))
        pulses[hits] = deposit(rng, pulses[hits], mixture, snr_db)
    return pulses


def random_route(
    rng: np.random.Generator, names: tuple[str, ...], snr_db: float
) -> Iterator[Stretch]:
    """Stretches without end: 700 clean pulses, then three patches, of which one is a mixture."""
    surfaces = list(SURFACES)
    while True:
        patches = []
        for start, size in zip((700, 1200, 1700), rng.permutation([1, 1, 2]), strict=True):
            chosen = rng.choice(len(names), min(size, len(names)), replace=False)
            patches.append(Patch(start, tuple(names[i] for i in chosen), snr_db))
        yield Stretch(surfaces[0], 2200, tuple(patches))
        surfaces.append(surfaces.pop(0))


def _wander(rng: np.random.Generator, count: int, memory: float) -> Floats:
    """An AR(1) series of unit variance."""
    series = rng.standard_normal(count)
    for i in range(1, count):
        series[i] = memory * series[i - 1] + np.sqrt(1 - memory**2) * series[i]
    return series
