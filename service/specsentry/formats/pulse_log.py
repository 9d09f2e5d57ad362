"""A station's recording: records appended one by one, so that a crash spoils only the last.

After the magic line, each record is its length and CRC-32 (little-endian u4) and its content. The
first holds JSON about the sensor and its axis. Each later one holds a pulse's number (i8), time,
latitude and longitude (f8, NaN if unknown), and its samples (f4).
"""

import struct
import zlib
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
    content = path.read_bytes()
    first = _record_at(content, len(MAGIC))
    try:
        heading = LogHeading.model_validate_json(first)
    except ValidationError:
        raise InputError(
            f"{path}: the recording ends or is damaged before its first pulse"
        ) from None
    if heading.v != FORMAT_VERSION:
        raise InputError(f"{path}: written in format version {heading.v}; upgrade specsentry")
    row_type, rows = _row_type(len(heading.axis)), []
    stride = _FRAME.size + row_type.itemsize
    for place in range(len(MAGIC) + _FRAME.size + len(first), len(content), stride):
        row = _record_at(content, place)
        if len(row) != row_type.itemsize:
            # A crash leaves the last record short, or zeros after it. Anything more is damage.
            if content[place + stride :].strip(b"\0"):
                raise InputError(f"{path}: damaged at byte {place}; copy the recording again")
            break
        rows.append(row)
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


def _record_at(content: bytes, place: int) -> bytes:
    """Empty if it is not whole."""
    start = place + _FRAME.size
    if start > len(content):
        return b""
    length, checksum = _FRAME.unpack_from(content, place)
    record = content[start : start + length]
    return record if len(record) == length and zlib.crc32(record) == checksum else b""
