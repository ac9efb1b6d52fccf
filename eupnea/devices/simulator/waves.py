"""What a perfect sensor of each kind would show of a scene."""

import functools

import numpy as np

from eupnea.devices.simulator.body import SCENE_S, Scene
from eupnea.devices.simulator.person import Person
from eupnea.devices.simulator.randomness import random_for
from eupnea.signals import Position, Samples

_PULSE_RATE_BEATS = 5
_LIES_STILL_S = 1200
_LYING = (Position.SUPINE, Position.LEFT, Position.RIGHT) * 2 + (Position.PRONE,)

_SNORE_HARMONICS = 6
_FADE_S = 0.004


def flow_lps(scene: Scene, time_s: Samples) -> Samples:
    """Airflow: breaths, and cardiogenic oscillations, which only an open airway lets through."""
    person = scene.person
    since_last_s, since_next_s = scene.since_beat(time_s)
    angle = 2 * np.pi * since_last_s / (since_last_s - since_next_s)
    puffs = 0.85 * np.sin(angle) + 0.3 * np.sin(2 * angle)
    size_lps = 0.9 * person.cardiogenic_share * person.peak_flow_lps
    opening = 1 - scene.at(time_s, scene.lungs.narrowing)
    flow = scene.at(time_s, scene.lungs.flow_lps)
    flow += size_lps * puffs * opening * scene.beating(time_s)
    for episode in scene.episodes:
        if episode.type == "mouth_breathing":
            flow[(episode.onset_s <= time_s) & (time_s < episode.end_s)] *= episode.amount
    return flow


def cannula_pa(scene: Scene, time_s: Samples) -> Samples:
    """Nasal pressure, which goes with the signed square of flow."""
    flow = flow_lps(scene, time_s) / scene.person.peak_flow_lps
    return scene.person.cannula_peak_pa * flow * np.abs(flow)


def thorax(scene: Scene, time_s: Samples) -> Samples:
    """The chest belt. It follows volume, but effort that moves no air sucks the chest in."""
    return scene.at(time_s, scene.lungs.volume - 0.3 * (scene.lungs.effort - scene.lungs.volume))


def abdomen(scene: Scene, time_s: Samples) -> Samples:
    """The belly's belt. It follows volume, but effort that moves no air pushes the belly out."""
    return scene.at(time_s, scene.lungs.volume + 0.35 * (scene.lungs.effort - scene.lungs.volume))


def ecg_mv(scene: Scene, time_s: Samples) -> Samples:
    """The ECG: the person's PQRST complex at each beat, modulated by breathing."""
    template_s, template_mv = _pqrst(scene.person)
    since_last_s, since_next_s = scene.since_beat(time_s)
    ecg = np.interp(since_last_s, template_s, template_mv) * scene.beating(time_s)
    ecg += np.interp(since_next_s, template_s, template_mv) * scene.beating(time_s, 1)
    # Breathing turns the heart's axis and moves the electrodes.
    volume = scene.at(time_s, scene.lungs.volume)
    return ecg * (1 - 0.08 * volume) + 0.03 * volume


@functools.lru_cache(maxsize=16)
def _pqrst(person: Person) -> tuple[Samples, Samples]:
    rng = random_for(person.seed, "pqrst")
    pace = (60 / person.heart_bpm) ** 0.5  # Bazett: a faster heart has shorter waves
    qrs = rng.uniform(0.9, 1.1) * (0.85 if person.is_child else 1.0)
    time_s = np.arange(-700, 1201) / 2000
    waves = (  # centre (s), width (s), height (mV)
        (-0.16 * pace, 0.03 * pace, rng.uniform(0.08, 0.18)),
        (-0.028 * qrs, 0.01 * qrs, -rng.uniform(0.05, 0.15)),
        (0.0, 0.014 * qrs, rng.uniform(0.8, 1.6)),
        (0.03 * qrs, 0.012 * qrs, -rng.uniform(0.1, 0.4)),
        (0.21 * pace, 0.07 * pace, t_mv := rng.uniform(0.08, 0.18)),
        (0.265 * pace, 0.045 * pace, 1.5 * t_mv),  # a T wave falls faster than it rises
    )
    return time_s, np.sum([mv * bell(time_s - at_s, width_s) for at_s, width_s, mv in waves], 0)


def ppg(scene: Scene, time_s: Samples) -> Samples:
    """The pulse wave. Each pulse rises symmetrically from zero and returns, so PTT is exact."""
    person, beats = scene.person, scene.beats
    rise_s = person.pulse_rise_s
    foot_s = beats["r_s"] + beats["ptt_ms"] / 1000 - rise_s / 2
    beat = np.searchsorted(foot_s, time_s, side="right") - 1
    since_foot_s = time_s - foot_s[beat]
    rise = 0.5 - 0.5 * np.cos(np.pi * np.minimum(since_foot_s / rise_s, 1))

    since_peak_s = np.maximum(since_foot_s - rise_s, 0)
    spent = since_peak_s / (np.diff(foot_s)[beat] - rise_s)
    pace = (60 / person.heart_bpm) ** 0.5
    systolic = 0.55 * bell(since_peak_s, 0.115 * pace)
    dicrotic = person.dicrotic_wave * bell(since_peak_s - 0.25 * pace, 0.07 * pace)
    fall = (1 - spent * spent) * (systolic + dicrotic + 0.45 * (1 - 0.3 * spent))
    venous = -0.04 * scene.at(time_s, scene.lungs.effort)
    pulses: Samples = beats["amplitude"][beat] * rise * fall
    return pulses + venous


def spo2(scene: Scene, time_s: Samples) -> Samples:
    """The saturation at the finger, in percent and not yet rounded."""
    return scene.at(time_s, scene.spo2)


def position(scene: Scene, time_s: Samples) -> Samples:
    """Supine at first, then maybe a turn every 20 minutes. It has no effect on the events."""
    spells, index = np.unique(time_s // _LIES_STILL_S, return_inverse=True)
    turned = (random_for(scene.person.seed, "position", n).choice(_LYING) for n in spells)
    return np.where(spells > 0, list(turned), float(Position.SUPINE))[index]


def pulse_bpm(scene: Scene, time_s: Samples) -> Samples:
    """The pulse rate, averaged over the last five intervals as an oximeter does."""
    return 60 / _mean_interval_s(scene, time_s, _PULSE_RATE_BEATS)


def rr_ms(scene: Scene, time_s: Samples) -> Samples:
    """The latest interval between R peaks, or NaN while the heart stands still."""
    return np.where(scene.beating(time_s), 1000 * _mean_interval_s(scene, time_s, 1), np.nan)


def _mean_interval_s(scene: Scene, time_s: Samples, count: int) -> Samples:
    r_s: Samples = scene.beats["r_s"]
    last = np.searchsorted(r_s, time_s, side="right") - 1
    return (r_s[last] - r_s[last - count]) / count


def bell(time_s: Samples, width_s: float) -> Samples:
    """A Gaussian that is 1 at time 0, and 1/e at `width_s` from it."""
    return np.exp(-np.square(time_s / width_s))


def sound(scene: Scene, time_s: Samples) -> Samples:
    """What a stethoscope hears: breath, heart and snoring, on a full scale of 1."""
    if time_s.size < 2:
        return np.zeros(time_s.size)
    rate_hz = (time_s.size - 1) / (time_s[-1] - time_s[0])
    return _breath(scene, time_s, rate_hz) + _heart(scene, time_s) + _snore(scene, time_s, rate_hz)


def _breath(scene: Scene, time_s: Samples, rate_hz: float) -> Samples:
    """Noise of 100 to 600 Hz whose loudness follows flow, and is softer in expiration."""
    white = random_for(scene.person.seed, "breath sound", scene.start_s).standard_normal(
        time_s.size
    )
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
