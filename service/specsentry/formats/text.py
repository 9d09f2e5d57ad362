"""One spectrum as two columns of text: the axis, then the values."""

import csv
import re
import unicodedata
from pathlib import Path

import numpy as np

from specsentry.errors import InputError
from specsentry.formats.encoding import decode
from specsentry.spectra.spectra import Spectra
from specsentry.spectra.units import canonical_unit

_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|nan|inf)", re.IGNORECASE | re.ASCII)
_STARTS_AS_NUMBER = re.compile(r"[\s\"';,|]*[+\-\u2212]?[.,]?\d")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_UNIT = re.compile(r"(?<![a-z])(1/cm|cm\^?-1|nm|[u\u00b5\u03bc]m)(?![a-z])", re.IGNORECASE)
_COMMENT = re.compile(r"\s*(%|//|#(?!N/A|[A-Z/0]+[!?]))")  # but not a spreadsheet's #VALUE!
_SPOILT_X = re.compile(r"|-+|n/?a|null|#.*|\D*\d+[.,]?\d*", re.IGNORECASE)
_SEPARATORS = ("\t", ";", "|", ",", " ")
_REMEDY = "save two columns of numbers: the axis, then the values"

_Line = tuple[int, str]


def read_text(path: Path) -> Spectra:
    lines = _content_lines(path)
    # The last rows are data in any whole file, so they show how the columns are separated.
    numeric = [line for line in lines if _STARTS_AS_NUMBER.match(line[1])]
    if len(numeric) < 2:
        raise InputError(f"{path}: no spectrum found; use .npz, or {_REMEDY}")
    separator = max(_SEPARATORS, key=lambda s: sum(_is_pair(text, s) for _, text in numeric[-20:]))
    start = next((i for i, line in enumerate(lines) if _is_pair(line[1], separator)), None)
    if start is None:
        raise _bad_line(path, numeric[-1])
    if start and _is_damaged_row(lines[start - 1][1], separator):
        raise _bad_line(path, lines[start - 1])
    rows = []
    for line in lines[start:]:
        if not _is_pair(line[1], separator):
            raise _bad_line(path, line)
        rows.append(_cells(line[1], separator))
    table = _to_numbers(path, rows)
    steps = np.diff(table[:, 0])
    if (steps > 0).any() and (steps < 0).any():
        raise InputError(
            f"{path}: the first column both rises and falls, so it is not an axis; {_REMEDY}, "
            "one spectrum to a file"
        )
    unit = _axis_unit(lines[:start], separator)
    return Spectra(table[:, 0], table[:, 1], axis_unit=unit, source=str(path))


def _content_lines(path: Path) -> list[_Line]:
    try:
        # Only headings can hold letters outside ASCII, so a wrong code page misreads no number.
        text = decode(path.read_bytes(), fallback="latin-1")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path}: a binary file of unknown format; use .npz, or {_REMEDY}")
    return [
        (number, line.strip())
        for number, line in enumerate(unicodedata.normalize("NFKC", text).split("\n"), 1)
        if line.strip(' \t,;|"\u00a0') and not _COMMENT.match(line)
    ]


def _cells(line: str, separator: str, keep_text: bool = False) -> list[str]:
    if separator == " ":
        return [line] if keep_text else [cell.strip('"') for cell in _signed(line).split()]
    try:
        cells = next(csv.reader([_signed(line)], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]
    cells = [cell.strip() for cell in cells]
    while len(cells) > 2 and not cells[-1]:  # a spreadsheet's empty columns
        cells.pop()
    return cells


def _signed(line: str) -> str:
    return line.replace("\u2212", "-")


def _is_pair(line: str, separator: str) -> bool:
    cells = _cells(line, separator)
    return len(cells) == 2 and all(_NUMBER.fullmatch(cell) for cell in cells)


def _is_damaged_row(line: str, separator: str) -> bool:
    """Whether the line just above the data is a spoilt first row, and not a title or heading."""
    cells = _cells(line, separator)
    if len(cells) < 2 or len(line.split()) > 3:
        return False
    has_value = len(cells) == 2 and cells[1] != "0" and _NUMBER.fullmatch(cells[1])
    return bool(_NUMBER.fullmatch(cells[0]) or (has_value and _SPOILT_X.fullmatch(cells[0])))


def _axis_unit(headings: list[_Line], separator: str) -> str | None:
    """From the first column's heading, or a row of units under it."""
    for _, line in reversed(headings[-2:]):
        cells = _cells(line, separator, keep_text=True)
        if (len(cells) == 2 or line == headings[-1][1]) and (unit := _UNIT.search(cells[0])):
            return canonical_unit(unit.group())
    first = _cells(headings[-1][1], separator, keep_text=True)[0].lower() if headings else ""
    return next((word for word in ("wavelength", "pixel") if first.startswith(word)), None)


def _to_numbers(path: Path, rows: list[list[str]]) -> np.typing.NDArray[np.float64]:
    cells = [cell for row in rows for cell in row]
    with_comma = [cell for cell in cells if "," in cell]
    if with_comma and (
        any("." in cell for cell in cells) or all(map(_MAYBE_THOUSANDS.fullmatch, with_comma))
    ):
        raise InputError(
            f"{path}: the comma in {with_comma[0]!r} could mark decimals or thousands; save the "
            "numbers with a decimal point and no thousands separator"
        )
    return np.array([float(cell.replace(",", ".")) for cell in cells]).reshape(-1, 2)


def _bad_line(path: Path, line: _Line) -> InputError:
    return InputError(f"{path}, line {line[0]}: {line[1][:60]!r} is not two numbers; {_REMEDY}")
