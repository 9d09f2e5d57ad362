"""Reference spectra of known chemicals, each on the axis that it was measured on."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from specsentry.errors import InputError
from specsentry.spectra.arrays import Floats
from specsentry.spectra.resample import ascending, broaden, resample
from specsentry.spectra.spectra import Spectra


@dataclass(frozen=True, eq=False)
class Entry:
    name: str
    axis: Floats
    values: Floats
    axis_unit: str | None
    source: str
    synthetic: bool = False

    def on_axis(self, target: Floats, fwhm: float | None = None) -> Floats:
        """The entry on a rising axis. Where it was not measured it stays at its own baseline."""
        axis, values = self.axis, self.values
        if fwhm is not None:
            axis, values = broaden(axis, values, fwhm)
        result = resample(axis, values, target)
        # The last point may lie on a band, whose height must not be carried outwards.
        margin = max(2, len(values) // 20)
        result[target < axis[0]] = values[:margin].min()
        result[target > axis[-1]] = values[-margin:].min()
        return result


@dataclass(frozen=True, eq=False)
class Library:
    """Entries that share a name are variants of one chemical."""

    entries: tuple[Entry, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(entry.name for entry in self.entries)

    def __len__(self) -> int:
        return len(self.entries)


def entries_of(spectra: Spectra, names: Iterable[str]) -> list[Entry]:
    """One entry for each row."""
    entries = []
    for row, (name, values) in enumerate(zip(names, spectra.values, strict=True)):
        if not name.strip():
            raise InputError(f"{spectra.source}: entry {row} has an empty name; name it")
        axis, measured = ascending(spectra.axis, values.astype(np.float64))
        if len(axis) < 2 or np.ptp(measured) == 0:
            raise InputError(
                f"{spectra.source}: entry {name!r} is flat or unmeasured, so it could never be "
                "found; remove it or measure it again"
            )
        entries.append(
            Entry(
                name.strip(), axis, measured, spectra.axis_unit, spectra.source, spectra.synthetic
            )
        )
    return entries


def typical_range(library: Library) -> tuple[float, float]:
    """What half the entries cover, so that one short or long entry does not set the window."""
    starts = sorted(entry.axis[0] for entry in library.entries)
    ends = sorted((entry.axis[-1] for entry in library.entries), reverse=True)
    middle = (len(library) - 1) // 2
    return float(starts[middle]), float(ends[middle])
