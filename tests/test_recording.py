import signal

import numpy as np
import pytest

from harness import SENSORS, essence
from scenes import AXIS, eventful_drive, lay, road, signature
from specsentry import SpecsentryError, read_spectra
from specsentry.formats.pulse_log import LogHeading, encode_heading, encode_pulses
from specsentry.spectra.pulses import Pulses

FOLDER = "state/recordings/truck-1"


def recorded(site):
    return np.vstack(
        [read_spectra(path).values for path in sorted((site.folder / FOLDER).glob("*.pulses"))]
    )


def test_all_pulses_are_recorded_once_across_a_crash_and_give_the_same_alarms(site):
    site.configure('[station.record]\npulses = "all"\n' + SENSORS)
    pulses = eventful_drive()
    client = site.start().client().send(pulses[:600]).wait("safe").send(pulses[600:610]).wait()
    site.stop(signal.SIGKILL)
    with max((site.folder / FOLDER).glob("*.pulses")).open("ab") as last:
        last.write(encode_pulses(Pulses(610, np.zeros(1), pulses[:1]))[:999])
    site.start()
    client.seq = 600
    client.send(pulses[600:]).wait()
    np.testing.assert_array_equal(recorded(site), pulses)
    site.cli(*site.replay(FOLDER, sensor="truck-2"))
    assert (
        essence(site.scan(FOLDER))
        == essence(site.events("truck-2"))
        == essence(site.scan(site.save(pulses)))
    )


def test_only_the_pulses_around_an_alarm_are_kept_and_scan_finds_it_again(site, rng):
    site.configure('[station.record]\npulses = "alarms"\n' + SENSORS)
    pulses = road(rng, 5000)
    lay(rng, pulses, signature("toluene"), -18, 2500)
    site.start().client().send(pulses).wait()
    assert 1000 <= len(recorded(site)) < 1500
    assert [
        e["chemicals"][0]["name"] for e in site.scan(FOLDER) if e["type"] == "alarm.cleared"
    ] == ["toluene"]


def test_the_oldest_pulses_go_when_the_size_is_reached(site, rng):
    site.configure('[station.record]\npulses = "all"\nmax_mb = 2\n' + SENSORS)
    pulses = road(rng, 3000)
    site.start().client().send(pulses).wait()
    assert (
        1.5e6 < sum(path.stat().st_size for path in (site.folder / FOLDER).rglob("*.pulses")) <= 2e6
    )
    kept = recorded(site)
    np.testing.assert_array_equal(kept, pulses[-len(kept) :])


@pytest.fixture
def log(rng):
    heading = LogHeading(sensor="s", run="r", axis=AXIS.tolist(), axis_unit="1/cm", saturation=9e3)
    pulses = Pulses(7, np.arange(5.0), road(rng, 5), np.full((5, 2), 45.0))
    return encode_heading(heading) + encode_pulses(pulses)


@pytest.mark.parametrize("tail", [b"", bytes(9000)])
def test_a_recording_cut_short_by_a_crash_keeps_its_whole_pulses(tmp_path, log, tail):
    (tmp_path / "log").write_bytes(log[:-100] + tail)
    spectra = read_spectra(tmp_path / "log")
    assert (spectra.time_s.tolist(), spectra.saturation, spectra.positions[3, 1]) == (
        [0, 1, 2, 3],
        9e3,
        45,
    )


@pytest.mark.parametrize("from_end", [2 * 2600 - 2, 2 * 2600 - 50, 5 * 2600 - 2, 5 * 2600 + 50])
def test_damage_before_the_end_is_an_error_and_not_a_short_recording(tmp_path, log, from_end):
    damaged = bytearray(log)
    damaged[-from_end] ^= 0x40
    (tmp_path / "log").write_bytes(damaged)
    with pytest.raises(SpecsentryError, match="damaged"):
        read_spectra(tmp_path / "log")
