"""The cost of a pulse, against a float32 matrix product timed in the same run."""

from common import run_parts  # isort: skip

import time

import numpy as np

import measured
import twins
from scenes import LIBRARY, new_pipeline, road, signature
from specsentry.detect.ar import ArChannel
from specsentry.detect.threshold import estimate_threshold
from specsentry.detect.vote import vote_stream
from specsentry.identify.whittle import best_mixtures, classify_pulse
from specsentry.sim.deposits import deposit
from specsentry.sim.scenes import sensor_axis
from specsentry.spectra.pulses import Pulses

AXIS = sensor_axis(1024)


def best_us(work, count, repeats=7):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return 1e6 * min(times) / count


def per_pulse():
    """1,024 bins, simulated road, one core."""
    rng = np.random.default_rng(0)
    pulses = rng.permutation(road(rng, 10_000, axis=AXIS))
    matrix = rng.random((1024, 150), np.float32)

    def ar_path():
        channel, totals = ArChannel(1024), np.zeros(101, np.int64)
        statistics, threshold = np.empty(len(pulses)), np.inf
        for start in range(0, len(pulses), 100):
            part = statistics[start : start + 100] = channel.test(
                pulses[start : start + 100], threshold
            )
            vote_stream(part > threshold, start, totals, 10, 50)
            if start % 500 == 0:
                threshold = estimate_threshold(statistics[max(start - 3900, 0) : start + 100], 0.02)

    def pipeline_us(detector):
        pipeline, times = new_pipeline(AXIS, LIBRARY, detector=detector), np.zeros(len(pulses))
        pipeline.process(Pulses(0, times, pulses))
        return best_us(lambda: pipeline.process(Pulses(0, times, pulses)), len(pulses), 3)

    floor = best_us(lambda: pulses @ matrix, len(pulses))
    for label, cost in {
        "float32 product with 150 columns": floor,
        "AR-GLRT kernel": best_us(lambda: ArChannel(1024).test(pulses), len(pulses)),
        "AR path: GLRT, AR-PDF threshold, vote": best_us(ar_path, len(pulses)),
        "NumPy twin of the GLRT": best_us(lambda: twins.glrt_stream(pulses[:60], np.inf), 60, 2),
        'whole pipeline, detector = "ar"': pipeline_us("ar"),
        'whole pipeline, detector = "full"': pipeline_us("full"),
    }.items():
        print(f"{label:40} {cost:9.1f} us {cost / floor:8.1f} x")


def three_of_sixty(cases=300):
    """Measured library and surface on 1,024 bins; each chemical at -10 to -20 dB."""
    rng, surface = np.random.default_rng(0), measured.spectra("fluorescent-surface")
    axis = np.linspace(305, 1995, 1024)
    library = np.array(
        [signature(n, axis, measured.library()) for n in measured.library().names[:60]]
    )
    library /= library.sum(axis=1, keepdims=True)
    clean = np.array([np.interp(axis, surface.axis, row) for row in surface.values])
    clean_shapes = clean / clean.sum(axis=1, keepdims=True)
    search, whole, twin, agreed = [], [], [], 0
    for row in rng.integers(25, len(clean), cases):
        background = clean_shapes[row - 25 : row].mean(axis=0)
        mixture = library[rng.choice(60, 3, replace=False)].sum(axis=0)
        pulse = deposit(rng, clean[row : row + 1], mixture, rng.uniform(-20, -10) + 4.77)[0].astype(
            float
        )
        given = pulse / pulse.sum(), background, library
        search.append(best_us(lambda given=given: best_mixtures(*given), 1, 3))
        whole.append(best_us(lambda given=given: classify_pulse(*given, "mdl"), 1, 3))
        began = time.perf_counter()
        agreed += best_mixtures(*given)[-1].members == twins.exhaustive_search(*given, 3)[0]
        twin.append(1e6 * (time.perf_counter() - began))
    for label, costs in (
        ("search", search),
        ("search and choice of size", whole),
        ("exhaustive twin", twin),
    ):
        print(f"{label:40} {np.median(costs) / 1000:9.2f} ms, at most {max(costs) / 1000:.2f}")
    print(f"same three as the exhaustive search: {agreed} of {cases}")


if __name__ == "__main__":
    run_parts(per_pulse, three_of_sixty)
