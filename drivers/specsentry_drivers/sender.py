"""Sending one sensor's pulses, and keeping them until the station no longer needs them."""

import hashlib
import logging
import os
import secrets
import sqlite3
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from specsentry.errors import InputError, StationError, first_problem
from specsentry.spectra.spectra import Spectra
from specsentry.wire.messages import MOST_SAMPLE_BYTES, PulseHeader, parse_axis
from specsentry.wire.sockets import ClientKeys, KeyPath, no_answer
from specsentry_drivers.link import Link
from specsentry_drivers.spool import Spool

_MESSAGE_PULSES = 64
_LEAD_PULSES = 1024  # how far a waiting sender runs ahead of the station
_WIRE_TYPES = {"uint16": "u2", "int32": "i4"}

_log = logging.getLogger("specsentry")


class Sender:
    """Use it in a `with` block, whose end waits until every pulse is processed and safe.

    `send` does not wait for the station. While that is away, pulses gather in a spool of
    `spool_mb`; past that the oldest go, and the station reports the gap. With `wait`, for a
    source that can pause, `send` waits and nothing is dropped. A `spool` file also outlives this
    program: the next sender on it delivers what is left first. Waiting raises an error after
    `timeout_s` without an answer.
    """

    def __init__(
        self,
        endpoint: str,
        sensor: str,
        axis: ArrayLike,
        *,
        axis_unit: str | None = None,
        saturation: float | None = None,
        wait: bool = False,
        timeout_s: float = 90.0,
        spool: str | os.PathLike[str] | None = None,
        spool_mb: float = 256.0,
        key: KeyPath = None,
        station_key: KeyPath = None,
        on_notice: Callable[[str], None] = _log.warning,
    ) -> None:
        self._axis = np.asarray(axis, "<f8")
        frame = parse_axis(self._axis.tobytes()).astype("<f8").tobytes()
        self._run = secrets.token_hex(6)
        self._fields = {
            "v": 1,
            "sensor": sensor,
            "run": self._run,
            "axis_id": hashlib.sha256(frame + repr(axis_unit).encode()).hexdigest()[:16],
            "axis_unit": axis_unit,
            "saturation": saturation,
        }
        self._source = f"sensor {sensor!r}"
        self._seq = 0
        self._header(time=[], dtype="f4")
        self._wait, self._timeout_s, self._limit = wait, timeout_s, spool_mb * 1e6
        self._notify, self._dropping = on_notice, False
        keys = ClientKeys.load(key, station_key)
        self._spool = Spool(None if spool is None else Path(spool), sensor, self._run, frame)
        try:
            self._link = Link(endpoint, keys, self._spool, self._run, on_notice)
        except BaseException:
            self._spool.close()
            raise
        self._link.start()
        self._is_open = True

    def __enter__(self) -> "Sender":
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        if error_type is None:
            self.close()
        else:
            self._release()

    def send(
        self, spectra: ArrayLike, times: ArrayLike | None = None, positions: ArrayLike | None = None
    ) -> None:
        """One spectrum, or rows of them. `times` are Unix seconds, and now if absent.

        `positions` has a latitude and longitude for each row, NaN where there is no fix.
        """
        if not self._is_open:
            raise StationError(f"{self._source}: this sender is closed; make a new one")
        rows = np.atleast_2d(np.asarray(spectra))
        checked = Spectra(
            self._axis,
            rows,
            time_s=np.full(len(rows), time.time())
            if times is None
            else np.atleast_1d(np.asarray(times)),
            positions=None
            if positions is None
            else np.atleast_2d(np.asarray(positions, np.float64)),
            source=self._source,
        )
        assert checked.time_s is not None
        dtype = _WIRE_TYPES.get(rows.dtype.name, "f4")  # the station computes in float32
        size = min(_MESSAGE_PULSES, MOST_SAMPLE_BYTES // (4 * len(self._axis)))
        for start in range(0, len(rows), size):
            part = slice(start, start + size)
            places = None
            if checked.positions is not None and not np.isnan(checked.positions[part]).all():
                places = [
                    None if np.isnan(p[0]) else tuple(p) for p in checked.positions[part].tolist()
                ]
            header = self._header(time=checked.time_s[part].tolist(), dtype=dtype, position=places)
            with np.errstate(over="ignore"):  # the station rejects such a pulse, and says so
                self._enqueue(header, len(rows[part]), rows[part].astype("<" + dtype).tobytes())

    def close(self) -> None:
        """End the run, and wait until the station has processed all of it."""
        if not self._is_open:
            return
        try:
            with self._link.changed:
                self._link.is_ending = True
                self._link.wake()
                self._wait_until(lambda: self._link.is_done)
        finally:
            self._release()

    def _release(self) -> None:
        if self._is_open:
            self._is_open = False
            self._link.stop()
            self._spool.close()

    def _header(self, **fields: object) -> str:
        try:
            header = PulseHeader.model_validate(self._fields | {"seq": self._seq} | fields)
        except ValidationError as error:
            raise InputError(f"{self._source}: {first_problem(error)}") from None
        return header.model_dump_json(exclude_defaults=True)

    def _enqueue(self, header: str, count: int, samples: bytes) -> None:
        link, spool = self._link, self._spool
        with link.changed:
            self._wait_until(lambda: not self._wait or self._can_go_on(len(samples)))
            try:
                while spool.size + len(samples) > self._limit and (oldest := spool.after(0)):
                    if oldest.run != self._run or oldest.stop > self._processed():
                        if not self._dropping:
                            self._notify(
                                f"{self._source}: the spool is full, so the oldest pulses are "
                                "dropped"
                            )
                        self._dropping = True
                    spool.remove(oldest)
                self._dropping = self._dropping and spool.size > self._limit / 2
                spool.add(self._run, self._seq, count, header, samples)
            except sqlite3.Error as error:
                raise StationError(
                    f"{self._source}: the spool cannot be written ({error}); free some disk space"
                ) from None
        self._seq += count
        link.wake()

    def _processed(self) -> int:
        delivery = self._link.delivery
        return delivery.processed if delivery and delivery.run == self._run else 0

    def _can_go_on(self, size: int) -> bool:
        """Without running far ahead, or pushing an unprocessed pulse out of the spool."""
        unprocessed = self._seq - self._processed()
        is_full = self._spool.size + size > self._limit
        oldest = self._spool.after(0) if is_full else None
        return unprocessed < _LEAD_PULSES and (
            oldest is None or (oldest.run == self._run and not unprocessed)
        )

    def _wait_until(self, condition: Callable[[], bool]) -> None:
        link = self._link
        while not link.error and not condition():
            if link.unanswered_since and time.monotonic() - link.unanswered_since > self._timeout_s:
                raise StationError(no_answer(link.endpoint, self._timeout_s))
            link.changed.wait(0.2)
        if link.error:
            raise link.error
