"""The one physiology that every sensor observes, worked out a fixed scene at a time."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from eupnea.devices.simulator.breaths import Breath, BreathPlanner, Lungs, breathe
from eupnea.devices.simulator.circulation import BEAT, LONGEST_RESPONSE_S, Heart, respond
from eupnea.devices.simulator.episodes import Episode
from eupnea.devices.simulator.person import Person
from eupnea.devices.simulator.randomness import Wander, random_for
from eupnea.signals import Samples, Table

SCENE_S = 60
"""Scenes have a fixed length, which makes the samples the same for any split into blocks."""

GRID_HZ = 100
_LOOK_AHEAD_S = 3  # a pulse's shape depends on when the next one comes
_KEPT_BEATS_S = 20  # an oximeter averages five beats, however slow

Span = TypeVar("Span", Breath, Episode)


@dataclass(frozen=True)
class Scene:
    """The body from `start_s` for `SCENE_S`. Waves lie on `time_s`; beats reach past both ends."""

    person: Person
    start_s: int
    time_s: Samples
    lungs: Lungs
    spo2: Samples
    beats: Table
    episodes: list[Episode]

    def at(self, time_s: Samples, wave: Samples) -> Samples:
        """One of the waves at other times."""
        return np.interp(time_s, self.time_s, wave)

    def since_beat(self, time_s: Samples) -> tuple[Samples, Samples]:
        """The seconds since the last R peak, and since the next one (which are negative)."""
        r_s = self.beats["r_s"]
        following = np.searchsorted(r_s, time_s, side="right")
        return time_s - r_s[following - 1], time_s - r_s[following]

    def beating(self, time_s: Samples, beat: int = 0) -> Samples:
        """1 where the heart made its last beat (with `beat` 1, will make its next), else 0."""
        last = np.searchsorted(self.beats["r_s"], time_s, side="right") - 1
        made: Samples = np.sign(self.beats["amplitude"])[last + beat]
        return made


def scenes(person: Person, episodes: Callable[[], Iterator[Episode]]) -> Iterator[Scene]:
    """Yield one scene after another for ever. Each call of `episodes` gives the same, in order."""
    nearby_episodes = _Timeline(episodes())
    nearby_breaths = _Timeline(BreathPlanner(person).plan(episodes()))
    heart = Heart(person)
    spo2_wander = Wander(random_for(person.seed, "spo2"), 200, 3000)
    grid_s = np.arange((SCENE_S + _LOOK_AHEAD_S) * GRID_HZ + 1) / GRID_HZ
    beats = np.empty(0, BEAT)
    for start_s in itertools.count(0, SCENE_S):
        time_s = start_s + grid_s
        recent = nearby_episodes.between(start_s - LONGEST_RESPONSE_S, time_s[-1])
        lungs = breathe(nearby_breaths.between(start_s, time_s[-1]), person.tidal_l, time_s)
        responses = respond(person, recent, time_s)
        kept = beats[beats["r_s"] > start_s - _KEPT_BEATS_S]
        beats = np.concatenate([kept, heart.beat(time_s, lungs, responses)])
        seconds = time_s[::GRID_HZ]
        resting_spo2 = person.spo2 + 0.25 * np.interp(time_s, seconds, spo2_wander(seconds))
        spo2 = resting_spo2 - responses.spo2_fall
        yield Scene(person, start_s, time_s, lungs, spo2, beats, recent)


class _Timeline(Generic[Span]):
    """A window that moves forward over spans in order of onset, and forgets what it has passed."""

    def __init__(self, spans: Iterator[Span]) -> None:
        self._spans: Iterator[Span] = spans
        self._held: list[Span] = []

    def between(self, from_s: float, until_s: float) -> list[Span]:
        self._held = [span for span in self._held if span.end_s > from_s - 1]
        while not self._held or self._held[-1].onset_s <= until_s:
            if (span := next(self._spans, None)) is None:
                break
            self._held.append(span)
        return [span for span in self._held if span.onset_s <= until_s]
