"""What each sensor makes of a patient, with its noise and its faults.

Each channel has random numbers of its own, so a further sensor changes no other's samples.
"""

import zlib
from functools import cached_property
from itertools import cycle, pairwise

import numpy as np
from scipy.signal import butter, lfilter, sosfilt

from benchmarks.emergencies import sources
from benchmarks.emergencies.sources import BREATH_HZ, HEART_HZ, stretched
from eupnea.signals import Channel

SOUND_HZ = 2000
PPG_HZ = 50

CHANNELS = {
    "flow": [Channel("flow", BREATH_HZ)],
    "cannula": [Channel("cannula", BREATH_HZ)],
    "thorax": [Channel("thorax", BREATH_HZ)],
    "belts": [Channel("thorax", BREATH_HZ), Channel("abdomen", BREATH_HZ)],
    "ecg": [Channel("ecg", HEART_HZ)],
    "ppg": [Channel("ppg", PPG_HZ, sensor="oximeter")],
    "oximeter": [Channel("spo2", 1, sensor="oximeter"), Channel("pulse", 1, sensor="oximeter")],
    "oximeter2": [Channel(kind, 1, f"{kind}_2", "oximeter2") for kind in ("spo2", "pulse")],
    "stethoscope": [Channel("sound", SOUND_HZ)],
}
AIRFLOW = "flow", "cannula"
READINGS = "spo2", "pulse"


class Sensors:
    """The sensors in `names` on `patient`. Faults name channels, and pass over absent ones."""

    def __init__(self, names, patient, seed):
        self.names = tuple(names)
        self.channels = list(dict.fromkeys(c for name in self.names for c in CHANNELS[name]))
        self.spo2_courses = {}
        """By channel, where an oximeter does not read the patient's SpO2."""
        self.airflow_share = None
        """A `Course`: how much of the breath reaches the airflow sensors."""
        self.ecg_record, self.ppg_record = (
            str(patient.rng.choice(records))
            for records in (
                sources.PRETERM if patient.profile == "infant" else sources.BIDMC,
                sources.BIDMC,
            )
        )
        self._patient, self._seed = patient, seed
        self._faults, self._taken_off = [], []

    def __contains__(self, name):
        return name in self.names

    def set(self, channels, from_s, until_s, value):
        """The channels read `value`. None holds the last one."""
        self._faults.append((channels, from_s, until_s, value))

    def lose(self, channels, from_s, until_s=np.inf):
        self.set(channels, from_s, until_s, np.nan)

    def take_off(self, channels, from_s, until_s=np.inf):
        """The sensors lie about: waveforms are noise with a knock now and then, and no readings."""
        self._taken_off.append((channels, from_s, until_s))
        self.lose([name for name in channels if name in READINGS], from_s, until_s)

    def drop_readings(self, from_s):
        """The oximeter holds its numbers for a few seconds, and then gives none."""
        lost_s = from_s + self._patient.draw("oximeter_holds_s", 0, 8)
        self.set(READINGS, from_s, lost_s, None)
        self.lose(READINGS, lost_s)

    def record(self):
        """The samples of each channel, by name, for as long as the patient has been written."""
        signals = {}
        for channel in self.channels:
            times_s = np.arange(int(self._patient.now_s) * channel.rate_hz) / channel.rate_hz
            rng = self._rng(channel.name)
            samples = getattr(self, f"_{channel.kind}")(channel.name, times_s, rng)
            for channels, from_s, until_s in self._taken_off:
                if channel.name in channels:
                    off = (from_s <= times_s) & (times_s < until_s)
                    samples[off] = _lying_about(times_s[off], rng)
            if channel.kind not in (*READINGS, "sound"):  # uncalibrated
                samples = (samples + rng.uniform(-2, 2)) * 10 ** rng.uniform(-1, 3)
            for channels, from_s, until_s, value in self._faults:
                if channel.name in channels:
                    start, stop = np.searchsorted(times_s, (from_s, until_s))
                    samples[start:stop] = samples[start - 1] if value is None else value
            signals[channel.name] = samples
        return signals

    def _rng(self, name):
        return np.random.default_rng([self._seed, zlib.crc32(name.encode())])

    @cached_property
    def _beats_s(self):
        patient, rng = self._patient, self._rng("beats")
        times_s = np.arange(0, patient.now_s + 5, 0.2)
        pulse_bpm = patient.pulse.at(times_s) * (1 + 0.02 * _wander(rng, len(times_s), 15))
        count = np.cumsum(pulse_bpm / 60 * 0.2)
        beats_s = np.interp(np.arange(1, count[-1]), count, times_s)
        return beats_s[beats_s < patient.heart_stops_s]

    def _heartbeats(self, times_s, rng):
        """The heart's push on the lungs, 1 from top to toe."""
        phase = 2 * np.pi * np.interp(times_s, self._beats_s, np.arange(len(self._beats_s)))
        wave = np.sin(phase) + rng.uniform(0, 0.5) * np.sin(2 * phase)
        return wave / np.ptp(wave)

    def _breathing(self, shape, times_s, rng, heartbeat_share):
        noise = rng.normal(size=len(times_s)) + _wander(rng, len(times_s), 20 * BREATH_HZ)
        heartbeats = heartbeat_share * self._heartbeats(times_s, rng)
        return shape[: len(times_s)] + heartbeats + self._patient.noise_share * noise

    def _airflow(self, shape, times_s, rng, *, squared=False):
        """A share of the flow is its square of the pressure, and its noise shrinks with it."""
        share = self.airflow_share.at(times_s) if self.airflow_share else 1
        shape, polarity = shape[: len(times_s)] * share, rng.choice((1, 1, -1))
        samples = self._breathing(shape, times_s, rng, self._patient.heartbeat_share)
        return polarity * samples * (share if squared else 1)

    def _flow(self, _, times_s, rng):
        return self._airflow(self._patient.flow, times_s, rng)

    def _cannula(self, _, times_s, rng):
        """Nasal pressure goes with the square of the flow."""
        flow, breaths = self._patient.flow, sources.breaths(self._patient.record)
        usual_size = np.median([np.ptp(breath * np.abs(breath)) for breath in breaths[:200]])
        return self._airflow(flow * np.abs(flow) / usual_size, times_s, rng, squared=True)

    def _thorax(self, _, times_s, rng):
        return self._breathing(self._patient.volume, times_s, rng, rng.uniform(0, 0.05))

    _abdomen = _thorax

    def _ecg(self, _, times_s, rng):
        return self._beating(sources.ecg_beats(self.ecg_record), times_s, rng, HEART_HZ, 0)

    def _ppg(self, _, times_s, rng):
        return self._beating(sources.ppg_beats(self.ppg_record), times_s, rng, PPG_HZ, 0.4)

    def _beating(self, beats, times_s, rng, rate_hz, delay_s):
        """Real beats at the patient's pulse: squeezed if it is faster, with rests if slower."""
        fine = np.zeros(round((self._patient.now_s + 10) * HEART_HZ))
        starts = np.round((self._beats_s + delay_s) * HEART_HZ).astype(int)
        for (start, stop), beat in zip(pairwise(starts), cycle(beats)):
            count = min(stop - start, round(1.3 * len(beat)))
            fine[start : start + count] = stretched(beat, count)
        samples = fine[:: HEART_HZ // rate_hz][: len(times_s)]
        drift = rng.uniform(0, 0.03) * np.sin(times_s * rng.uniform(0.3, 1.5))
        return samples + drift + rng.normal(0, rng.uniform(0.002, 0.01), len(times_s))

    def _spo2(self, name, times_s, rng):
        course = self.spo2_courses.get(name, self._patient.spo2)
        flicker = np.clip(0.35 * _wander(rng, len(times_s), 10), -0.49, 0.49)
        return np.round(course.at(times_s) + flicker)

    def _pulse(self, _, times_s, rng):
        flicker = 1 + 0.015 * _wander(rng, len(times_s), 5)
        return np.round(self._patient.pulse.at(times_s - 2) * flicker)

    def _sound(self, _, times_s, rng):
        """Made up: noise that follows the real flow, over heart sounds and a quiet room."""
        flow = self._patient.flow
        loudness = np.interp(times_s, np.arange(len(flow)) / BREATH_HZ, np.abs(flow))
        band = butter(2, (100, 600), "bandpass", fs=SOUND_HZ, output="sos")
        breath, room = sosfilt(band, rng.normal(size=(2, len(times_s))))
        since_beat_s = times_s - self._beats_s[np.searchsorted(self._beats_s, times_s) - 1]
        heart = np.sin(2 * np.pi * 45 * since_beat_s) * np.exp(-30 * np.abs(since_beat_s))
        return 0.08 * loudness * breath + rng.uniform(0.001, 0.004) * room + 0.03 * heart


def _lying_about(times_s, rng):
    samples = rng.normal(0, 0.003, len(times_s))
    for knock_s in rng.choice(times_s, round(np.ptp(times_s) / 60)):
        since_s = np.clip(times_s - knock_s, 0, 10)
        samples += rng.uniform(0.1, 2) * np.sin(rng.uniform(2, 12) * since_s) * np.exp(-2 * since_s)
    return samples


def _wander(rng, count, memory):
    """Noise of unit spread that forgets over `memory` samples."""
    keep = 1 - 1 / memory
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=count))
