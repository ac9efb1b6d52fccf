"""Made-up chest sounds with known times: other colours, hearts, knocks and snores than SPRSound's.

They teach the model what is no finding on another stethoscope, and textbook wheezes and crackles.
"""

import numpy as np
from scipy import signal

from eupnea.dsp.sound.ticks import SOUND_HZ
from eupnea.signals import Samples
from eupnea.training.sounds.data import CLASSES, Stretch

DURATION_S = 10
KINDS = ("normal", "wheeze", "normal", "crackle", "snore", "normal")
_TIME_S = np.arange(DURATION_S * SOUND_HZ) / SOUND_HZ


def made_up_chest(seed: int) -> tuple[Samples, list[Stretch]]:
    """Samples at `SOUND_HZ`, and their only abnormal stretches."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    period_s = rng.uniform(1.5, 5)
    phase = _TIME_S / period_s + rng.random()
    flow = np.sin(2 * np.pi * phase)
    loudness = np.abs(flow) ** rng.uniform(0.5, 2.5) * np.where(flow > 0, 1, rng.random() ** 2)
    floor = 10 ** rng.uniform(-2.5, 0.3)
    samples = _noise(rng) * (loudness + floor) / (1 + floor) + _heart(rng) + _knocks(rng)
    samples += _rumble(rng) + _hum(rng) + _handling(rng)
    samples += 10 ** rng.uniform(-3.5, -1.3) * rng.normal(size=len(samples))
    stretches = []
    start_s = rng.uniform(0.2, period_s)
    while kind != "normal" and (end_s := start_s + rng.uniform(0.3, 1.3)) < DURATION_S:
        part = samples[round(start_s * SOUND_HZ) : round(end_s * SOUND_HZ)]
        part += {"wheeze": _wheeze, "crackle": _crackles, "snore": _snore}[kind](rng, len(part))
        if kind in CLASSES:
            stretches.append(Stretch(start_s, end_s, CLASSES.index(kind)))
        start_s += period_s * rng.choice([1, 1, 2])
    return samples / 100, stretches


def _noise(rng: np.random.Generator) -> Samples:
    band_hz = rng.uniform(20, 180), 300 * 6.5 ** rng.random()
    shape = signal.butter(rng.integers(1, 5), band_hz, "bandpass", fs=SOUND_HZ, output="sos")
    noise = signal.sosfilt(shape, rng.normal(size=len(_TIME_S)))
    return np.asarray(noise / noise.std())


def _rumble(rng: np.random.Generator) -> Samples:
    """Many stethoscopes hear far more of the body's movement than of its breath."""
    shape = signal.butter(rng.integers(2, 9), rng.uniform(25, 110), fs=SOUND_HZ, output="sos")
    rumble = signal.sosfilt(shape, rng.normal(size=len(_TIME_S)))
    return np.asarray(rumble / rumble.std() * 10 ** rng.uniform(0, 2) * (rng.random() < 0.3))


def _hum(rng: np.random.Generator) -> Samples:
    angle = 2 * np.pi * rng.choice([50, 60]) * _TIME_S
    hum = sum(rng.random() / harmonic * np.sin(harmonic * angle) for harmonic in range(1, 6))
    return np.asarray(hum * 10 ** rng.uniform(-1, 0.5) * (rng.random() < 0.3))


def _heart(rng: np.random.Generator) -> Samples:
    beat_s = rng.uniform(0.45, 1.2)
    thumps = np.zeros(len(_TIME_S))
    for at_s, size in (0.06, 1.0), (0.06 + 0.35 * beat_s, 0.7):
        since_s = _TIME_S % beat_s - at_s
        bell = np.exp(-((since_s / rng.uniform(0.012, 0.035)) ** 2))
        thumps += size * bell * np.sin(2 * np.pi * rng.uniform(30, 90) * since_s)
    return np.asarray(thumps * rng.choice([0, 10 ** rng.uniform(-0.3, 1.4)], p=[0.3, 0.7]))


def _knocks(rng: np.random.Generator) -> Samples:
    """A lone click, such as an unmarked splice gives."""
    knocks = np.zeros(len(_TIME_S))
    knocks[rng.integers(len(knocks), size=rng.integers(3))] = 10 ** rng.uniform(0.5, 2)
    return np.asarray(signal.lfilter([1], [1, -rng.uniform(0, 0.99)], knocks))


def _handling(rng: np.random.Generator) -> Samples:
    """A hand on the chestpiece: short scrapes with a thud, at no fixed place in the breath."""
    envelope = np.zeros(len(_TIME_S))
    for at_s in rng.uniform(0, DURATION_S, rng.integers(12) * (rng.random() < 0.5)):
        bell = np.exp(-(((_TIME_S - at_s) / 10 ** rng.uniform(-2.4, -1.4)) ** 2))
        envelope += bell * 10 ** rng.uniform(0, 1.3)
    white = rng.normal(size=len(_TIME_S))
    return np.asarray(signal.lfilter([1], [1, -rng.uniform(0.3, 0.97)], envelope * white) / 2)


def _wheeze(rng: np.random.Generator, count: int) -> Samples:
    pitch_hz = 150 * 7 ** rng.random() * (1 + rng.normal(0, 0.08) * np.linspace(-1, 1, count))
    angle = 2 * np.pi * np.cumsum(pitch_hz) / SOUND_HZ
    tone = np.sin(angle) + rng.uniform(0, 0.5) * (pitch_hz < 900) * np.sin(2 * angle)
    fade = signal.windows.tukey(count, 0.3 * rng.random())
    return np.asarray(tone * fade * 10 ** rng.uniform(-0.1, 1))


def _crackles(rng: np.random.Generator, count: int) -> Samples:
    clicks = np.zeros(count)
    places = rng.integers(count, size=round(count / SOUND_HZ * rng.uniform(10, 25)))
    clicks[places] = rng.lognormal(rng.uniform(1.8, 3), 0.4, len(places))
    cycles = rng.uniform(200, 750) * _TIME_S[:100]
    ring = np.sin(2 * np.pi * cycles) * np.exp(-cycles / rng.uniform(0.6, 1.5))
    return np.convolve(clicks, ring)[:count]


def _snore(rng: np.random.Generator, count: int) -> Samples:
    """Flaps of the palate, a little uneven, that ring two resonances."""
    periods = SOUND_HZ / rng.uniform(35, 140) * rng.normal(1, rng.uniform(0, 0.08), 250)
    places = np.cumsum(periods).astype(int)
    flaps = np.zeros(count)
    flaps[places[places < count]] = 1
    buzz = np.zeros(count)
    for hz, size in (rng.uniform(90, 250), 1), (rng.uniform(300, 900), rng.uniform(0.2, 0.8)):
        buzz += size * signal.lfilter(
            *signal.iirpeak(hz, hz / rng.uniform(80, 250), SOUND_HZ), flaps
        )
    return np.asarray(buzz / buzz.std() * signal.windows.tukey(count) * 10 ** rng.uniform(0.3, 1.2))


def through_another_stethoscope(samples: Samples, rng: np.random.Generator) -> Samples:
    """Real sound at `SOUND_HZ` in another colour, with more heart, rumble, hum and hiss."""
    hz = np.fft.rfftfreq(len(samples), 1 / SOUND_HZ)
    octave = np.log2(np.maximum(hz, 31.25) / 250)
    gain_db = np.interp(octave, np.arange(-3, 4), np.cumsum(rng.normal(rng.normal(0, 4), 4, 7)))
    spectrum = np.fft.rfft(samples) * 10 ** (gain_db / 20)
    breath = np.fft.irfft(spectrum * (hz > 100), len(samples))
    level = np.median(np.abs(breath)) * 1.5
    added = np.resize(_heart(rng) + _rumble(rng) + _hum(rng) / 2, len(samples))
    added += 10 ** rng.uniform(-2.5, -0.5) * rng.normal(size=len(samples))
    changed = np.fft.irfft(spectrum, len(samples)) + level * added
    return np.asarray(changed / (2 * np.abs(changed).max() or 1))
