"""What a stethoscope hears: breath, heart and snoring, on a full scale of 1."""

import numpy as np

from eupnea.devices.simulator.body import SCENE_S, Scene
from eupnea.devices.simulator.chance import stream
from eupnea.devices.simulator.waves import bell
from eupnea.signals import Samples

_SNORE_HARMONICS = 6
_FADE_S = 0.004


def sound(scene: Scene, time_s: Samples) -> Samples:
    if time_s.size < 2:
        return np.zeros(time_s.size)
    rate_hz = (time_s.size - 1) / (time_s[-1] - time_s[0])
    return _breath(scene, time_s, rate_hz) + _heart(scene, time_s) + _snore(scene, time_s, rate_hz)


def _breath(scene: Scene, time_s: Samples, rate_hz: float) -> Samples:
    """Noise of 100 to 600 Hz whose loudness follows flow, and is softer in expiration."""
    white = stream(scene.person.seed, "breath sound", scene.start_s).standard_normal(time_s.size)
    hz = np.fft.rfftfreq(time_s.size, 1 / rate_hz)
    colour = hz**2 / (hz**2 + 120**2) / (1 + (hz / 450) ** 4)
    noise = np.fft.irfft(np.fft.rfft(white) * colour, time_s.size)
    # The noise of two scenes does not join, and a step between them would pass for a crackle.
    edge_s = np.minimum(time_s - scene.start_s, scene.start_s + SCENE_S - time_s)
    noise *= np.minimum(edge_s / _FADE_S, 1) / noise.std()
    flow = scene.lungs.flow_lps / scene.person.peak_flow_lps
    return noise * scene.at(time_s, np.abs(flow) ** 1.5 * np.where(flow > 0, 0.035, 0.018))


def _heart(scene: Scene, time_s: Samples) -> Samples:
    since_r_s, _ = scene.since_beat(time_s)
    beat_s = np.arange(1000) / 2000
    first_s = beat_s - 0.06
    second_s = beat_s - 0.35 * (60 / scene.person.heart_bpm) ** 0.5
    thumps = 0.08 * bell(first_s, 0.022) * np.sin(2 * np.pi * 45 * first_s)
    thumps += 0.055 * bell(second_s, 0.016) * np.sin(2 * np.pi * 65 * second_s)
    return np.interp(since_r_s, beat_s, thumps) * scene.beating(time_s)


def _snore(scene: Scene, time_s: Samples, rate_hz: float) -> Samples:
    loudness = 0.1 * scene.at(time_s, scene.lungs.snore)
    audible = np.flatnonzero(loudness)
    pitch_hz = scene.person.snore_hz
    angle = 2 * np.pi * pitch_hz * time_s[audible] + 3 * np.sin(9 * time_s[audible])
    buzz = np.zeros(time_s.size)
    for harmonic in range(1, min(_SNORE_HARMONICS, int(rate_hz / 2 / pitch_hz)) + 1):
        buzz[audible] += np.sin(harmonic * angle) / harmonic
    return loudness * buzz
