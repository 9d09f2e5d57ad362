"""Watches streams of spectra and says which chemical has appeared. See docs/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from specsentry.api import identify_spectra, scan_spectra
    from specsentry.errors import SpecsentryError
    from specsentry.formats.files import read_spectra
    from specsentry.formats.libraries import load_library
    from specsentry.spectra.spectra import Spectra
    from specsentry.wire.subscriber import subscribe

__all__ = [
    "SpecsentryError",
    "Spectra",
    "identify_spectra",
    "load_library",
    "read_spectra",
    "scan_spectra",
    "subscribe",
]

# Loaded on first use, so that drivers and subscribers never import numba.
_HOMES = {
    "SpecsentryError": "errors",
    "Spectra": "spectra.spectra",
    "identify_spectra": "api",
    "load_library": "formats.libraries",
    "read_spectra": "formats.files",
    "scan_spectra": "api",
    "subscribe": "wire.subscriber",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'specsentry' has no attribute {name!r}")
    return getattr(import_module(f"specsentry.{_HOMES[name]}"), name)
