"""Measured backgrounds and spectra. benchmarks/detection.py has the long forms."""

import numpy as np
import pytest

from measured import SURFACES
from scenes import lay, run, signature, without
from specsentry import Spectra


@pytest.mark.parametrize("surface", SURFACES)
def test_the_clean_stream_raises_nothing(data, surface):
    recording = data.spectra(surface)
    outcome = run(recording.values, recording.axis, data.library(surface))
    assert [event.type for event in outcome.events] == ["sensor.ready"]


def test_the_ar_channel_at_minus_9_db(data, rng):
    hit, clean = [], []
    for name in data.library().names[::3]:
        outcome, hits = data.run_patch(rng, SURFACES[0], name, -9, detector="ar")
        hit.append(outcome.crossed[hits].mean())
        clean.append(np.nanmean(np.delete(outcome.crossed, hits)))
    assert np.mean(hit) >= 0.9
    assert max(clean) <= 0.05


@pytest.mark.parametrize("name", ["toluene", "K2HPO4", "Diethyl Amine", "Silicon"])
def test_the_ar_detector_names_a_patch_at_minus_8_db(data, rng, name):
    outcome, _ = data.run_patch(rng, SURFACES[0], name, -8, detector="ar")
    assert (outcome.names, len(outcome.alarms)) == ({name}, 1)


@pytest.mark.parametrize("surface", SURFACES)
def test_patches_at_minus_23_db_are_named_exactly(data, rng, surface):
    for name in data.library(surface).names[::4]:
        outcome, _ = data.run_patch(rng, surface, name, -23)
        assert (outcome.names, len(outcome.alarms)) == ({name}, 1)


def test_outsiders_at_minus_12_db_are_unknown(data, rng):
    names = data.library().names[::3]
    outcomes = [data.run_patch(rng, SURFACES[0], name, -12, left_out=True)[0] for name in names]
    assert np.mean([outcome.names == {None} for outcome in outcomes]) >= 0.9


@pytest.mark.parametrize("first", SURFACES)
def test_a_switch_names_nothing_and_a_later_patch_is_named(data, rng, first):
    axis, pulses = data.two_surfaces(first)
    hits = lay(rng, pulses, signature("toluene", axis, data.library()), -23, 1148 + 1100)
    outcome = run(pulses, axis, data.library("sugar-stream"))
    assert len(outcome.of("background.changed")) == 1
    assert (outcome.names, [a.first_pulse for a in outcome.alarms]) == ({"toluene"}, [hits[0]])


def test_sugar_mixtures_are_given_their_exact_set(data):
    # A sample of 300 has a standard error of 1.2 points about the whole set's figure.
    assert np.mean(data.sugar_mixtures_named_exactly(every=19)) >= 0.93


def test_spectra_from_other_instruments_are_named(data):
    other = data.spectra("other-instrument")
    said = [[c.name for c in result.chemicals] for result in data.identified(other, data.library())]
    assert sum(names[:1] == [truth] for names, truth in zip(said, other.names, strict=True)) >= 12
    assert sum(names == [truth] for names, truth in zip(said, other.names, strict=True)) >= 12


def test_what_the_library_lacks_is_unknown(data):
    other = data.spectra("other-instrument")
    for name, values in zip(other.names, other.values, strict=True):
        (result,) = data.identified(Spectra(other.axis, values), without(data.library(), name))
        assert (result.unknown, result.chemicals) == (True, [])
    minerals = data.spectra("minerals")
    results = zip(minerals.names, data.identified(minerals, data.library()), strict=True)
    assert {name for name, result in results if not result.unknown} <= {"Calcite1", "Aragonite1"}


@pytest.mark.parametrize("detector", ["full", "ar"])
@pytest.mark.parametrize("warmup", [20, 50, 500])
def test_pulsed_ultraviolet_spectra_run_without_a_fault(data, warmup, detector):
    rock = data.spectra("uv-rock")
    outcome = run(rock.values, rock.axis, data.library(), warmup=warmup, detector=detector)
    types = [event.type for event in outcome.events]
    assert [kind for kind in types if kind.startswith("sensor.")] == ["sensor.ready"] * (
        warmup < 100
    )
    assert detector == "ar" or not outcome.alarms


def test_wild_pulses_in_a_short_warm_up_do_not_blind_the_sensor(data, rng):
    rock = data.spectra("uv-rock")
    pulses = rock.values.copy()
    lay(rng, pulses, signature("toluene", rock.axis, data.library()), -5, 55, 40, 0.5)
    assert run(pulses, rock.axis, data.library(), warmup=50).names == {"toluene"}


@pytest.mark.parametrize("blank", ["sugar-blank", "fluorescent-surface"])
def test_a_backgrounds_own_faint_lines_are_not_named(data, blank):
    spectra = data.spectra(blank)
    results = data.identified(Spectra(spectra.axis, spectra.values[:100]), data.library())
    assert [result.chemicals for result in results if result.chemicals] == []
