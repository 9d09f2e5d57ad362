"""The journal, with the disk made to fail through the file size limit."""

import json
import resource
import signal
import sqlite3
from contextlib import closing, contextmanager

import pytest
import zmq

from harness import until
from scenes import lay, road, signature
from specsentry.errors import SettingsError
from specsentry.station.journal import Journal, station_fault
from specsentry.wire.queries import StatusRequest


@contextmanager
def no_file_may_pass(size, pid=0):
    limits = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.prlimit(pid, resource.RLIMIT_FSIZE, limits)


def opened(folder, published=None):
    return closing(Journal(folder, "north", (published if published is not None else []).append))


def bodies(entries):
    return [json.loads(entry.body) for entry in entries]


def test_an_event_is_on_disk_before_it_is_published(tmp_path):
    on_disk = []

    def publish(entry):
        with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as db:
            on_disk.append(db.execute("SELECT body FROM events").fetchall() == [(entry.body,)])

    with closing(Journal(tmp_path, "north", publish)) as journal:
        journal.append([station_fault("test", "one")])
    assert on_disk == [True]


def test_numbers_and_id_are_kept_and_pages_are_bounded(tmp_path):
    with opened(tmp_path) as first:
        first.append([station_fault("test", "x" * 100_000)] * 30)
    with opened(tmp_path) as journal:
        journal.append([station_fault("test", "later")])
        assert (journal.id, journal.seq) == (first.id, 31)
        assert [entry.seq for entry in journal.read(2, 500)] == list(range(3, 14))


@pytest.mark.parametrize(("damage", "words"), [("later", "upgrade"), ("junk", "move it aside")])
def test_a_journal_that_cannot_be_read_is_refused_and_left_alone(tmp_path, damage, words):
    path = tmp_path / "journal.sqlite"
    if damage == "junk":
        path.write_bytes(b"junk" * 2000)
    else:
        with closing(sqlite3.connect(path)) as db:
            db.execute("PRAGMA user_version = 2")
    content = path.read_bytes()
    with pytest.raises(SettingsError, match=words):
        Journal(tmp_path, "north", print)
    assert path.read_bytes() == content


def test_the_reserve_is_given_up_for_the_journal(tmp_path, monkeypatch):
    reserve, published = tmp_path / "journal.reserve", []
    with opened(tmp_path, published) as journal:
        write = journal._store.write

        def full_while_reserved(*arguments):
            if reserve.exists():
                raise sqlite3.OperationalError("database or disk is full")
            write(*arguments)

        monkeypatch.setattr(journal._store, "write", full_while_reserved)
        assert reserve.stat().st_size == 2**24
        journal.append([station_fault("test", "one")])
        with no_file_may_pass(2**20):
            journal.maintain()
    assert [(e["reason"], e["durable"]) for e in bodies(published)] == [
        ("test", True),
        ("disk_low", True),
    ]


def test_events_wait_in_memory_and_are_written_when_the_disk_is_back(tmp_path):
    published = []
    with opened(tmp_path, published) as journal:
        with no_file_may_pass(0):
            journal.append([station_fault("test", "one")])
            journal.append([station_fault("test", "two")])
            assert journal.read(0, 10) == published
        journal.maintain()
        journal.append([station_fault("test", "three")])
    told = [(event["reason"], event["durable"]) for event in bodies(published)]
    assert told == [("test", False), ("journal_unwritable", False), ("test", False), ("test", True)]
    with opened(tmp_path) as journal:
        assert journal.read(0, 10) == published


def test_alarms_go_out_from_a_full_disk_and_their_numbers_are_never_reused(site, rng):
    pulses = road(rng, 800)
    lay(rng, pulses, signature("toluene"), -15, 600)
    client = site.start().client().send(pulses[:550]).wait("safe")
    subscriber = site.connect(zmq.SUB, site.alarms)
    subscriber.subscribe(b"")
    subscriber.recv_multipart()
    resource.prlimit(site.station.pid, resource.RLIMIT_FSIZE, (0, 0))  # its log fails too
    client.send(pulses[550:]).wait()
    while (alarm := json.loads(subscriber.recv_multipart()[1]))["type"] != "alarm.raised":
        pass
    assert (alarm["chemicals"][0]["name"], alarm["durable"]) == ("toluene", False)
    assert (
        until(lambda: site.events(event_type="station.fault"))[0]["reason"] == "journal_unwritable"
    )
    assert not site.ask(StatusRequest()).status.durable
    highest = site.events()[-1]["seq"]
    site.stop(signal.SIGKILL)

    site.start()
    client.seq = 550  # they were never called safe
    client.send(pulses[550:]).wait()
    events = site.events()
    assert [event["seq"] for event in events] == list(range(1, len(events) + 1))
    assert {event["reason"] for event in events[1:highest]} == {"event_lost"}
    (again,) = site.events(event_type="alarm.raised")
    assert (again["alarm_id"], again["durable"]) == (alarm["alarm_id"], True)
    assert again["seq"] > highest
