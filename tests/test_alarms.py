"""Alarms from the pipeline, on simulated roads."""

from dataclasses import replace

import numpy as np
import pytest

from scenes import AXIS, LIBRARY, eventful_drive, lay, road, run, signature, steady_road, without
from specsentry.sim.deposits import deposit
from specsentry.sim.scenes import sensor_axis
from specsentry.spectra.library import Library
from specsentry.spectra.resample import broaden

BOTH = pytest.mark.parametrize("detector", ["full", "ar"])


@BOTH
def test_a_patch_is_one_alarm_raised_at_its_tenth_crossing(rng, detector):
    pulses = steady_road(rng, 1200)
    hits = lay(rng, pulses, signature("toluene"), -6, 700)
    outcome = run(pulses, detector=detector)
    (raised,), (cleared,) = outcome.of("alarm.raised"), outcome.of("alarm.cleared")
    assert outcome.names == {"toluene"}
    assert raised.first_pulse == hits[0]
    assert raised.last_pulse == hits[9] or (detector == "ar" and raised.last_pulse in hits[:10])
    assert (cleared.alarm_id, cleared.last_pulse) == (raised.alarm_id, hits[-1])
    assert cleared.chemicals[0].amount == pytest.approx(0.251 / 1.251, rel=0.03)
    assert cleared.chemicals[0].synthetic


@BOTH
@pytest.mark.parametrize("criterion", ["mdl", "eef"])
def test_a_mixture_of_three_is_named(rng, detector, criterion):
    pulses, names = road(rng, 900), {"acetone", "chloroform", "acetonitrile"}
    lay(rng, pulses, sum(signature(n) / signature(n).sum() for n in sorted(names)), -4, 600)
    assert run(pulses, detector=detector, criterion=criterion).names == names


@BOTH
def test_near_identical_entries_are_a_group(rng, detector):
    toluene = LIBRARY.entries[LIBRARY.names.index("toluene")]
    twin = replace(
        toluene, name="twin", values=toluene.values + rng.normal(0, 0.3, len(toluene.axis))
    )
    pulses = road(rng, 900)
    lay(rng, pulses, signature("toluene"), -6, 600)
    (alarm,) = run(pulses, library=Library((*LIBRARY.entries, twin)), detector=detector).alarms
    (chemical,) = alarm.chemicals
    assert {chemical.name, *chemical.similar} == {"toluene", "twin"}


@BOTH
def test_events_and_table_are_the_same_for_any_batching(rng, detector):
    pulses = eventful_drive()
    whole = run(pulses, detector=detector)
    assert len(whole.alarms) >= 1 + 3 * (detector == "full")
    for edges in (range(1, len(pulses)), np.unique(rng.integers(1, len(pulses), 60)).tolist()):
        batched = run(pulses, edges=edges, detector=detector)
        assert batched.events == whole.events
        np.testing.assert_array_equal(batched.table, whole.table)


@BOTH
@pytest.mark.parametrize("bins", [203, 3000])
def test_any_number_of_bins_on_a_descending_axis(rng, bins, detector):
    axis = sensor_axis(bins)
    pulses = steady_road(rng, 800, axis=axis)
    lay(rng, pulses, LIBRARY.entries[0].on_axis(axis), -3, 600)
    assert run(pulses[:, ::-1], axis[::-1], detector=detector).names == {"acetaminophen"}


def test_an_alarm_carries_its_evidence(rng):
    pulses = road(rng, 900)
    hits = lay(rng, pulses, signature("urea"), -20, 600)
    evidence = run(pulses).alarms[0].evidence
    assert (evidence.pulses, evidence.crossings) == (45, hits[:10].tolist())
    assert evidence.axis[np.argmax(evidence.spectrum)] == pytest.approx(1011, abs=4)
    assert np.corrcoef(evidence.spectrum, evidence.fit)[0, 1] > 0.98
    assert evidence.nearest[0].name == "urea"


def test_an_alarm_open_at_the_end_is_told_once_more(rng):
    pulses = road(rng, 750)
    hits = lay(rng, pulses, signature("urea"), -20, 600)
    last = run(pulses).events[-1]
    assert (last.type, last.last_pulse) == ("alarm.updated", hits[-1])


def test_nine_hits_are_no_alarm_unless_the_vote_says_so(rng):
    pulses = road(rng, 900)
    lay(rng, pulses, signature("urea"), -10, 600, length=30)
    assert not run(pulses).alarms
    assert run(pulses, vote={"block": 30, "count": 5}).names == {"urea"}


def test_a_second_chemical_joins_the_open_alarm(rng):
    pulses = road(rng, 2200)
    lay(rng, pulses, signature("urea"), -12, 600, 1400, 1)
    lay(rng, pulses, signature("chloroform"), -20, 1300)
    (alarm,) = run(pulses).alarms
    assert [chemical.name for chemical in alarm.chemicals] == ["urea", "chloroform"]


@pytest.mark.parametrize(("length", "cover"), [(150, 0.3), (30, 1)])
def test_an_outsider_is_unknown_and_not_guessed(rng, length, cover):
    pulses = road(rng, 1100)
    lay(rng, pulses, signature("ethanol"), -12, 600, length, cover)
    outcome = run(pulses, library=without(LIBRARY, "ethanol"))
    assert (outcome.names, len(outcome.alarms)) == ({None}, 1)
    assert not outcome.of("background.changed")


def test_a_library_chemical_is_named_during_an_unknown(rng):
    pulses = road(rng, 1600)
    lay(rng, pulses, signature("ethanol"), -12, 600, 900, 0.4)
    lay(rng, pulses, signature("chloroform"), -16, 1000)
    assert run(pulses, library=without(LIBRARY, "ethanol")).names == {None, "chloroform"}


@pytest.mark.parametrize("snr_db", [-22, -6])
@pytest.mark.parametrize("name", ["benzene", "sodium sulfate", "ethyl acetate"])
def test_a_library_from_another_instrument_names_it_alone(rng, name, snr_db):
    entry = LIBRARY.entries[LIBRARY.names.index(name)]
    axis, wider = broaden(entry.axis, entry.values, 7)
    pulses = road(rng, 900)
    lay(rng, pulses, np.interp(AXIS, axis + 3.3, wider), snr_db, 600)
    outcome = run(pulses)
    assert outcome.names == {name}
    assert outcome.alarms[0].evidence.shift == pytest.approx(3.3, abs=1)


@BOTH
def test_a_benign_entry_never_alarms_and_hides_nothing(rng, detector):
    pulses = steady_road(rng, 1500)
    lay(rng, pulses, signature("calcium carbonate"), -6, 600, 800, 0.5)
    assert not run(pulses, benign=["calcium carbonate"], detector=detector).alarms
    lay(rng, pulses, signature("toluene"), -22 if detector == "full" else -4, 1000, cover=0.7)
    assert run(pulses, benign=["calcium carbonate"], detector=detector).names == {"toluene"}


@pytest.mark.parametrize("snr_db", [-26, -8])
def test_a_long_spill_stays_in_alarm_and_is_never_learnt(rng, snr_db):
    pulses = road(rng, 9000)
    lay(rng, pulses, signature("acetone"), snr_db, 700, 7500, 1)
    lay(rng, pulses, signature("acetone"), -24, 8700)
    outcome = run(pulses)
    assert outcome.names == {"acetone"}
    assert [alarm.last_pulse // 100 for alarm in outcome.alarms] == [81, 88]
    assert not outcome.of("background.changed")


def test_a_chemical_that_creeps_in_is_not_learnt(rng):
    pulses, shape = road(rng, 30_000), signature("acetone")
    pulses += np.outer(pulses.sum(axis=1) * np.linspace(0, 6e-4, len(pulses)), shape / shape.sum())
    outcome = run(pulses)
    assert outcome.names == {"acetone"}
    assert outcome.alarms[-1].chemicals[0].amount == pytest.approx(6e-4, rel=0.3)


@pytest.mark.parametrize(
    ("snr_db", "length", "cover"), [(-23, 150, 0.3), (0, 150, 0.3), (-10, 450, 0.5)]
)
def test_a_patch_during_the_warm_up_does_not_blind(rng, snr_db, length, cover):
    pulses = road(rng, 1000)
    lay(rng, pulses, signature("dimethyl sulfoxide"), snr_db, 30, length, cover)
    hits = lay(rng, pulses, signature("dimethyl sulfoxide"), -26, 700)
    outcome = run(pulses)
    assert "dimethyl sulfoxide" in outcome.events[0].message
    assert [alarm.first_pulse for alarm in outcome.alarms] == [hits[0]]


def test_a_sensor_that_starts_in_a_spill_alarms_and_recovers(rng):
    pulses = road(rng, 2500)
    pulses[:1200] = deposit(rng, pulses[:1200], signature("acetone"), -10)
    lay(rng, pulses, signature("acetone"), -24, 2100)
    outcome = run(pulses)
    assert outcome.names == {"acetone"}
    assert [(a.first_pulse // 100, a.type) for a in outcome.alarms] == [
        (5, "alarm.cleared"),
        (21, "alarm.cleared"),
    ]


def test_fwhm_widens_a_library_that_is_much_sharper_than_the_sensor(rng):
    entry = LIBRARY.entries[LIBRARY.names.index("acetaminophen")]
    pulses = road(rng, 900)
    lay(rng, pulses, np.interp(AXIS, *broaden(entry.axis, entry.values, 45)), -10, 600)
    told, untold = run(pulses, fwhm=45), run(pulses)
    assert told.names == {"acetaminophen"}
    assert told.alarms[0].evidence.explained > 0.99 > untold.alarms[0].evidence.explained
