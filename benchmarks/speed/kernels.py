"""The entropies and the R-peak detector, beside their peers."""

import antropy
import neurokit2
import numpy as np
import sleepecg

from benchmarks.speed import race
from eupnea import dsp
from eupnea.devices.simulator import SimulatedPatient

RATE_HZ = 16
POINTS = 960
SIGNALS = 50
ECG_HZ = 360


def breathing(seed):
    """Flow in L/s: 15 breaths a minute with a wandering phase, and sensor noise."""
    rng = np.random.default_rng(seed)
    phase = np.cumsum(rng.normal(2 * np.pi * 0.25 / RATE_HZ, 0.02, POINTS))
    return 0.5 * np.sin(phase) + rng.normal(0, 0.03, POINTS)


def peer_fuzzy(x):
    # NeuroKit2's similarity is exp(-d / r) unless told the exponent, so only its time is used.
    return neurokit2.entropy_fuzzy(x, dimension=2, tolerance=0.2 * x.std())


def measure():
    signals = [breathing(seed) for seed in range(SIGNALS)]  # so that no branch can be learned

    def on_each(function):
        return lambda: [function(x) for x in signals]

    for name, ours, peer_name, peer, target in (
        ("Fuzzy", dsp.fuzzy_entropy, "NeuroKit2", peer_fuzzy, 60),
        ("Sample", dsp.sample_entropy, "antropy", antropy.sample_entropy, 20),
        ("Approximate", dsp.approximate_entropy, "antropy", antropy.app_entropy, 15),
    ):
        work = f"{name} entropy, {POINTS} points"
        yield race(work, on_each(ours), peer_name, on_each(peer), target, calls=SIGNALS)

    ecg = np.nan_to_num(SimulatedPatient(rates_hz={"ecg": ECG_HZ}).advance(3600)[0].samples)
    yield race(
        f"R peaks, an hour at {ECG_HZ} Hz",
        lambda: dsp.detect_r_peaks(ecg, ECG_HZ),
        "SleepECG in C",
        lambda: sleepecg.detect_heartbeats(ecg, ECG_HZ, backend="c"),
        1,
    )
