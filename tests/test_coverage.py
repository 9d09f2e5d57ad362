"""Changes of surface, bad detectors and lost pulses, on simulated roads."""

import re

import numpy as np
import pytest

from scenes import AXIS, LIBRARY, lay, new_pipeline, road, run, signature, steady_road, without
from specsentry import SpecsentryError
from specsentry.sensors.coverage import MISSED
from specsentry.sim.scenes import SURFACES, sensor_axis
from specsentry.spectra.pulses import Pulses


@pytest.mark.parametrize("surface", SURFACES)
def test_a_clean_road_is_quiet_and_crosses_within_the_planned_rate(rng, surface):
    outcome = run(road(rng, 10_000, surface))
    assert [event.type for event in outcome.events] == ["sensor.ready"]
    assert np.isnan(outcome.table[:500]).all()
    assert 0.01 < outcome.crossed[500:].mean() < 0.0225


def test_a_looser_budget_lowers_the_threshold(rng):
    pulses = road(rng, 3000)
    strict, loose = (run(pulses, false_alarms_per_hour=b).crossed[500:].mean() for b in (0.001, 50))
    assert loose > 2.5 * strict


def test_a_new_surface_is_one_change_and_a_known_one_is_recalled(rng):
    outcome = run(np.vstack([road(rng, 910, name) for name in ("asphalt", "grass", "asphalt")]))
    assert not outcome.alarms
    assert [event.first_pulse // 50 for event in outcome.of("background.changed")] == [18, 36]
    ready = outcome.of("sensor.ready")
    assert [event.reason for event in ready] == ["warmed_up", "relearnt", "recognised"]
    assert ready[1].last_pulse <= 910 + 500
    assert ready[2].last_pulse <= 1820 + 75


@pytest.mark.parametrize("after", [5, 100, 300])
def test_library_chemicals_are_found_while_relearning(rng, after):
    pulses = np.vstack([road(rng, 700), road(rng, 1000, "concrete")])
    lay(rng, pulses, signature("chloroform"), -20, 700 + after)
    lay(rng, pulses, signature("chloroform"), -24, 1500)
    outcome = run(pulses)
    assert (outcome.names, len(outcome.alarms)) == ({"chloroform"}, 2)


def test_a_spill_that_runs_across_a_change_of_surface_stays_in_alarm(rng):
    pulses = np.vstack([road(rng, 1000), road(rng, 2000, "grass")])
    lay(rng, pulses, signature("chloroform"), -18, 700, 1900, 1)
    outcome = run(pulses)
    assert outcome.names - {None} == {"chloroform"}
    assert [alarm.last_pulse // 100 for alarm in outcome.alarms] in ([25], [26])


def test_an_unknown_that_never_ends_becomes_background_with_notice(rng):
    pulses = road(rng, 3500)
    lay(rng, pulses, signature("ethanol"), -14, 600, 2900, 0.4)
    outcome = run(pulses, library=without(LIBRARY, "ethanol"))
    assert [event.reason for event in outcome.of("background.changed")] == ["lasting_unknown"]
    assert [alarm.type for alarm in outcome.alarms] == ["alarm.cleared"]


def hot_pixels(rng, pulses):
    pulses[:, 100] += 5000
    pulses[:, 200] += 3000 * (rng.random(len(pulses)) < 0.3)
    pulses[600:, 420] += 4000


def cosmic_shower(rng, pulses):
    for _ in range(2):
        pulses[np.arange(len(pulses)), rng.integers(len(AXIS), size=len(pulses))] += rng.normal(
            0, 3000, len(pulses)
        )


def large_offset(rng, pulses):
    pulses += 20_000


def too_much_dark_subtracted(rng, pulses):
    pulses -= 4000


@pytest.mark.parametrize(
    "flaw", [hot_pixels, cosmic_shower, large_offset, too_much_dark_subtracted]
)
def test_a_flawed_detector_raises_nothing_and_still_sees(rng, flaw):
    pulses = road(rng, 1600)
    hits = lay(rng, pulses, signature("acetone"), -23, 1200)
    flaw(rng, pulses)
    outcome = run(pulses)
    assert outcome.names == {"acetone"}
    assert [alarm.first_pulse for alarm in outcome.alarms] == [hits[0]]
    assert not outcome.of("sensor.fault")


def test_saturated_backgrounds_and_peaks_are_handled(rng):
    pulses = road(rng, 1500)
    lay(rng, pulses, signature("toluene"), -5, 1100)
    assert 0.01 < np.mean(pulses[:1100].max(axis=1) > 8000) < 0.3
    outcome = run(np.minimum(pulses, 8000))
    assert (outcome.names, len(outcome.alarms)) == ({"toluene"}, 1)


def test_a_line_one_bin_wide_is_named(rng):
    axis = sensor_axis(100)
    pulses = road(rng, 900, axis=axis)
    lay(
        rng,
        pulses,
        LIBRARY.entries[LIBRARY.names.index("hydrogen peroxide")].on_axis(axis),
        -15,
        600,
    )
    assert run(pulses, axis).names == {"hydrogen peroxide"}


@pytest.mark.parametrize("detector", ["full", "ar"])
@pytest.mark.parametrize("reason", ["blocked", "frozen", "all_zero", "not_finite", "saturated"])
def test_lost_coverage_is_a_fault_and_then_returns(rng, reason, detector):
    pulses = steady_road(rng, 1400)
    pulses[700:900] = {
        "blocked": rng.normal(500, 5, (200, len(AXIS))),
        "frozen": pulses[699],
        "all_zero": 0,
        "not_finite": np.nan,
        "saturated": 65535,
    }[reason]
    lay(rng, pulses, signature("toluene"), -6, 1000)
    outcome = run(pulses, detector=detector)
    assert [(e.reason, e.first_pulse) for e in outcome.of("sensor.fault")] == [(reason, 700)]
    assert sum(event.count for event in outcome.of("sensor.gap")) == 200
    assert [event.reason for event in outcome.of("sensor.ready")] == ["warmed_up", "recovered"]
    assert np.isnan(outcome.table[700:900]).all()
    assert outcome.names == {"toluene"}


def test_an_open_alarm_is_not_cleared_by_a_blocked_beam(rng):
    pulses = road(rng, 1400)
    lay(rng, pulses, signature("toluene"), -15, 600)
    pulses[750:] = rng.normal(500, 5, (650, len(AXIS)))
    assert not run(pulses).of("alarm.cleared")


def test_scattered_losses_are_added_up_and_all_told(rng):
    pipeline, events = new_pipeline(), []
    for turn, pulse in enumerate(road(rng, 700)):
        events += pipeline.process(Pulses(2 * turn, np.zeros(1), pulse[None]))
        events += pipeline.lose(MISSED, 2 * turn + 1, 1, 0.0)
    gaps = [event for event in events + pipeline.finish() if event.type == "sensor.gap"]
    assert sum(gap.count for gap in gaps) == 700
    assert len(gaps) < 20


def test_entries_with_no_band_in_the_window_are_named_at_the_start(rng):
    message = run(road(rng, 500), window=(1100, 2400)).events[0].message
    assert "never found" in message
    assert "potassium chlorate" in message


def test_a_dark_is_subtracted_and_a_reference_is_never_an_unknown(rng, tmp_path):
    dark, blank = rng.uniform(0, 3000, len(AXIS)), 1e3 * signature("ethanol")
    np.savez(tmp_path / "dark.npz", axis=AXIS, spectra=[dark, dark])
    np.savez(tmp_path / "blank.npz", axis=AXIS, spectra=blank + dark)
    pulses = road(rng, 1500)
    lay(rng, pulses, blank, -12, 600)
    lay(rng, pulses, signature("toluene"), -10, 1100)
    files = {"dark": tmp_path / "dark.npz", "reference": tmp_path / "blank.npz"}
    (alarm,) = run(pulses + dark, library=without(LIBRARY, "ethanol"), **files).alarms
    assert alarm.chemicals[0].amount == pytest.approx(0.1 / 1.1, rel=0.03)


@pytest.mark.parametrize("detector", ["full", "ar"])
@pytest.mark.parametrize("seed", range(12))
def test_no_input_breaks_a_pipeline(seed, detector):
    rng = np.random.default_rng(seed)
    axis = sensor_axis(int(rng.choice([16, 17, 40, 130])))
    shape = 60, len(axis)
    kinds = [
        lambda: rng.normal(size=shape) * 10.0 ** rng.integers(-40, 40),
        lambda: rng.integers(0, 2, shape),
        lambda: np.outer(rng.random(60), axis),
        lambda: -rng.random(shape),
        lambda: rng.standard_cauchy(shape) ** 3,
        lambda: np.eye(len(axis))[rng.integers(len(axis), size=60)],
        lambda: road(rng, 60, axis=axis),
    ]
    pulses = np.vstack([kinds[kind]() for kind in rng.integers(len(kinds), size=12)])
    outcome = run(pulses, axis, warmup=20, vote={"block": 10}, detector=detector)
    assert outcome.events
    assert not np.isinf(outcome.table).any()


def test_a_stream_that_is_mostly_unusable_is_a_fault(rng):
    pulses = road(rng, 1500)
    pulses[600:1200][np.arange(600) % 5 > 0] = np.nan
    outcome = run(pulses)
    assert [event.reason for event in outcome.of("sensor.fault")] == ["mostly_lost"]
    assert outcome.of("sensor.ready")[-1].reason == "recovered"


def test_a_driver_stuck_on_a_few_buffers_is_frozen(rng):
    pulses = road(rng, 800)
    pulses[600:] = pulses[600 + np.arange(200) % 3]
    assert [(e.reason, e.first_pulse) for e in run(pulses).of("sensor.fault")] == [("frozen", 611)]
    assert not run(np.vstack([pulses[:600], pulses[598:500:-1]])).of("sensor.gap")


@pytest.mark.parametrize("since", [0, 700])
@pytest.mark.parametrize(("first", "padded"), [(260, False), (520, True)])
def test_bins_that_do_not_respond_are_told_and_left_out(rng, since, first, padded):
    pulses = road(rng, 1800)
    lay(rng, pulses, signature("toluene"), -22, 1400)
    pulses[since:, first:] = pulses[since:, first - 1 : first] if padded else 0
    outcome = run(pulses)
    told = re.search(r"(\d+) bins .* do not respond", outcome.of("sensor.ready")[-1].message)
    assert int(told[1]) == pytest.approx(len(AXIS) - first, abs=4)
    assert (outcome.names, len(outcome.alarms)) == ({"toluene"}, 1)


def test_a_dark_from_another_instrument_is_refused(tmp_path):
    np.savez(tmp_path / "dark.npz", axis=sensor_axis(1024), spectra=np.ones(1024))
    with pytest.raises(SpecsentryError, match=r"dark\.npz, was recorded on other bins"):
        new_pipeline(dark=tmp_path / "dark.npz")
