"""The least-squares mixtures of each size for one spectrum, allowing for another instrument."""

from dataclasses import dataclass

import numpy as np

from specsentry.detect.subspace import Subspace
from specsentry.identify.instrument import MOST_SHIFT, SEARCH_TURNS, Mismatch
from specsentry.identify.subsets import best_subsets
from specsentry.spectra.arrays import Bools, Floats, Ints
from specsentry.spectra.signatures import orthonormal

_SHORT_LIST = 6
# Past this many entries, only those that do best alone or beside the best pair are tried in threes.
_EXHAUSTIVE_ENTRIES = 120
_LEAST_VISIBLE = 0.03


@dataclass(frozen=True, eq=False)
class Fit:
    """`columns` are the members as fitted: mismatched, weighted and background-free."""

    members: tuple[int, ...]
    powers: Floats
    columns: Floats
    gain: float
    mismatch: Mismatch

    @property
    def model(self) -> Floats:
        return self.powers @ self.columns


class MixtureSearch:
    """`target` is the spectrum, weighted and background-free. Bins not `usable` carry no weight."""

    def __init__(self, subspace: Subspace, spectrum: Floats, usable: Bools | None = None) -> None:
        self.signatures = subspace.signatures
        self.weights: Floats = subspace.weights.astype(np.float64)
        self.basis: Floats = subspace.basis[: subspace.background].astype(np.float64)
        usable = subspace.live if usable is None else usable & subspace.live
        # With hardly any bins left, a wrong fit is still better than none.
        if not usable.all() and usable.sum() > 8:
            self.weights, self.basis = self.weights * usable, orthonormal(self.basis * usable)
        self.target = self.project(spectrum)
        self._libraries: dict[Mismatch, Floats] = {}

    def project(self, spectra: Floats) -> Floats:
        weighted = spectra * self.weights
        return weighted - weighted @ self.basis.T @ self.basis

    def columns(self, mismatch: Mismatch, entries: Ints | None = None) -> Floats:
        """Entries as they would appear in `target`; zeros for one that the background hides."""
        if entries is None and mismatch in self._libraries:
            return self._libraries[mismatch]
        values = self.signatures.values if entries is None else self.signatures.values[entries]
        weighted = mismatch.apply(self.signatures.axis, values) * self.weights
        columns: Floats = weighted - weighted @ self.basis.T @ self.basis
        columns[_energies(columns) < _LEAST_VISIBLE**2 * _energies(weighted)] = 0
        if entries is None:
            self._libraries[mismatch] = columns
        return columns

    def fits(self, mismatch: Mismatch, entries: Ints | None = None) -> dict[int, Fit]:
        """The best fit of each size that has one with positive powers."""
        columns = self.columns(mismatch, entries)
        if entries is None:
            entries = self._worth_trying(columns)
            columns = columns[entries]
        members, powers, gains = best_subsets(columns @ columns.T, columns @ self.target, 1)
        found = {}
        for size in (np.flatnonzero(gains[:, 0]) + 1).tolist():
            rows = members[size - 1, 0, :size]
            found[size] = Fit(
                tuple(entries[rows].tolist()), powers[size - 1, 0, :size], columns[rows],
                float(gains[size - 1, 0]), mismatch,
            )  # fmt: skip
        return found

    def _worth_trying(self, columns: Floats) -> Ints:
        if len(columns) <= _EXHAUSTIVE_ENTRIES:
            return np.arange(len(columns))
        chosen: set[int] = set()
        rest = self.target
        for _ in range(3):
            order = np.argsort(-alone_scores(columns, rest))
            chosen.update(order[: _EXHAUSTIVE_ENTRIES // 3].tolist())
            best = columns[order[0]] / max(np.linalg.norm(columns[order[0]]), 1e-300)
            columns, rest = columns - np.outer(columns @ best, best), rest - (rest @ best) * best
        return np.array(sorted(chosen))

    def adapted_fits(self, plain: dict[int, Fit], variance: float) -> dict[int, Fit]:
        """The fits again, each size with the mismatch that pays best for itself."""
        entries = self._short_list(plain)
        tried: dict[Mismatch, dict[int, Fit]] = {Mismatch(): plain}

        def best_of(size: int) -> Fit:
            candidates = (fits[size] for fits in tried.values() if size in fits)
            return max(candidates, key=lambda fit: fit.gain - variance * fit.mismatch.cost)

        for turn in range(SEARCH_TURNS):
            for size in plain:
                for mismatch in best_of(size).mismatch.neighbours(turn):
                    if mismatch not in tried:
                        tried[mismatch] = self.fits(mismatch, entries)
        for mismatch in dict.fromkeys(best_of(size).mismatch for size in plain):
            tried[mismatch] = self.fits(mismatch)
        return {size: best_of(size) for size in plain}

    def _short_list(self, plain: dict[int, Fit]) -> Ints:
        """Members of the plain fits, and the entries that match best at any shift."""
        axis, columns = self.signatures.axis, self.columns(Mismatch())
        scores = [
            alone_scores(columns, np.interp(axis + shift, axis, self.target))
            for shift in np.linspace(-MOST_SHIFT, MOST_SHIFT, 5)
        ]
        best = np.argsort(-np.max(scores, axis=0))[:_SHORT_LIST]
        return np.union1d(best, [member for fit in plain.values() for member in fit.members])


def alone_scores(columns: Floats, target: Floats) -> Floats:
    """The length of `target` along each column."""
    scores: Floats = columns @ target / np.sqrt(np.maximum(_energies(columns), 1e-300))
    return scores


def _energies(rows: Floats) -> Floats:
    energies: Floats = np.einsum("ij,ij->i", rows, rows)
    return energies
