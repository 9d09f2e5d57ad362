"""Killing each part in turn."""

import shutil
import signal
from contextlib import closing
from itertools import islice

import numpy as np
import pytest
import zmq

import ordeals
from harness import SENSORS, essence, json_lines, memory_mb, until
from scenes import AXIS, eventful_drive, lay, road, signature
from specsentry import subscribe
from specsentry_drivers import Sender


def spill(rng, count=1600):
    pulses = road(rng, count)
    lay(rng, pulses, signature("toluene"), -15, 600, 600)
    return pulses


def alarm_story(site):
    told = [event for event in site.events() if "alarm_id" in event]
    assert len({event["alarm_id"] for event in told}) == 1
    return [event["type"] for event in told if event["type"] != "alarm.updated"]


def test_the_watcher_hears_what_scan_finds_whenever_the_station_is_killed(site):
    ordeals.assert_heard_whole(*ordeals.kill_the_station(site, kills=5, laps=2))


@pytest.mark.parametrize("resends", [True, False])
def test_a_checkpoint_older_than_the_journal_repeats_nothing(site, rng, resends):
    pulses, folder = spill(rng), site.folder / "state" / "checkpoints"
    client = site.start().client().send(pulses[:550]).wait("safe")
    shutil.copytree(folder, site.folder / "old")
    client.send(pulses[550:900]).wait()
    site.stop(signal.SIGKILL)
    shutil.copytree(site.folder / "old", folder, dirs_exist_ok=True)
    site.start()
    client.seq = 550 if resends else 900
    client.send(pulses[client.seq :]).wait()
    assert alarm_story(site) == ["alarm.raised", "alarm.cleared"]
    assert len(site.events(event_type="sensor.ready")) == 1
    if resends:
        assert essence(site.events()) == essence(site.scan(site.save(pulses)))


@pytest.mark.parametrize("cause", ["damaged", "settings or library have changed"])
def test_a_checkpoint_that_cannot_be_used_is_set_aside_and_its_alarm_carried_on(site, rng, cause):
    client = site.start().client().send(spill(rng)[:900]).wait()
    site.stop()
    path = site.folder / "state" / "checkpoints" / "truck-1.npz"
    if cause == "damaged":
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 1
        path.write_bytes(content)
    else:
        site.configure(SENSORS + "window = [400, 1800]\n")
    (fault,) = site.start().events(event_type="station.fault")
    assert cause in fault["message"]
    assert path.with_name("truck-1.npz.set-aside").exists()
    client.send(road(rng, 700)).wait()
    assert "featureless" not in site.events(event_type="sensor.ready")[-1]["message"]
    assert alarm_story(site) == ["alarm.raised", "alarm.cleared"]


def test_a_killed_drivers_spool_is_delivered_by_the_next(site, rng):
    pulses, spool = spill(rng, 1200)[:1000], site.folder / "spool.sqlite"
    driver = site.spawn("driver", *site.replay(site.save(pulses), "--spool", spool))
    until(lambda: "no answer" in site.output("driver.err"))
    driver.kill()
    driver.wait()
    site.start()
    with Sender(site.ingest, "truck-1", AXIS, spool=spool) as sender:
        sender.send(road(rng, 200))
    assert alarm_story(site) == ["alarm.raised", "alarm.cleared"]
    assert site.sensor().pulses["processed"] == 1200


def test_a_full_spool_drops_the_oldest_and_the_station_tells_of_the_gap(site, rng):
    notices, pulses = [], road(rng, 1000)
    site.start()
    with Sender(site.ingest, "truck-1", AXIS, spool_mb=0.5, on_notice=notices.append) as sender:
        sender.send(pulses[:100])
        until(lambda: (sensor := site.sensor()) and sensor.next_pulse == 100)
        site.stop()
        sender.send(pulses[100:])
        site.start()
    (gap,) = site.events(event_type="sensor.gap")
    assert gap["first_pulse"] == 100
    assert gap["count"] + site.sensor().pulses["processed"] == 900
    assert sum("spool is full" in notice for notice in notices) == 1


def test_a_killed_watcher_resumes_from_its_last_number(site):
    watcher = site.start().spawn("watch", "watch", "--config", site.config, "--json", "--since", 0)
    pulses = eventful_drive()
    client = site.client().send(pulses[:800]).wait()
    until(lambda: "alarm.raised" in site.output("watch.out"))
    watcher.kill()
    watcher.wait()
    client.send(pulses[800:]).wait()
    last = json_lines(site.output("watch.out"))[-1]["seq"]
    site.spawn("watch", "watch", "--config", site.config, "--json", "--since", last)
    until(lambda: json_lines(site.output("watch.out")) == site.events())


def test_a_subscriber_notices_silence_and_a_replaced_journal(site, rng):
    notices = []

    def on_notice(kind, message):
        notices.append(kind)
        if notices == ["lost"]:
            shutil.rmtree(site.folder / "state")
            site.start().client().send(road(rng, 500)).wait()

    site.start().client().send(spill(rng)).wait()
    with closing(subscribe(site.alarms, site.query, since=0, on_notice=on_notice)) as events:
        before = list(islice(events, 3))
        site.stop(signal.SIGKILL)
        after = next(events)
    assert notices == ["lost", "restored", "journal_replaced"]
    assert [event["seq"] for event in (*before, after)] == [1, 2, 3, 1]
    assert after["journal"] != before[0]["journal"]


def test_mutated_messages_leave_a_healthy_sensor_alarming(site):
    events = ordeals.mutate_messages(site.start(), 3000)
    assert [c["name"] for e in events if e["type"] == "alarm.raised" for c in e["chemicals"]] == [
        "toluene"
    ]
    assert site.output("station.err").count("message refused") < 200


def test_a_flood_is_shed_and_told_while_another_sensor_is_served(site, rng):
    site.start()
    stalled = site.connect(zmq.SUB, site.alarms, rcvhwm=1)
    stalled.subscribe(b"")
    before = memory_mb(site.station.pid)
    flooder, healthy, noise = site.client("truck-flood"), site.client(), road(rng, 2000)
    for part in np.split(spill(rng), 80):
        healthy.send(part)
        flooder.send(noise, 2000)
    healthy.wait()
    assert site.sensor("truck-flood").waiting > 0  # the healthy one did not wait its turn behind it
    assert alarm_story(site) == ["alarm.raised", "alarm.cleared"]
    flooder.wait()
    counts = site.sensor("truck-flood").pulses
    assert counts["overflowed"] > 0
    assert counts["overflowed"] + counts["processed"] == 160_000
    until(
        lambda: (
            sum(e["count"] for e in site.events("truck-flood", "sensor.gap"))
            == counts["overflowed"]
        )
    )
    assert memory_mb(site.station.pid) - before < 400


def test_a_burst_from_a_lone_sensor_is_slowed_and_not_dropped(site, rng):
    client, noise = site.start().client(), road(rng, 2000)
    for _ in range(10):  # 100 MB, and more than the backlog
        client.send(noise, 2000, dtype="f8")
    client.wait()
    assert site.sensor().pulses["processed"] == 20_000


def test_an_open_alarm_is_told_again_in_a_new_journal(site, rng):
    site.start().client().send(spill(rng)[:900]).wait()
    (before,) = site.events(event_type="alarm.raised")
    site.stop()
    (site.folder / "state" / "journal.sqlite").unlink()
    (again,) = site.start().events(event_type="alarm.raised")
    assert (again["alarm_id"], again["seq"]) == (before["alarm_id"], 1)
