"""Finding input files, and choosing the reader for each."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from specsentry.errors import InputError
from specsentry.formats.npz import read_npz
from specsentry.formats.pulse_log import MAGIC, read_pulse_log
from specsentry.formats.text import read_text
from specsentry.spectra.spectra import Spectra

PathLike = str | os.PathLike[str]
OnError = Callable[[InputError], None]

_SYSTEM_FILES = ("thumbs.db", "desktop.ini")


def read_spectra(path: PathLike) -> Spectra:
    """Read one file, whose format is told from its content."""
    path = Path(path)
    try:
        with path.open("rb") as file:
            start = file.read(len(MAGIC))
        if start == MAGIC:
            return read_pulse_log(path)
        return read_npz(path) if start[:4] in (b"PK\x03\x04", b"PK\x05\x06") else read_text(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path and its permissions") from None


def files_in(path: Path) -> list[Path]:
    """A file alone, or a folder's files in natural name order: 2 comes before 10."""
    if not path.is_dir():
        return [path]
    try:
        files = [
            child
            for child in path.iterdir()
            if not (child.is_dir() or child.name[0] == "." or child.name.lower() in _SYSTEM_FILES)
        ]
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the folder's permissions") from None
    if not files:
        raise InputError(f"{path}: the folder holds no files; name the folder with the spectra")
    return sorted(files, key=_natural_key)


def list_files(paths: Iterable[Path], on_error: OnError) -> list[Path]:
    files = []
    for path in paths:
        try:
            files += files_in(path)
        except InputError as error:
            on_error(error)
    return files


def read_each(files: Iterable[Path], on_error: OnError) -> Iterator[Spectra]:
    """A bad file goes to `on_error`, and the rest are still read."""
    for file in files:
        try:
            spectra = read_spectra(file)
        except InputError as error:
            on_error(error)
        else:
            yield spectra


def _natural_key(path: Path) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", path.name.casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], path.name
