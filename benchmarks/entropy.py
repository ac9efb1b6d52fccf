"""Speed of the entropies beside their peers, and their cost in the live monitor."""

from collections.abc import Callable

import antropy
import neurokit2
import numpy as np

from benchmarks.common import best_time_s, print_table
from eupnea.dsp.entropy import approximate_entropy, fuzzy_entropy, sample_entropy, sliding_entropies
from eupnea.signals import Samples

RATE_HZ = 16
EXAM_POINTS = 960
LIVE_WINDOW = 128


def breathing(points: int, seed: int) -> Samples:
    """Flow in L/s: 15 breaths a minute with a wandering phase, and sensor noise."""
    rng = np.random.default_rng(seed)
    phase = np.cumsum(rng.normal(2 * np.pi * 0.25 / RATE_HZ, 0.02, points))
    return 0.5 * np.sin(phase) + rng.normal(0, 0.03, points)


def time_each_s(work: Callable[[Samples], object], signals: list[Samples]) -> float:
    """The time for one signal. They differ, so that the processor cannot learn the branches."""
    return best_time_s(lambda: [work(x) for x in signals]) / len(signals)


def peer_fuzzy(x: Samples) -> float:
    # NeuroKit2's similarity is exp(-d / r) unless told the exponent, so only its time is used.
    return float(neurokit2.entropy_fuzzy(x, dimension=2, tolerance=0.2 * x.std())[0])


def main() -> None:
    exams = [breathing(EXAM_POINTS, seed) for seed in range(100)]
    rows = []
    for ours, peer_name, peer, target in (
        (fuzzy_entropy, "NeuroKit2", peer_fuzzy, 60),
        (sample_entropy, "antropy", antropy.sample_entropy, 20),
        (approximate_entropy, "antropy", antropy.app_entropy, 15),
    ):
        ours_ms = 1e3 * time_each_s(ours, exams)
        peer_ms = 1e3 * time_each_s(peer, exams[:10])
        ratio = f"{peer_ms / ours_ms:.0f}"
        rows.append((ours.__name__, f"{ours_ms:.3f}", peer_name, f"{peer_ms:.2f}", ratio, target))
    print_table((f"{EXAM_POINTS} points", "ms", "Peer", "Peer ms", "Times faster", "Target"), rows)

    live = []
    for windows in (1, 600):
        points = LIVE_WINDOW + RATE_HZ * (windows - 1)
        signals = [breathing(points, seed) for seed in range(1200 // windows)]
        call_s = time_each_s(lambda x: sliding_entropies(x, LIVE_WINDOW, RATE_HZ), signals)
        live.append((windows, f"{1e6 * call_s / windows:.1f}", 30))
    print_table((f"Windows of {LIVE_WINDOW} in a call", "µs a window, all three", "Limit"), live)


if __name__ == "__main__":
    main()
