"""NumPy archives, in the layout that docs/files.md gives."""

import tokenize
import zipfile
import zlib
from pathlib import Path

import numpy as np

from specsentry.errors import InputError
from specsentry.spectra.arrays import Numbers
from specsentry.spectra.spectra import Spectra

FORMAT_VERSION = 1
_KEYS = ("v", "axis", "spectra", "axis_unit", "y_unit", "names", "time_s", "synthetic")
_DAMAGE = (
    ValueError, EOFError, OSError, RuntimeError, SyntaxError, TypeError,
    zipfile.BadZipFile, zlib.error, tokenize.TokenError,
)  # fmt: skip


def read_npz(path: Path) -> Spectra:
    arrays = _load(path)
    if "v" in arrays and arrays["v"].tolist() != FORMAT_VERSION:
        raise InputError(f"{path}: written in format version {arrays['v']}; upgrade specsentry")
    for key in ("axis", "spectra"):
        if key not in arrays:
            raise InputError(
                f"{path}: no array named {key!r}; save it with "
                "numpy.savez(path, axis=..., spectra=...)"
            )
    return Spectra(
        axis=arrays["axis"],
        values=arrays["spectra"],
        axis_unit=next(iter(_texts(path, arrays, "axis_unit")), None),
        y_unit=next(iter(_texts(path, arrays, "y_unit")), None),
        names=_texts(path, arrays, "names") or None,
        time_s=arrays.get("time_s"),
        source=str(path),
        synthetic="synthetic" in arrays and arrays["synthetic"].tolist() is True,
    )


def _load(path: Path) -> dict[str, Numbers]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            return {key: np.asarray(archive[key]) for key in _KEYS if key in archive}
    except MemoryError:
        raise InputError(f"{path}: too large for this machine's memory; split it") from None
    except _DAMAGE as error:
        if "allow_pickle" in str(error):
            raise InputError(
                f"{path}: it holds pickled Python objects, which are never loaded; save numbers "
                "and text as plain arrays, such as numpy.array(names, dtype=str)"
            ) from None
        raise InputError(
            f"{path}: not a whole .npz archive ({error}); copy or save it again"
        ) from None


def _texts(path: Path, arrays: dict[str, Numbers], key: str) -> tuple[str, ...]:
    if key not in arrays:
        return ()
    if arrays[key].dtype.kind not in "SU":
        raise InputError(f"{path}: {key} has type {arrays[key].dtype}; store it as text")
    items = arrays[key].ravel().tolist()
    return tuple(
        item.decode(errors="replace") if isinstance(item, bytes) else item for item in items
    )
