"""Real sensors: a perfect wave with noise, drift, movement and the times it is off."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from eupnea.devices.simulator import waves
from eupnea.devices.simulator.body import SCENE_S, Scene
from eupnea.devices.simulator.episodes import SENSOR_OF, Episode
from eupnea.devices.simulator.person import Person
from eupnea.devices.simulator.randomness import Wander, random_for
from eupnea.devices.simulator.thermistor import Thermistor
from eupnea.errors import SignalError
from eupnea.signals import KINDS, Channel, Kind, Samples, samples_before

FlowSensor = Literal["meter", "thermal"]


class _Model(NamedTuple):
    """A kind's perfect wave and its faults: SDs of noise, drift and movement, relative to it."""

    wave: Callable[[Scene, Samples], Samples]
    unit: str
    noise: float
    drift: float
    movement: float


_MODELS = {
    Kind.FLOW: _Model(waves.flow_lps, "L/s", 0.008, 0.012, 0.4),
    Kind.CANNULA: _Model(waves.cannula_pa, "Pa", 0.0007, 0.002, 0.4),
    Kind.ECG: _Model(waves.ecg_mv, "mV", 0.012, 0.06, 0.35),
    Kind.PPG: _Model(waves.ppg, "", 0.003, 0.1, 0.7),
    Kind.SPO2: _Model(waves.spo2, "", 0.05, 0.0, 1.2),
    Kind.PULSE: _Model(waves.pulse_bpm, "", 0.2, 0.0, 6.0),
    Kind.RR: _Model(waves.rr_ms, "", 0.0, 0.0, 0.0),
    Kind.THORAX: _Model(waves.thorax, "", 0.006, 0.08, 1.2),
    Kind.ABDOMEN: _Model(waves.abdomen, "", 0.006, 0.08, 1.2),
    Kind.SOUND: _Model(waves.sound, "", 0.001, 0.0, 0.03),
    Kind.POSITION: _Model(waves.position, "", 0.0, 0.0, 0.0),
}
_GAIN_DRIFT = 0.06
_OXIMETER_HOLDS_S = 5.0  # how long it shows its last numbers without a pulse, and needs to find one
_CONTACT_GAP_S = (0.3, 0.9)
_RUSTLE = {Kind.ECG: 0.25, Kind.SOUND: 1.0}  # muscles and bedclothes: noise that movement adds


class Sensor:
    """Samples one channel of each scene."""

    def __init__(
        self,
        person: Person,
        kind: Kind,
        rate_hz: float,
        drifts: bool,
        flow_sensor: FlowSensor = "meter",
    ) -> None:
        if kind not in _MODELS:
            raise SignalError(f"the simulator has no {kind} sensor: use {', '.join(_MODELS)}")
        model = _MODELS[kind]
        sizes = {Kind.FLOW: person.peak_flow_lps, Kind.CANNULA: person.cannula_peak_pa}
        self._size = sizes.get(kind, 1.0)
        if kind is Kind.FLOW and flow_sensor == "thermal":
            model, self._size = _Model(Thermistor(person, drifts), "", 0.004, 0.1, 0.4), 1.0
        self._model = model
        unit = KINDS[kind].unit or model.unit
        self.channel = Channel(kind, rate_hz, sensor=SENSOR_OF[kind], unit=unit)
        self._person = person
        self._noise = model.noise * self._size * person.noise
        self._drifts = drifts and model.drift > 0
        self._last_reading = np.nan
        rng = random_for(person.seed, "drift", kind)
        self._baseline = Wander(rng, 8, 120) if kind is Kind.ECG else Wander(rng, 60, 2400)
        self._gain = Wander(rng, 900, 14400)

    def record(self, scene: Scene) -> Samples:
        """The channel's samples for one scene, with noise, drift and the episodes' faults."""
        kind, rate_hz = self.channel.kind, self.channel.rate_hz
        first, stop = (samples_before(scene.start_s + s, rate_hz) for s in (0, SCENE_S))
        time_s = np.arange(first, stop) / rate_hz
        rng = random_for(self._person.seed, "noise", kind, scene.start_s)
        samples = self._model.wave(scene, time_s)
        for episode, span in self._spans(scene, time_s, "movement"):
            samples[span] += self._movement(episode, time_s[span], rng)
        for episode, span in self._spans(scene, time_s, "sensor_off"):
            samples[span] = self._off(episode, time_s[span], rng)
        if self._drifts:
            knots_s = scene.start_s + np.arange(4 * SCENE_S + 1) / 4
            baseline = self._model.drift * self._size * self._baseline(knots_s)
            samples *= np.interp(time_s, knots_s, 1 + _GAIN_DRIFT * self._gain(knots_s))
            samples += np.interp(time_s, knots_s, baseline)
        samples += self._noise * rng.standard_normal(samples.size)
        if kind in (Kind.SPO2, Kind.PULSE):
            self._misread(scene, time_s, samples)
        self._interrupt(scene, time_s, samples)
        if kind is Kind.SPO2:
            return np.minimum(np.round(samples), 100)
        if kind is Kind.SOUND:
            return np.clip(samples, -1, 1)
        return np.round(samples) if kind is Kind.PULSE else samples

    def _misread(self, scene: Scene, time_s: Samples, readings: Samples) -> None:
        """Apply what goes wrong with an oximeter's numbers."""
        if self.channel.kind is Kind.SPO2:
            for episode, span in self._spans(scene, time_s, "spo2_glitch"):
                readings[span] = episode.amount
        for episode in scene.episodes:
            if episode.stops_heart:
                shown_s = time_s - _OXIMETER_HOLDS_S
                readings[(episode.onset_s <= shown_s) & (shown_s < episode.end_s)] = np.nan
        for _, span in self._spans(scene, time_s, "frozen_oximeter"):
            before = readings[span.start - 1] if span.start else self._last_reading
            readings[span] = readings[span][:1] if np.isnan(before) else before
        self._last_reading = readings[-1] if readings.size else self._last_reading

    def _interrupt(self, scene: Scene, time_s: Samples, samples: Samples) -> None:
        """Blank the samples that never arrive."""
        for _, span in self._spans(scene, time_s, "sensor_lost"):
            samples[span] = np.nan
        for episode, span in self._spans(scene, time_s, "loose_contact"):
            gaps, since_s = np.divmod(time_s[span] - episode.onset_s, episode.amount)
            for gap in np.unique(gaps):
                gap_s = random_for(self._person.seed, "contact", gap).uniform(*_CONTACT_GAP_S)
                samples[span][(gaps == gap) & (since_s < gap_s)] = np.nan

    def _spans(self, scene: Scene, time_s: Samples, type_: str) -> list[tuple[Episode, slice]]:
        """The episodes of one type that affect this sensor, each with the samples it covers."""
        return [
            (episode, slice(*np.searchsorted(time_s, (episode.onset_s, episode.end_s))))
            for episode in scene.episodes
            if episode.type == type_ and episode.sensor in ("", self.channel.sensor)
        ]

    def _movement(self, episode: Episode, time_s: Samples, rng: np.random.Generator) -> Samples:
        kind = self.channel.kind
        lurch = Wander(random_for(self._person.seed, "movement", kind, episode.onset_s), 0.25, 4)
        edge_s = np.minimum(time_s - episode.onset_s, episode.end_s - time_s)
        shaking = lurch(time_s) + _RUSTLE.get(kind, 0.0) * rng.standard_normal(time_s.size)
        return self._model.movement * self._size * np.minimum(edge_s, 1) * shaking

    def _off(self, episode: Episode, time_s: Samples, rng: np.random.Generator) -> Samples:
        """What the sensor shows while off the body: NaN if it can tell, otherwise zero or hum."""
        kind = self.channel.kind
        if self.channel.sensor == "oximeter" or kind in (Kind.RR, Kind.POSITION):
            return np.full(time_s.size, np.nan)
        if (
            kind is Kind.ECG
            and random_for(self._person.seed, "off", episode.onset_s).random() < 0.5
        ):
            hum = 0.3 * np.sin(2 * np.pi * 50 * time_s)  # an open lead is an aerial
            return hum + 0.15 * rng.standard_normal(time_s.size)
        return np.zeros(time_s.size)
