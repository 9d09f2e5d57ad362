"""The demo's station, instruments and truth."""

import logging
import socket
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from specsentry.cli.serve import configure_logs
from specsentry.errors import StationError
from specsentry.sim.scenes import Patch, Stretch, render, sensor_axis
from specsentry.sinks.serving import run_station
from specsentry.spectra.synthetic import synthetic_library
from specsentry.station.config import Config
from specsentry.wire.queries import EventDict
from specsentry.wire.subscriber import subscribe
from specsentry_drivers import Sender

_LEFT_OUT = "nitromethane"  # of the station's library, to show what an outsider looks like
_RATE_HZ, _BATCH = 250, 10
ROUTES = {
    "truck-1": (
        Stretch("asphalt", 1400, (
            Patch(600, ("toluene",), -22), Patch(1050, ("acetone", "ethanol"), -20),
        )),
        Stretch("concrete", 1000, (Patch(600, ("ammonium nitrate",), -22),)),
    ),
    "truck-2": (
        Stretch("grass", 2400, (
            Patch(800, ("dimethyl methylphosphonate",), -22), Patch(1600, (_LEFT_OUT,), -15),
        )),
    ),
}  # fmt: skip


@dataclass(frozen=True)
class Row:
    sensor: str
    surface: str
    pulses: str
    truth: str
    alarm: EventDict | None
    is_right: bool


def run_demo() -> Iterator[EventDict]:
    """The events, as a subscriber hears them."""
    configure_logs(logging.ERROR)
    stop, started = threading.Event(), threading.Event()
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(1 + len(ROUTES)) as threads:
        config = _config(Path(folder))
        station = threads.submit(run_station, config, stop, started)
        try:
            while not started.wait(0.1):
                if station.done():
                    station.result()
            drivers = [
                threads.submit(_drive, config.station.ingest, sensor, stop) for sensor in ROUTES
            ]
            finished = float("inf")

            def check_station(kind: str, message: str) -> None:
                if station.done():
                    raise StationError(f"the demo's station stopped: {station.exception()!r}")

            events = subscribe(
                config.station.alarms,
                config.station.query,
                since=0,
                heartbeats=True,
                on_notice=check_station,
            )
            with closing(events):
                for event in events:
                    if event["type"] != "heartbeat":
                        yield event
                    elif time.monotonic() > finished + 0.5:  # so this beat was sent after the end
                        break
                    elif all(driver.done() for driver in drivers):
                        finished = min(finished, time.monotonic())
            for driver in drivers:
                driver.result()
        finally:
            stop.set()
        station.result()


def compare(sensor: str, route: tuple[Stretch, ...], events: list[EventDict]) -> Iterator[Row]:
    """A row for each patch, and for each alarm that belongs to none."""
    alarms = {e["alarm_id"]: e for e in events if e["sensor"] == sensor and "alarm_id" in e}
    offset = 0
    for stretch in route:
        for patch in stretch.patches:
            first, last = offset + patch.start, offset + patch.start + patch.length - 1
            overlapping = (
                i
                for i, a in alarms.items()
                if a["first_pulse"] <= last and a["last_pulse"] >= first
            )
            alarm = alarms.pop(next(overlapping, ""), None)
            known = set(patch.chemicals) - {_LEFT_OUT}
            said = alarm and (
                {chemical["name"] for chemical in alarm["chemicals"]},
                alarm["unknown"],
            )
            share = 10 ** (patch.snr_db / 10)
            percent = 100 * share / (1 + share * len(patch.chemicals))
            truth = " + ".join(f"{name} {percent:.2f} %" for name in patch.chemicals)
            truth += "" if known else " (not in the library)"
            yield Row(
                sensor, stretch.surface, f"{first}-{last}", truth, alarm, said == (known, not known)
            )
        offset += stretch.pulses
    for alarm in alarms.values():
        yield Row(
            sensor, "", f"{alarm['first_pulse']}-{alarm['last_pulse']}", "nothing", alarm, False
        )


def _config(folder: Path) -> Config:
    entries = [entry for entry in synthetic_library().entries if entry.name != _LEFT_OUT]
    np.savez(
        folder / "library.npz",
        axis=entries[0].axis,
        spectra=[entry.values for entry in entries],
        names=[entry.name for entry in entries],
        synthetic=True,
    )
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
        endpoints = [f"tcp://127.0.0.1:{probe.getsockname()[1]}" for probe in probes]
    station = {"id": "demo"} | dict(zip(("ingest", "alarms", "query"), endpoints, strict=True))
    sensors = {"truck-*": {"kind": "raman", "library": "library.npz"}}
    return Config.model_validate(
        {"station": station, "sensors": sensors}, context={"folder": folder}
    )


def _drive(endpoint: str, sensor: str, stop: threading.Event) -> None:
    rng, axis = np.random.default_rng(list(ROUTES).index(sensor)), sensor_axis()
    pulses = np.vstack([render(rng, stretch, axis) for stretch in ROUTES[sensor]])
    times = time.time() + np.arange(len(pulses)) / 25
    with Sender(endpoint, sensor, axis, wait=True) as sender:
        for start in range(0, len(pulses), _BATCH):
            if stop.wait(_BATCH / _RATE_HZ):
                raise InterruptedError
            sender.send(pulses[start : start + _BATCH], times[start : start + _BATCH])
