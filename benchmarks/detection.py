"""Detection and naming on measured backgrounds. The chemicals are added by computer."""

from common import run_parts  # isort: skip

import copy
from functools import partial

import numpy as np
import spectral

import measured
from measured import SURFACES
from scenes import Outcome, lay, new_pipeline, run, setup_for, signature, without
from specsentry import Spectra
from specsentry.evaluate.false_alarms import count_false_alarms
from specsentry.evaluate.site import Site
from specsentry.sensors.snapshot import restore_state, save_state
from specsentry.spectra.pulses import Pulses

SEED = 2026  # none of the detector's constants was chosen on it


def ar_channel():
    """detector = "ar" on the fluorescent surface, a patch of each chemical."""
    rng, names = np.random.default_rng(SEED), measured.library().names
    for snr_db in (-9, -8):
        runs = [measured.run_patch(rng, SURFACES[0], n, snr_db, detector="ar") for n in names]
        hit = np.array([outcome.crossed[hits].mean() for outcome, hits in runs])
        clean = np.mean([np.nanmean(np.delete(outcome.crossed, hits)) for outcome, hits in runs])
        exact = sum(
            o.names == {n} and len(o.alarms) == 1 for n, (o, _) in zip(names, runs, strict=True)
        )
        weak = {
            name: round(float(share), 2)
            for name, share in zip(names, hit, strict=True)
            if share < 0.9
        }
        print(
            f"{snr_db} dB: {hit.mean():.1%} of hits cross, {clean:.2%} of clean; {exact} named; "
            f"{weak}"
        )


def patches(repeats=3):
    """A wrong name in any event counts against a patch."""
    rng = np.random.default_rng(SEED)
    for surface in SURFACES:
        names = measured.library(surface).names * repeats
        runs = [(name, measured.run_patch(rng, surface, name, -23)[0]) for name in names]
        exact = sum(o.names == {name} and len(o.alarms) == 1 for name, o in runs)
        wrong = [(name, o.names) for name, o in runs if o.names - {name, None}]
        print(f"{surface}, -23 dB: {exact} of {len(runs)} named exactly; wrong names: {wrong}")
        runs = [(n, measured.run_patch(rng, surface, n, -12, left_out=True)[0]) for n in names]
        others = sorted({f"{name} as {o.names}" for name, o in runs if o.names != {None}})
        unknown = sum(o.names == {None} for _, o in runs)
        print(f"{surface}, left out, -12 dB: {unknown} of {len(runs)} unknown; others: {others}")


def peers():
    """SNR at which 90 % of hit pulses pass a threshold that 2 % of clean ones pass."""
    for surface, trained in zip(SURFACES, (500, 3000), strict=True):
        recording, library = measured.spectra(surface), measured.library(surface)
        axis, pulses = recording.axis, recording.values.astype(np.float32)
        training, clean = pulses[:trained], pulses[trained : trained + 648]
        shapes = np.array([signature(name, axis, library) for name in library.names])
        limits = {}
        for detector in ("ar", "full"):
            limits[detector] = _limit(_ours(axis, library, training, detector), clean, shapes)
        for peer in ("rx", "ace"):
            # With fewer pulses than bins they need diagonal loading, and are given their best.
            scorers = (_theirs(peer, axis, shapes, training, load) for load in (0.03, 0.3, 3))
            limits[peer] = min(_limit(scorer, clean, shapes) for scorer in scorers)
        print(surface, ", ".join(f"{name} {limit:.1f} dB" for name, limit in limits.items()))


def _ours(axis, library, training, detector):
    build = partial(new_pipeline, axis, library, detector=detector)
    trained = build()
    trained.process(Pulses(0, np.zeros(len(training)), training))

    def score(pulses, wanted):
        pipeline, table = build(), np.empty((len(pulses), 3))
        restore_state(pipeline, *copy.deepcopy(save_state(trained)))
        pipeline.process(Pulses(0, np.zeros(len(pulses)), pulses), table)
        return table[wanted, 0]

    return score


def _theirs(peer, axis, shapes, training, load):
    window = (axis >= 302) & (axis <= 2303)

    def shape_of(pulses):
        return pulses[:, window] / pulses[:, window].sum(axis=1, keepdims=True, dtype=float)

    mean, covariance = shape_of(training).mean(axis=0), np.cov(shape_of(training).T)
    noise = np.median(np.var(np.diff(shape_of(training), axis=1), axis=0)) / 2
    background = spectral.GaussianStats(mean, covariance + load * noise * np.eye(len(mean)))
    # Spectral Python subtracts the mean from a target, and these are additive.
    targets = [0.99 * mean + 0.01 * shape for shape in shape_of(shapes)]

    def score(pulses, wanted):
        image = shape_of(pulses[wanted])[:, None]
        if peer == "rx":
            return spectral.rx(image, background).ravel()
        return spectral.ace(image, targets, background).max(axis=-1).ravel()

    return score


def _limit(score, clean, shapes):
    threshold = np.quantile(score(clean, np.arange(len(clean))), 0.98)
    low, high = -36.0, -4.0
    while high - low > 0.125:
        rng, snr_db, passed = np.random.default_rng(SEED), (low + high) / 2, []
        for shape in shapes:
            start = rng.integers(len(clean) - 150)
            pulses = clean[: start + 150].copy()
            hits = lay(rng, pulses, shape, snr_db, start)
            passed += list(score(pulses, hits[::3]) > threshold)
        low, high = (low, snr_db) if np.mean(passed) >= 0.9 else (snr_db, high)
    return high


def _drive(hours, **settings):
    site = Site(setup_for(measured.library(), **settings), [measured.spectra(SURFACES[0])])
    pipeline, rng = site.pipeline(), np.random.default_rng(SEED)
    counts = count_false_alarms(pipeline, site.drive.stretches(rng), hours)
    low, high = counts.interval()
    print(
        f"{settings or 'defaults'}: {counts.alarms} alarms and {counts.changes} background "
        "changes in "
        f"{counts.hours:.0f} h, 95 % interval {low:.3f} to {high:.3f} an hour; "
        f"{counts.crossings / counts.pulses:.2%} of pulses crossed",
        flush=True,
    )
    return site, pipeline, rng


def long_drive():
    """100 simulated hours, and then a patch at -23 dB."""
    site, pipeline, rng = _drive(100)
    pulses = next(site.drive.stretches(rng))
    lay(rng, pulses, signature("toluene", site.axis, measured.library()), -23, 0)
    events = pipeline.process(Pulses(0, np.zeros(len(pulses)), pulses))
    print("patch of toluene at the end:", Outcome(events, None).names)


def budgets():
    """Simulated drives at other budgets, and the paper's detector."""
    _drive(10, false_alarms_per_hour=1)
    _drive(10, false_alarms_per_hour=10)
    _drive(1, detector="ar")


def streams():
    """The clean measured streams, and a switch between them."""
    for surface in SURFACES:
        recording = measured.spectra(surface)
        for detector in ("full", "ar"):
            outcome = run(
                recording.values, recording.axis, measured.library(surface), detector=detector
            )
            print(f"{surface}, {detector}: {len(outcome.alarms)} alarms")
        axis, pulses = measured.two_surfaces(surface)
        lay(
            np.random.default_rng(SEED),
            pulses,
            signature("urea", axis, measured.library()),
            -23,
            2248,
        )
        events = run(pulses, axis, measured.library(SURFACES[1])).events
        print("  switching away at 1148:", [(event.type, event.last_pulse) for event in events[1:]])


def single_spectra():
    """`identify`, on measured spectra only."""
    for criterion in ("mdl", "eef"):
        exact = measured.sugar_mixtures_named_exactly(criterion=criterion)
        print(
            f"sugar mixtures, {criterion}: {sum(exact)} of {len(exact)} exact, {np.mean(exact):.1%}"
        )
    other, library = measured.spectra("other-instrument"), measured.library()
    for name, values in zip(other.names, other.values, strict=True):
        (known,), (lacking,) = (
            measured.identified(Spectra(other.axis, values), entries)
            for entries in (library, without(library, name))
        )
        print(
            f"{name}: {[c.name for c in known.chemicals]}; unknown when left out: {lacking.unknown}"
        )
    minerals = measured.spectra("minerals")
    results = zip(minerals.names, measured.identified(minerals, library), strict=True)
    print(
        "minerals named:",
        {name: [c.name for c in r.chemicals] for name, r in results if not r.unknown},
    )


if __name__ == "__main__":
    run_parts(ar_channel, patches, peers, streams, single_spectra, budgets, long_drive)
