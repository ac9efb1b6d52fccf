"""How the body answers an episode: oxygen falls, the heart slows, and an arousal ends it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from eupnea.devices.simulator.chance import stream
from eupnea.devices.simulator.episodes import EVENT_TYPES, Episode
from eupnea.devices.simulator.person import Person
from eupnea.signals import Samples

LONGEST_RESPONSE_S = 60.0
"""No response outlasts its episode by more than this."""

_DEEPEST_FALL = 50.0
_LEAST_HYPOPNEA_FALL = 4.3  # still 3 points after rounding and the baseline's wander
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


def respond(person: Person, episodes: Iterable[Episode], time_s: Samples) -> Responses:
    spo2_fall, slowing, arousal = np.zeros((3, time_s.size))
    for episode in episodes:
        rng = stream(person.seed, "response", episode.onset_s)
        since_onset_s = time_s - episode.onset_s
        is_event = episode.type in EVENT_TYPES
        if is_event or episode.type == "pause":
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
    return Responses(spo2_fall, slowing, arousal)


def _spo2_fall(person: Person, episode: Episode, since_onset_s: Samples, pace: float) -> Samples:
    def fall_after(held_s: Samples) -> Samples:
        # The oxygen in the lungs carries the first seconds.
        starved_s = held_s * held_s / (held_s + person.shortest_event_s)
        return -_DEEPEST_FALL * np.expm1(-pace * person.spo2_fall_per_s * starved_s / _DEEPEST_FALL)

    fall = fall_after(np.clip(since_onset_s, 0, episode.duration_s))
    if episode.type == "hypopnea":
        full = fall_after(np.array([episode.duration_s]))[0]
        fall *= max(0.6, _LEAST_HYPOPNEA_FALL / full)
    return fall * _release(since_onset_s - episode.duration_s, 10 if person.is_child else 16)


def _release(since_s: Samples, over_s: float) -> Samples:
    """1 until time 0, then smoothly down to 0."""
    return 0.5 + 0.5 * np.cos(np.pi * np.clip(since_s / over_s, 0, 1))
