"""Axis units, as people spell them."""

from specsentry.errors import InputError

WAVENUMBER = "1/cm"

_SPELLINGS = {
    WAVENUMBER: ("1/cm", "cm-1", "cm^-1", "cm\u207b\u00b9"),
    "nm": ("nm", "nanometers", "nanometres"),
    "um": ("um", "\u00b5m", "\u03bcm", "micrometers", "micrometres"),
}


def canonical_unit(text: str) -> str | None:
    """The unit that `text` spells, or None."""
    wanted = text.strip().lower()
    return next((unit for unit, forms in _SPELLINGS.items() if wanted in forms), None)


def require_raman_shift(unit: str | None, source: str) -> None:
    """An axis of no stated unit is taken to be in 1/cm."""
    if unit is not None and canonical_unit(unit) != WAVENUMBER:
        raise InputError(
            f"{source}: the axis is in {unit!r}, but Raman needs the shift in 1/cm; "
            "convert the axis, or correct its label"
        )
