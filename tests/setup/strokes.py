"""The flow of a calibration syringe."""

import numpy as np

RATE_HZ = 250
SIX = [3, -3] * 3


def syringe(volumes_l, durations_s=None, rest_s=3.0, pause_s=0.5, rate_hz=RATE_HZ):
    """In L/s: a rest, a half sine for each volume, and a last second of rest."""
    parts = [np.zeros(round(rest_s * rate_hz))]
    for volume_l, duration_s in zip(volumes_l, durations_s or [1.0] * len(volumes_l), strict=True):
        shape = np.sin(np.linspace(0, np.pi, round(duration_s * rate_hz)))
        parts += [shape * volume_l * rate_hz / shape.sum(), np.zeros(round(pause_s * rate_hz))]
    flow = np.concatenate([*parts, np.zeros(rate_hz)])
    return flow + np.random.default_rng(0).normal(0, 0.005, len(flow))
