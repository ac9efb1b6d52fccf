"""Signals for the nights that tests score."""

from functools import cache

import numpy as np

from eupnea.devices.simulator import Episode, SimulatedPatient


def breathing(seconds, pauses=()):
    """Flow at 10 Hz. A pause is (onset_s, duration_s)."""
    time_s = np.arange(10 * seconds) / 10
    flow = np.sin(2 * np.pi * time_s / 4)
    for onset_s, duration_s in pauses:
        flow[10 * onset_s : 10 * (onset_s + duration_s)] = 0
    return flow + np.random.default_rng(0).normal(0, 0.005, len(flow))


@cache
def simulated():
    """150 s with an apnea of 25 s at 60 s, as label to (samples, rate_hz)."""
    rates_hz = {"flow": 25, "ecg": 200, "ppg": 100, "spo2": 1}
    script = [Episode(60, 25, "obstructive_apnea")]
    blocks = SimulatedPatient(seed=1, rates_hz=rates_hz, script=script).advance(150)
    labels = "Flow", "ECG", "Pleth", "SpO2"
    return {
        label: (block.samples, rates_hz[block.channel])
        for label, block in zip(labels, blocks, strict=True)
    }
