"""Loading a library from a file, a folder or a table of names and paths."""

from collections.abc import Mapping
from pathlib import Path

from specsentry.errors import InputError
from specsentry.formats.files import PathLike, files_in, read_spectra
from specsentry.spectra.library import Entry, Library, entries_of
from specsentry.spectra.spectra import Spectra
from specsentry.spectra.synthetic import BUILTIN_RAMAN, synthetic_library


def load_library(source: PathLike | Mapping[str, PathLike] | Spectra) -> Library:
    """Load every entry or raise: a library with an entry missing would be blind to it."""
    entries: list[Entry] = []
    if isinstance(source, Spectra):
        entries = _named_entries(source, None)
    elif isinstance(source, Mapping):
        for name, path in source.items():
            for file in files_in(Path(path)):
                entries += _entries_called(name, read_spectra(file))
    elif str(source) == BUILTIN_RAMAN:
        return synthetic_library()
    else:
        for file in files_in(Path(source)):
            entries += _named_entries(read_spectra(file), file.stem)
    if not entries:
        raise InputError("the library has no entries; name at least one file")
    return Library(tuple(entries))


def _named_entries(spectra: Spectra, file_name: str | None) -> list[Entry]:
    if spectra.names is not None:
        return entries_of(spectra, spectra.names)
    if len(spectra) > 1 or file_name is None:
        raise InputError(
            f"{spectra.source}: the spectra have no names, so this is not a library; "
            "add a `names` array with one name for each row"
        )
    return entries_of(spectra, [file_name])


def _entries_called(name: str, spectra: Spectra) -> list[Entry]:
    if spectra.names is None or len(spectra) == 1:
        return entries_of(spectra, [name] * len(spectra))
    chosen = [entry for entry in entries_of(spectra, spectra.names) if entry.name == name]
    if not chosen:
        raise InputError(
            f"{spectra.source}: none of its {len(spectra)} entries is named {name!r}; "
            "use one of its names, or a file with one spectrum"
        )
    return chosen
