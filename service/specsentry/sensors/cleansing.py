"""Keeping library chemicals out of what is learnt as background."""

from dataclasses import dataclass

import numpy as np

from specsentry.detect.background import Background
from specsentry.detect.subspace import Subspace, bare_subspace
from specsentry.identify.criteria import Criterion
from specsentry.sensors.pool import Pool, target_entries
from specsentry.sensors.setup import Layout
from specsentry.spectra.arrays import Floats

_MOST_SUSPECTS = 6
# Shares of an entry's lines that lie in the background's directions.
_SUSPECT, _EXPECTED, _SWALLOWED = 0.12, 0.3, 0.85
_HIT_SIGMAS = 3.0


@dataclass(frozen=True, eq=False)
class Cleansed:
    """`patches` are entries found in some pulses, which were left out. `spills` were in nearly
    all, and were subtracted; `spill_share` is their share of a pulse's power."""

    pulses: Floats
    background: Background
    patches: list[int]
    spills: list[int]
    spill_share: float


def cleanse(layout: Layout, pulses: Floats, criterion: Criterion, expected: set[str]) -> Cleansed:
    """Learn from `pulses` without the chemicals in them. `expected` ones are in alarm already."""
    background = _learn(layout, pulses)
    patches: list[int] = []
    cleared: set[int] = set()
    for _ in range(_MOST_SUSPECTS):
        absorbed = absorbed_shares(background)
        absorbed[list(cleared)] = 0
        suspect = int(np.argmax(absorbed))
        if absorbed[suspect] < _SUSPECT:
            break
        cleared.add(suspect)
        entries, rest = _without_patch(layout, pulses, background, suspect, criterion)
        if entries:
            patches, pulses, background = patches + entries, rest, _learn(layout, rest)

    bare = bare_subspace(layout.signatures, layout.reference, background.subspace.weights)
    spills = _spilled(layout, pulses, background, bare, criterion, expected)
    share = 0.0
    if spills:
        share = spill_share(bare, pulses, spills)
        pulses = subtract(bare, pulses, spills)
        background = _learn(layout, pulses)
    return Cleansed(pulses, background, patches, spills, share)


def subtract(subspace: Subspace, pulses: Floats, entries: list[int]) -> Floats:
    """The pulses less these entries, so that nothing learnt from them can resemble the entries."""
    chemical = subspace.powers(pulses, entries) @ subspace.signatures.values[entries]
    return (pulses - chemical).astype(np.float32)


def spill_share(bare: Subspace, pulses: Floats, entries: list[int]) -> float:
    powers = bare.powers(pulses, entries).sum(axis=1)
    return float(np.median(powers / np.maximum(np.abs(pulses).sum(axis=1), 1e-35)))


def absorbed_shares(background: Background) -> Floats:
    """For each entry that is not benign, the share of its lines that the background has taken."""
    subspace = background.subspace
    signatures = subspace.signatures
    bare = bare_subspace(signatures, background.reference, subspace.weights)
    whole = np.sum(bare.residuals(signatures.values) ** 2, axis=1)
    left = np.sum(subspace.residuals(signatures.values) ** 2, axis=1)
    shares: Floats = np.where(signatures.benign, 0, 1 - left / np.maximum(whole, 1e-30))
    return shares


def _learn(layout: Layout, pulses: Floats) -> Background:
    return Background(layout.signatures, layout.reference, pulses, layout.narrow)


def _without_patch(
    layout: Layout, pulses: Floats, background: Background, suspect: int, criterion: Criterion
) -> tuple[list[int], Floats]:
    """Learn from the pulses with least of the suspect, and see if those with most show it."""
    order = np.argsort(_abundance(layout, pulses, background, suspect))
    lowest, highest = order[: max(len(order) * 2 // 5, 8)], order[-max(len(order) // 20, 3) :]
    subspace = _learn(layout, pulses[lowest]).subspace
    cleaned = pulses.copy()
    matches = subspace.match(cleaned, layout.narrow)
    pool = Pool(pulses.shape[1]).add(cleaned[highest], matches.rms[highest])
    texture = max(float(np.median(matches.anomaly[lowest])), 1.0)
    entries = target_entries(subspace, pool.explain(subspace, criterion, texture))
    if not entries:
        return [], pulses
    # Choosing the extremes makes a difference between them out of noise alone, of about 3 sigmas.
    scores = matches.scores[:, entries].max(axis=1)
    if np.median(scores[highest]) < 4.5:
        return [], pulses
    clean = scores < _HIT_SIGMAS
    clean[lowest] = True
    return entries, pulses[clean]


def _abundance(layout: Layout, pulses: Floats, background: Background, entry: int) -> Floats:
    """How much of an entry each pulse holds, by the adaptive matched filter.

    That filter keeps its direction when the entry itself is part of the covariance, so it ranks
    the pulses rightly even though they taught the model.
    """
    bare = bare_subspace(layout.signatures, layout.reference, background.subspace.weights)
    sketch = bare.residuals(background.sketch).astype(np.float64) / np.sqrt(background.pulses)
    signature = bare.residuals(layout.signatures.values[entry])
    inverse = np.linalg.solve(sketch @ sketch.T + np.eye(len(sketch)), sketch @ signature)
    cleaned = pulses.copy()
    background.subspace.match(cleaned, layout.narrow)
    amounts: Floats = bare.residuals(cleaned) @ (signature - inverse @ sketch)
    return amounts / np.maximum(np.abs(cleaned).sum(axis=1), 1e-35)


def _spilled(
    layout: Layout,
    pulses: Floats,
    background: Background,
    bare: Subspace,
    criterion: Criterion,
    expected: set[str],
) -> list[int]:
    cleaned = pulses.copy()
    matches = background.subspace.match(cleaned, layout.narrow)
    pool = Pool(pulses.shape[1]).add(cleaned, matches.noise)
    texture = max(float(np.median(matches.anomaly)), 1.0)
    named = target_entries(bare, pool.explain(bare, criterion, texture))
    absorbed = absorbed_shares(background)
    limits = np.where([name in expected for name in layout.signatures.names], _EXPECTED, _SWALLOWED)
    if named:
        return named
    worst = int(np.argmax(absorbed / limits))
    present = absorbed[worst] >= limits[worst] and spill_share(bare, cleaned, [worst]) > 0
    return [worst] if present else []
