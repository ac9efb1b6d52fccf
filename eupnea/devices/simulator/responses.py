"""How the body answers an episode: oxygen falls, the heart slows, and an arousal ends it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eupnea.devices.simulator.chance import stream
from eupnea.devices.simulator.episodes import EVENT_TYPES, Episode
from eupnea.devices.simulator.person import Person
from eupnea.signals import Samples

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


@dataclass(frozen=True)
class Responses:
    """Slowing and arousal go from 0 to about 1; the fall of SpO2 is in points, at the finger."""

    spo2_fall: Samples
    slowing: Samples
    arousal: Samples
    forced_bpm: Samples
    """The heart rate of a bradycardia or tachycardia."""
    forcing: Samples
    """How far that rate has replaced the heart's own, from 0 to 1."""
    heart_stopped: NDArray[np.bool_]


def respond(person: Person, episodes: Iterable[Episode], time_s: Samples) -> Responses:
    spo2_fall, slowing, arousal, forced_bpm, forcing = np.zeros((5, time_s.size))
    heart_stopped = np.zeros(time_s.size, bool)
    for episode in _with_pauses(episodes, time_s):
        rng = stream(person.seed, "response", episode.onset_s)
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
