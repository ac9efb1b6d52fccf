"""The airflow exam: the paper's simulated study, and real flow with coughs and swallows added.

Run `python -m benchmarks.airflow_exam`.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.common import data_path, print_table
from eupnea.dsp import fuzzy_entropy
from eupnea.errors import SignalError
from eupnea.exams.airflow import INPUT_KINDS
from eupnea.exams.airflow.entropies import entropies
from eupnea.exams.airflow.protocol import POINTS, RATE_HZ, select
from eupnea.exams.sources import FileOptions, Signal, read_signal
from eupnea.recordings import open_recording

STRETCH_S = 180
EVERY_S = 900


def noise_less_sine(k: float, seed: int) -> float:
    sine = np.sin(2 * np.pi * 0.25 * np.arange(POINTS) / RATE_HZ)
    noise = np.random.default_rng(seed).normal(size=POINTS)
    return fuzzy_entropy(noise, k=k) - fuzzy_entropy(sine, k=k)


def with_cough(signal: Signal, at_s: float) -> Signal:
    """A burst of four times the peak flow, which dies away in about 0.3 s."""
    since_s = np.arange(len(signal.samples)) / signal.rate_hz - at_s
    burst = np.where(since_s >= 0, np.exp(-np.abs(since_s) / 0.1), 0)
    peak = np.nanpercentile(np.abs(signal.samples), 95)
    return replace(signal, samples=signal.samples - 4 * peak * burst)


def with_swallow(signal: Signal, at_s: float) -> Signal:
    """The flow stops for a second, and then goes on where it was."""
    stop = np.zeros(round(signal.rate_hz))
    return replace(signal, samples=np.insert(signal.samples, round(at_s * signal.rate_hz), stop))


def stretches(person: str) -> Iterator[Signal]:
    for path in sorted(data_path("cpap-flow").glob(f"{person}_*.edf")):
        for from_s in range(300, int(open_recording(path).duration_s) - STRETCH_S, EVERY_S):
            yield read_signal(path, INPUT_KINDS, STRETCH_S, FileOptions(from_s=from_s))


def real_flow(person: str) -> list[object]:
    counts: Counter[str] = Counter()
    values, errors, undropped_errors = [], [], []
    random = np.random.default_rng(0)
    for signal in stretches(person):
        counts["stretches"] += 1
        try:
            clean = select(signal)
        except SignalError:
            continue
        counts["ran"] += 1
        values.append(entropies(clean)["fuzzy_entropy"])
        if clean.dropped:
            continue
        counts["whole"] += 1
        at_s = random.uniform(65, 115)
        coughed = select(with_cough(signal, at_s))
        for name, found in ("cough", coughed), ("swallow", select(with_swallow(signal, at_s))):
            counts[name] += any(d.onset_s <= at_s + 0.1 < d.end_s for d in found.dropped)
        errors.append(abs(entropies(coughed)["fuzzy_entropy"] / values[-1] - 1))
        kept = replace(coughed, used=clean.used)
        undropped_errors.append(abs(entropies(kept)["fuzzy_entropy"] / values[-1] - 1))
    return [
        f"{counts['ran']} of {counts['stretches']}",
        "{:.3f} ({:.3f} to {:.3f})".format(*np.percentile(values, [50, 25, 75])),
        counts["whole"],
        f"{counts['cough'] / counts['whole']:.0%}",
        f"{counts['swallow'] / counts['whole']:.0%}",
        f"{np.median(errors):.1%}",
        f"{np.median(undropped_errors):.1%}",
    ]


def main() -> None:
    ks = (0.01, 0.025, 0.05, 0.2, 1)
    gaps = [np.mean([noise_less_sine(k, seed) for seed in range(20)]) for k in ks]
    print_table(["k", *map(str, ks)], [["Noise less sine", *(f"{gap:.2f}" for gap in gaps)]])
    titles = (
        "Stretches that ran",
        "Fuzzy entropy: median (quartiles)",
        "With nothing dropped",
        "Of those, an added cough is dropped",
        "An added swallow is dropped",
        "Median change in entropy, cough dropped",
        "The same, cough kept",
    )
    people = "apneascore", "cascade"
    print_table(["", *people], zip(titles, *map(real_flow, people), strict=True))


if __name__ == "__main__":
    main()
