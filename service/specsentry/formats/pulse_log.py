"""A station's recording: records appended one by one, so that a crash spoils only the last.

After the magic line, each record is its length and CRC-32 (little-endian u4) and its content. The
first holds JSON about the sensor and its axis. Each later one holds a pulse's number (i8), time,
latitude and longitude (f8, NaN if unknown), and its samples (f4).
"""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ValidationError

from specsentry.errors import InputError
from specsentry.spectra.arrays import Numbers
from specsentry.spectra.pulses import Pulses
from specsentry.spectra.spectra import Spectra

MAGIC = b"\x89specsentry pulses\n"
FORMAT_VERSION = 1
_FRAME = struct.Struct("<II")


class LogHeading(BaseModel):
    v: int = FORMAT_VERSION
    sensor: str
    run: str
    axis: list[float]
    axis_unit: str | None
    saturation: float | None


def _row_type(bins: int) -> np.dtype[np.void]:
    return np.dtype(
        [("seq", "<i8"), ("time", "<f8"), ("position", "<f8", 2), ("samples", "<f4", bins)]
    )


def _framed(content: bytes) -> bytes:
    return _FRAME.pack(len(content), zlib.crc32(content)) + content


def encode_heading(heading: LogHeading) -> bytes:
    return MAGIC + _framed(heading.model_dump_json().encode())


def encode_pulses(pulses: Pulses) -> bytes:
    rows = np.empty(len(pulses), _row_type(pulses.samples.shape[1]))
    rows["seq"], rows["time"] = pulses.seq + np.arange(len(pulses)), pulses.times
    rows["position"] = np.nan if pulses.positions is None else pulses.positions
    with np.errstate(over="ignore", invalid="ignore"):
        rows["samples"] = pulses.samples
    return b"".join(_framed(row.tobytes()) for row in rows)


def read_rows(path: Path) -> tuple[LogHeading, Numbers]:
    records = _records(path)
    try:
        heading = LogHeading.model_validate_json(next(records, b""))
    except ValidationError:
        raise InputError(
            f"{path}: the recording ends or is damaged before its first pulse"
        ) from None
    if heading.v != FORMAT_VERSION:
        raise InputError(f"{path}: written in format version {heading.v}; upgrade specsentry")
    row_type, rows = _row_type(len(heading.axis)), list(records)
    if any(len(row) != row_type.itemsize for row in rows):
        raise InputError(f"{path}: its pulses do not fit its axis; copy the recording again")
    return heading, np.frombuffer(b"".join(rows), row_type)


def read_pulse_log(path: Path) -> Spectra:
    heading, rows = read_rows(path)
    return Spectra(
        np.array(heading.axis),
        rows["samples"],
        axis_unit=heading.axis_unit,
        time_s=rows["time"],
        positions=rows["position"],
        saturation=heading.saturation,
        source=str(path),
    )


def _records(path: Path) -> Iterator[bytes]:
    """A crash leaves the last record short, or zeros after it. Damage elsewhere is an error."""
    content, place = path.read_bytes(), len(MAGIC)
    usual: list[int] = []  # the lengths of the heading and of a pulse
    while place + _FRAME.size <= len(content):
        length, checksum = _FRAME.unpack_from(content, place)
        start = place + _FRAME.size
        record = content[start : start + length]
        if not length or len(record) < length or zlib.crc32(record) != checksum:
            # A damaged length must not pass for the end of the file.
            reach = usual[1] if len(usual) > 1 else length
            if content[start + reach :].strip(b"\0"):
                raise InputError(f"{path}: damaged at byte {place}; copy the recording again")
            return
        usual = [*usual, length][:2]
        yield record
        place = start + length
