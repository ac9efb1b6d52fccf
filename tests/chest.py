"""Chest sounds with known findings, at 4 kHz."""

import numpy as np
from scipy.signal import butter, sosfilt

from eupnea.devices.simulator import SimulatedPatient

RATE_HZ = 4000


def breath_sound(duration_s=12, seed=0):
    """A breath every 3 s, loudest at 1.5 s."""
    time_s = np.arange(duration_s * RATE_HZ) / RATE_HZ
    white = np.random.default_rng(seed).standard_normal(time_s.size)
    noise = sosfilt(butter(2, (100, 500), "bandpass", fs=RATE_HZ, output="sos"), white)
    return noise * (0.005 + 0.03 * np.sin(np.pi * time_s / 3) ** 4)


def added(samples, onset_s, sound):
    samples = samples.copy()
    samples[round(onset_s * RATE_HZ) :][: len(sound)] += sound
    return samples


def wheeze(duration_s=0.8, pitch_hz=400):
    time_s = np.arange(duration_s * RATE_HZ) / RATE_HZ
    fade = np.minimum(np.minimum(time_s, duration_s - time_s) / 0.03, 1)
    return 0.06 * fade * np.sin(2 * np.pi * pitch_hz * time_s)


def crackles(duration_s=0.8):
    clicks = np.zeros(round(duration_s * RATE_HZ))
    clicks[np.random.default_rng(1).integers(len(clicks), size=14)] = 0.25
    cycles = 450 * np.arange(60) / RATE_HZ
    return np.convolve(clicks, np.sin(2 * np.pi * cycles) * np.exp(-cycles))


def snore(duration_s=1.0):
    time_s = np.arange(duration_s * RATE_HZ) / RATE_HZ
    buzz = sum(np.sin(2 * np.pi * 80 * n * time_s) / n**0.5 for n in range(1, 9))
    return 0.05 * buzz * np.sin(np.pi * time_s / duration_s) ** 0.5


def simulated_sound(duration_s, *script, profile="adult", seed=0):
    patient = SimulatedPatient(profile, seed, rates_hz={"sound": RATE_HZ}, script=list(script))
    return patient.advance(duration_s)[0].samples.copy()
