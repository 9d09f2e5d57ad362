"""The long forms of the crash, fuzz and memory tests, with real processes on loopback."""

from common import run_parts  # isort: skip

import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

import ordeals
from harness import Site, essence, memory_mb, until
from scenes import AXIS, eventful_drive, road
from specsentry.station.journal import Journal, station_fault
from specsentry_drivers import Sender


@contextmanager
def new_site():
    with tempfile.TemporaryDirectory() as folder, Site(Path(folder)) as site:
        yield site


def kills():
    """100 times kill -9 under a replayed scene."""
    with new_site() as site:
        expected, heard = ordeals.kill_the_station(site, kills=100, laps=40)
        raised = sum(event["type"] == "alarm.raised" for event in expected)
        print(
            f"scan: {len(essence(expected))} events, {raised} alarms; heard: {len(essence(heard))}"
        )
        ordeals.assert_heard_whole(expected, heard)
        print("the same events, numbered from 1 with no gap or repeat")


def mutations():
    """100,000 mutated messages beside a healthy sensor."""
    with new_site() as site:
        events = ordeals.mutate_messages(site.start(), 100_000)
        print(
            "healthy sensor:",
            [(e["type"], [c["name"] for c in e.get("chemicals", [])]) for e in events],
        )
        lines = site.output("station.err").count("message refused")
        print(f"station alive at {memory_mb(site.station.pid):.0f} MB; {lines} refusals logged")


def memory():
    """10 million pulses, with four alarms and two changes of surface in every 25,000."""
    lap = np.vstack([eventful_drive(), road(np.random.default_rng(0), 22_800)])
    with new_site() as site, Sender(site.start().ingest, "truck-1", AXIS, wait=True) as sender:
        sent, first = 0, None
        for million in range(1, 11):
            while sent < million * 1e6:
                sender.send(lap)
                sent += len(lap)
            resident = memory_mb(site.station.pid)
            first = first or resident
            print(f"{sent:>10} pulses: {resident:.1f} MB, {resident / first:.3f} x", flush=True)


def replay():
    """A watcher reads a journal of a million events."""
    with new_site() as site:
        (site.folder / "state").mkdir()
        with closing(Journal(site.folder / "state", "north", lambda entry: None)) as journal:
            for _ in range(100):
                journal.append([station_fault("benchmark", "x" * 200)] * 10_000)
        before = memory_mb(site.start().station.pid)
        watcher = site.spawn("watch", "watch", "--config", site.config, "--json", "--since", 0)
        heard, early = 0, None
        with (site.folder / "watch.out").open() as output:
            while heard < 1_000_000:
                heard += until(lambda: output.read(2**24)).count("\n")
                early = early or memory_mb(watcher.pid)
        print(
            f"station: {before:.0f} MB before, at most {memory_mb(site.station.pid, 'VmHWM'):.0f} "
            "MB"
        )
        print(f"watcher: {early:.0f} MB at first, at most {memory_mb(watcher.pid, 'VmHWM'):.0f} MB")


if __name__ == "__main__":
    run_parts(kills, mutations, memory, replay)
