"""A recording as a source."""

import time
from itertools import chain
from pathlib import Path
from typing import Annotated

import typer

from specsentry.events.notices import Failures, notice
from specsentry.formats.files import list_files, read_each
from specsentry.formats.recording import as_recording, pulses_of
from specsentry.wire.sockets import DEFAULT_INGEST
from specsentry_drivers import streaming
from specsentry_drivers.sender import Sender


def replay(
    inputs: Annotated[
        list[Path], typer.Argument(metavar="INPUT...", help="Files, or folders of them.")
    ],
    sensor: streaming.SensorId,
    to: streaming.To = DEFAULT_INGEST,
    rate: streaming.Rate = 0,
    timeout: streaming.Timeout = 90,
    spool: streaming.SpoolFile = None,
    key: streaming.Key = None,
    station_key: streaming.StationKey = None,
) -> None:
    """Stream a recording, and exit once the station has processed all of it.

    Its times keep their own spacing, and start now.
    """
    failures = Failures()
    parts = as_recording(read_each(list_files(inputs, failures), failures), failures)
    if (first := next(parts, None)) is not None:
        offset = time.time() - pulses_of(first, 0).times[0]
        with Sender(
            to,
            sensor,
            first.axis,
            axis_unit=first.axis_unit,
            saturation=first.saturation,
            wait=True,
            timeout_s=timeout,
            spool=spool,
            key=key,
            station_key=station_key,
            on_notice=notice,
        ) as sender:
            pacer = streaming.Pacer(sender, rate)
            for part in chain([first], parts):
                pacer.send(part.values, pulses_of(part, 0).times + offset, part.positions)
        notice(f"{pacer.sent} pulses sent and processed")
    failures.exit_if_any()
