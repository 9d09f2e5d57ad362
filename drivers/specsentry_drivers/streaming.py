"""What the sources share: their options, and pacing pulses to a sender."""

import time
from pathlib import Path
from typing import Annotated

import typer

from specsentry.spectra.arrays import Floats, Numbers
from specsentry_drivers.sender import Sender

To = Annotated[str, typer.Option("--to", metavar="ENDPOINT", help="The station's ingest socket.")]
SensorId = Annotated[str, typer.Option("--sensor", metavar="ID", help="The sensor to send as.")]
Rate = Annotated[
    float,
    typer.Option(
        "--rate",
        metavar="HZ",
        min=0,
        help="Pulses a second; 0 is as fast as the station takes them.",
    ),
]
Timeout = Annotated[
    float,
    typer.Option(
        "--timeout", metavar="S", min=0, help="Give up after this long without an answer."
    ),
]
SpoolFile = Annotated[
    Path | None,
    typer.Option("--spool", help="Keep unconfirmed pulses in this file, across restarts."),
]
Key = Annotated[Path | None, typer.Option("--key", help="This driver's .key_secret file.")]
StationKey = Annotated[Path | None, typer.Option("--station-key", help="The station's .key file.")]

_BATCH_S = 0.02


class Pacer:
    """Sends pulses at a rate. After a hold-up it carries on at that rate, and does not rush."""

    def __init__(self, sender: Sender, rate_hz: float) -> None:
        self._sender, self._rate_hz = sender, rate_hz
        self._due = time.monotonic()
        self.sent = 0

    def send(self, spectra: Numbers, times: Floats, positions: Floats | None = None) -> None:
        size = (
            max(int(min(self._rate_hz * _BATCH_S, 1e6)), 1) if self._rate_hz > 0 else len(spectra)
        )
        for start in range(0, len(spectra), size):
            rows = slice(start, start + size)
            if self._rate_hz > 0:
                now = time.monotonic()
                time.sleep(max(self._due - now, 0))
                self._due = max(self._due, now - 0.25) + len(times[rows]) / self._rate_hz
            self._sender.send(
                spectra[rows], times[rows], None if positions is None else positions[rows]
            )
            self.sent += len(times[rows])
