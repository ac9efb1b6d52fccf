"""Heartbeats and blood oxygen, and how they respond to an episode and the arousal that ends it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eupnea.devices.simulator.breaths import Lungs
from eupnea.devices.simulator.episodes import EVENT_TYPES, Episode
from eupnea.devices.simulator.person import Person
from eupnea.devices.simulator.randomness import Wander, random_for
from eupnea.dsp.tables import float_fields
from eupnea.signals import Samples, Table

LONGEST_RESPONSE_S = 60.0
"""No response outlasts its episode by more than this."""

_DEEPEST_FALL = 50.0
_LEAST_HYPOPNEA_FALL = 4.3  # still 3 points after rounding and the baseline's wander
_DESATURATION_S = 15.0
_RATE_CHANGE_S = 5.0
_STARVING = (
    *EVENT_TYPES,
    *("pause", "cardiac_arrest", "gasping", "slow_breathing", "weak_breathing", "fading_breathing"),
)
_AROUSAL_PEAK_S = 4.0
_AROUSAL = {
    "obstructive_apnea": 1.0,
    "mixed_apnea": 1.0,
    "hypopnea": 0.7,
    "central_apnea": 0.6,
    "movement": 0.6,
    "sigh": 0.3,
}

BEAT = float_fields("r_s", "ptt_ms", "amplitude")
"""`ptt_ms` ends where the pulse has risen by half its `amplitude`, which is about 1 at rest.

While the heart stands still, beats with an `amplitude` of 0 keep its time.
"""

HISTORY_S = 12.0
"""Beats begin this long before time 0, so that the first pulse rate has some to average."""


@dataclass(frozen=True)
class Responses:
    """What episodes do to the circulation, at each of some times.

    Slowing and arousal go from 0 to about 1; the fall of SpO2 is in points, at the finger.
    """

    spo2_fall: Samples
    slowing: Samples
    arousal: Samples
    forced_bpm: Samples
    """The heart rate of a bradycardia or tachycardia."""
    forcing: Samples
    """How far that rate has replaced the heart's own, from 0 to 1."""
    heart_stopped: NDArray[np.bool_]


def respond(person: Person, episodes: Iterable[Episode], time_s: Samples) -> Responses:
    """Work out the responses to `episodes` at `time_s`. Of overlapping ones, the larger holds."""
    spo2_fall, slowing, arousal, forced_bpm, forcing = np.zeros((5, time_s.size))
    heart_stopped = np.zeros(time_s.size, bool)
    for episode in _with_pauses(episodes, time_s):
        rng = random_for(person.seed, "response", episode.onset_s)
        since_onset_s = time_s - episode.onset_s
        is_event = episode.type in EVENT_TYPES
        if episode.type in _STARVING:
            at_lungs_s = since_onset_s - person.circulation_s
            fall = _spo2_fall(person, episode, at_lungs_s, rng.uniform(0.85, 1.15))
            spo2_fall = np.maximum(spo2_fall, fall)
        if is_event:
            building = 1 - np.exp(-np.maximum(since_onset_s, 0) / person.shortest_event_s)
            slowing = np.maximum(slowing, building * _release(time_s - episode.end_s, 2.5))
        if episode.type in _AROUSAL:
            start_s = episode.end_s if is_event else episode.onset_s
            age = np.maximum(time_s - start_s, 0) / _AROUSAL_PEAK_S
            strength = _AROUSAL[episode.type] * rng.uniform(0.7, 1)
            arousal = np.maximum(arousal, strength * age * age * np.exp(2 - 2 * age))
        if episode.type == "desaturation":
            depth = person.spo2 - episode.amount
            spo2_fall = np.maximum(spo2_fall, depth * _plateau(episode, time_s, _DESATURATION_S))
        if episode.type in ("bradycardia", "tachycardia"):
            share = _plateau(episode, time_s, _RATE_CHANGE_S)
            forced_bpm[share > forcing] = episode.amount
            forcing = np.maximum(forcing, share)
        if episode.stops_heart:
            heart_stopped |= (episode.onset_s <= time_s) & (time_s < episode.end_s)
    return Responses(spo2_fall, slowing, arousal, forced_bpm, forcing, heart_stopped)


def _with_pauses(episodes: Iterable[Episode], time_s: Samples) -> Iterator[Episode]:
    """The episodes, with periodic breathing as the pauses that matter at `time_s`."""
    for episode in episodes:
        if episode.type == "periodic_breathing":
            yield from episode.pauses(time_s[0] - LONGEST_RESPONSE_S, time_s[-1])
        else:
            yield episode


def _plateau(episode: Episode, time_s: Samples, edge_s: float) -> Samples:
    """Rises from 0 to 1 over `edge_s` from the onset, and falls over as long from the end."""
    rise = 1 - _release(np.minimum(time_s, episode.end_s) - episode.onset_s, edge_s)
    return rise * _release(time_s - episode.end_s, edge_s)


def _spo2_fall(person: Person, episode: Episode, since_onset_s: Samples, pace: float) -> Samples:
    def fall_after(held_s: Samples) -> Samples:
        # The oxygen in the lungs carries the first seconds.
        starved_s = held_s * held_s / (held_s + person.shortest_event_s)
        return -_DEEPEST_FALL * np.expm1(-pace * person.spo2_fall_per_s * starved_s / _DEEPEST_FALL)

    fall = fall_after(np.clip(since_onset_s, 0, episode.duration_s))
    if episode.type == "hypopnea":
        full = fall_after(np.array([episode.duration_s]))[0]
        fall *= max(0.6, _LEAST_HYPOPNEA_FALL / full)
    elif episode.type == "gasping":
        fall *= 0.8
    elif episode.type == "slow_breathing":
        fall *= 0.25 * max(1 - episode.amount * person.breath_s / 60, 0)
    elif episode.type == "weak_breathing":
        fall *= 0.5 * (1 - episode.amount) ** 2
    elif episode.type == "fading_breathing":
        fall *= np.clip(np.minimum(since_onset_s, episode.duration_s) / episode.amount, 0, 1) ** 4
    return fall * _release(since_onset_s - episode.duration_s, 10 if person.is_child else 16)


def _release(since_s: Samples, over_s: float) -> Samples:
    """1 until time 0, then smoothly down to 0."""
    return 0.5 + 0.5 * np.cos(np.pi * np.clip(since_s / over_s, 0, 1))


class Heart:
    """Generates beats: when each comes, and when and how strongly its pulse reaches the finger."""

    def __init__(self, person: Person) -> None:
        self._person = person
        self._rng = random_for(person.seed, "heart")
        self._fast_rate = Wander(self._rng, 7, 30)
        self._slow_rate = Wander(self._rng, 60, 3000)
        self._vessel_tone = Wander(self._rng, 25, 1200)
        self._next_r_s = -HISTORY_S + self._rng.random()

    def beat(self, time_s: Samples, lungs: Lungs, responses: Responses) -> Table:
        """The beats that follow the last call's, up to the end of `time_s`."""
        person = self._person
        coarse = slice(None, None, 10)
        coarse_s = time_s[coarse]
        stretch = 0.6 * lungs.volume[coarse] + 0.4 * lungs.effort[coarse]
        rate_bpm = person.heart_bpm * (
            1
            + person.sinus_arrhythmia * (np.minimum(stretch, 2) - 0.4)
            + 0.012 * self._fast_rate(coarse_s)
            + 0.025 * self._slow_rate(coarse_s)
            - 0.12 * responses.slowing[coarse]
            + 0.28 * responses.arousal[coarse]
        )
        rate_bpm += responses.forcing[coarse] * (responses.forced_bpm[coarse] - rate_bpm)
        times_s = []
        while self._next_r_s < time_s[-1]:
            times_s.append(self._next_r_s)
            interval_s = 60 / float(np.interp(self._next_r_s, coarse_s, rate_bpm))
            self._next_r_s += interval_s * self._rng.normal(1, 0.006)

        r_s = np.array(times_s)
        effort = np.interp(r_s, time_s, lungs.effort) - 0.4
        arousal = np.interp(r_s, time_s, responses.arousal)
        tone = self._vessel_tone(r_s)
        jitter = self._rng.normal(size=(2, r_s.size))
        beats = np.empty(r_s.size, BEAT)
        beats["r_s"] = r_s
        beats["ptt_ms"] = (
            person.ptt_ms * (1 - 0.09 * arousal - 0.006 * tone)
            + person.ptt_swing_ms * effort
            + 0.5 * jitter[0]
        )
        beats["amplitude"] = (1 - 0.55 * arousal) * (
            1 - 0.08 * effort - 0.05 * tone + 0.015 * jitter[1]
        )
        beats["amplitude"][responses.heart_stopped[np.searchsorted(time_s, r_s)]] = 0
        return beats
