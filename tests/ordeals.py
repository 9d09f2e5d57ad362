"""Crashes and floods. The tests run short forms, and benchmarks/endurance.py the long ones."""

import json
import time

import numpy as np

from harness import essence, json_lines, until
from scenes import eventful_drive, lay, road, signature


def kill_the_station(site, kills, laps, seed=0):
    """kill -9 at random moments of a replay. Returns what `scan` finds, and what was heard."""
    rng = np.random.default_rng(seed)
    pulses = eventful_drive(seed, laps)
    expected = site.scan(site.save(pulses))
    site.start().spawn("watch", "watch", "--config", site.config, "--json", "--since", 0)
    driver = site.spawn("driver", *site.replay("drive.npz", "--rate", 600))
    for pulse in np.sort(rng.integers(0, len(pulses) - 1500, kills)):
        until(
            lambda pulse=pulse: (
                (s := site.sensor()) and s.next_pulse >= pulse and s.pulses["processed"]
            )
        )
        time.sleep(rng.uniform(0, 0.05))
        assert driver.poll() is None
        site.station.kill()
        site.station.wait()
        site.start()
    assert driver.wait(120) == 0, site.output("driver.err")
    latest = site.events()[-1]["seq"]
    until(lambda: len(json_lines(site.output("watch.out"))) >= latest)
    return expected, json_lines(site.output("watch.out"))


def assert_heard_whole(expected, heard):
    assert [event["seq"] for event in heard] == list(range(1, len(heard) + 1))
    assert essence(heard) == essence(expected)


_ODD_VALUES = [
    None, True, -1, 0, 2**53, 2**64, 1e308, float("nan"), "", "f8", "u2", "x" * 200, "\0", "\ud800",
    [], [[]], [0], [1e300], [[91, 0]], [None], {}, {"a": 1},
]  # fmt: skip


def mutated(rng, frames):
    """A good message, spoilt in one of the ways that a broken driver might spoil it."""
    frames, kind = list(frames), rng.integers(6)
    place = rng.integers(len(frames))
    if kind <= 1:
        header = json.loads(frames[0])
        key = rng.choice([*header, "position", "saturation", "oldest", "end", "flush", "axis_unit"])
        header[key] = _ODD_VALUES[rng.integers(len(_ODD_VALUES))]
        frames[0] = json.dumps(header).encode()
    elif kind <= 3:
        content = np.frombuffer(frames[place], np.uint8).copy()
        content[rng.integers(len(content), size=rng.integers(1, 4))] = rng.integers(256)
        frames[place] = content.tobytes()
    elif kind == 4:
        frames[place] = frames[place][: rng.integers(len(frames[place]))]
    else:
        frames = [frames[i] for i in rng.integers(3, size=rng.integers(1, 6))]
    return frames


def mutate_messages(site, count, seed=0):
    """A broken driver beside a healthy one. Returns the healthy sensor's events."""
    rng = np.random.default_rng(seed)
    pulses, noise = road(rng, 1000), road(rng, 1000)
    lay(rng, pulses, signature("toluene"), -18, 700)
    # No few bytes' change of the broken driver's id gives the healthy one's.
    broken, healthy = site.client("truck-x"), site.client("truck-healthy")
    for turn in range(count):
        if turn % 500 == 0:  # a mutated number or run would otherwise make all the rest old news
            broken.run, broken.seq = f"run {turn}", 0
        broken.socket.send_multipart(mutated(rng, broken.frames(noise[turn % 1000][None])))
        broken.seq += 1
        if turn * 1000 // count >= healthy.seq:
            healthy.send(pulses[healthy.seq][None])
    healthy.wait()
    broken.run, broken.seq = "last", 0
    broken.send(noise[:1]).wait()
    assert site.station.poll() is None
    assert "Traceback" not in site.output("station.err"), site.output("station.err")[-3000:]
    return site.events("truck-healthy")
