"""What can happen to the simulated patient, by a script or on an endless random schedule."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from eupnea.devices.simulator.person import Person
from eupnea.devices.simulator.randomness import random_for
from eupnea.errors import SignalError
from eupnea.signals import Kind

APNEA_TYPES = ("obstructive_apnea", "central_apnea", "mixed_apnea")
EVENT_TYPES = (*APNEA_TYPES, "hypopnea")
FOOLER_TYPES = ("pause", "sigh", "movement", "sensor_off")
RUN_TYPES = ("obstructive_run", "cheyne_stokes")

MAX_EVENTS_PER_HOUR = 75.0

QUIET_START_S = 60.0
SHORTEST_GAP_S = 25.0  # time to recover, so that each event has a desaturation of its own
_FOOLER_MARGIN_S = 12.0
_EVENT_SHARES = (0.4, 0.2, 0.1, 0.3)
_FOOLER_SHARES = (0.27, 0.4, 0.27, 0.06)
_MEAN_FOOLER_WAIT_S = 150.0
_LOOSE_SENSORS = ("oximeter", "oximeter", "ecg", "cannula", "cannula", "thorax", "abdomen")


class Level(NamedTuple):
    """What an episode's `level` means, its default and its range."""

    meaning: str
    default: float
    least: float
    most: float


class EpisodeType(NamedTuple):
    """What one type of episode changes, and which of `level` and `sensor` it takes."""

    changes_breathing: bool = False
    level: Level | None = None
    sensor: str = ""
    """The default sensor, for a type that happens to one."""


_GASPS = Level("seconds from gasp to gasp", 15, 3, 3600)
EPISODE_TYPES = {
    **dict.fromkeys((*EVENT_TYPES, "pause", "sigh"), EpisodeType(True)),
    "cardiac_arrest": EpisodeType(True, _GASPS),
    "gasping": EpisodeType(True, _GASPS),
    "slow_breathing": EpisodeType(True, Level("breaths a minute", 4, 0.5, 30)),
    "deep_breathing": EpisodeType(True, Level("breaths a minute", 7, 3, 30)),
    "fast_breathing": EpisodeType(True, Level("breaths a minute", 35, 15, 120)),
    "weak_breathing": EpisodeType(True, Level("share of the usual air", 0.1, 0, 1)),
    "fading_breathing": EpisodeType(True, Level("seconds until no air moves", 120, 1, 7200)),
    "periodic_breathing": EpisodeType(True, Level("seconds of each pause", 7, 1, 60)),
    "obstructive_run": EpisodeType(True, Level("seconds from event to event", 50, 20, 180)),
    "cheyne_stokes": EpisodeType(True, Level("seconds from event to event", 60, 20, 180)),
    "no_pulse": EpisodeType(),
    "bradycardia": EpisodeType(level=Level("beats a minute", 30, 21, 120)),
    "tachycardia": EpisodeType(level=Level("beats a minute", 160, 80, 250)),
    "desaturation": EpisodeType(level=Level("lowest SpO2", 85, 30, 95)),
    "movement": EpisodeType(),
    "mouth_breathing": EpisodeType(level=Level("share of air through the sensor", 0.1, 0, 1)),
    "spo2_glitch": EpisodeType(level=Level("SpO2 shown", 70, 1, 100)),
    "frozen_oximeter": EpisodeType(),
    "sensor_off": EpisodeType(sensor="oximeter"),
    "sensor_lost": EpisodeType(sensor="flow"),
    "loose_contact": EpisodeType(level=Level("seconds from gap to gap", 3, 1, 600), sensor="flow"),
}

SENSOR_OF = {kind: kind.value for kind in Kind} | dict.fromkeys(
    (Kind.PPG, Kind.SPO2, Kind.PULSE), "oximeter"
)


@dataclass(frozen=True)
class Episode:
    """A respiratory event, an emergency, or something that fools detectors.

    Args:
        onset_s: When it begins, in seconds from the start of the signal.
        duration_s: How long it lasts.
        type: A key of `EPISODE_TYPES`, such as "central_apnea". That table has the defaults.
        sensor: The one that fails, for a type that happens to a sensor: a channel kind, or
            "oximeter", which is ppg, spo2 and pulse together.
        level: The type's one number, such as a rate, if it has one.
    """

    onset_s: float
    duration_s: float
    type: str
    sensor: str = ""
    level: float | None = None

    def __post_init__(self) -> None:
        if self.type not in EPISODE_TYPES:
            types = ", ".join(EPISODE_TYPES)
            raise SignalError(f"unknown episode type {self.type!r}: use one of {types}")
        if not (0 <= self.onset_s < math.inf and 0 < self.duration_s < math.inf):
            raise SignalError(
                f"{self.type}: the onset must be 0 s or later and the duration above 0 s, "
                f"not {self.onset_s} and {self.duration_s}"
            )
        _, level, sensor = EPISODE_TYPES[self.type]
        if sensor:
            object.__setattr__(self, "sensor", _sensor_named(self.sensor or sensor))
        elif self.sensor:
            types = ", ".join(name for name, each in EPISODE_TYPES.items() if each.sensor)
            raise SignalError(f"only {types} name a sensor; {self.type} does not")
        if self.level is not None and level is None:
            raise SignalError(f"{self.type} takes no level")
        if level and not level.least <= self.amount <= level.most:
            raise SignalError(
                f"{self.type}: the level ({level.meaning}) must be from {level.least:g} "
                f"to {level.most:g}, not {self.level}"
            )

    @property
    def end_s(self) -> float:
        """When it ends, in seconds from the start of the signal."""
        return self.onset_s + self.duration_s

    @property
    def changes_breathing(self) -> bool:
        """Whether it replaces the usual breaths. Two such episodes may not overlap."""
        return EPISODE_TYPES[self.type].changes_breathing

    @property
    def stops_heart(self) -> bool:
        """Whether the heart stands still while it lasts."""
        return self.type in ("cardiac_arrest", "no_pulse")

    @property
    def amount(self) -> float:
        """The `level`, or its type's default. NaN for a type that has none."""
        level = EPISODE_TYPES[self.type].level
        return self.level if self.level is not None else level.default if level else math.nan

    def pauses(self, from_s: float = 0.0, until_s: float = math.inf) -> Iterator["Episode"]:
        """Yield the pauses of periodic breathing that reach into a stretch of time.

        Args:
            from_s: The start of the stretch.
            until_s: Its end.
        """
        cycle_s = 2.5 * self.amount
        cycle = max(math.floor((from_s - self.onset_s) / cycle_s), 0)
        while (onset_s := self.onset_s + cycle * cycle_s) < min(until_s, self.end_s):
            yield Episode(onset_s, min(self.amount, self.end_s - onset_s), "pause")
            cycle += 1


def _sensor_named(name: str) -> str:
    if name == "oximeter":
        return name
    if name not in SENSOR_OF:
        raise SignalError(f"unknown sensor {name!r}: use one of oximeter, {', '.join(Kind)}")
    return SENSOR_OF[Kind(name)]


def ordered_script(script: Iterable[Episode]) -> tuple[Episode, ...]:
    """The script in order of onset. Episodes that change breathing may not overlap."""
    ordered = tuple(sorted(script, key=lambda episode: episode.onset_s))
    for first, second in pairwise(episode for episode in ordered if episode.changes_breathing):
        if second.onset_s < first.end_s - 1e-9:
            raise SignalError(
                f"the {second.type} at {second.onset_s:g} s begins before the {first.type} "
                f"at {first.onset_s:g} s has ended"
            )
    return ordered


def with_foolers(person: Person, events: Iterable[Episode]) -> Iterator[Episode]:
    """Yield the events with random foolers, which fall between them and so never hide one."""
    fooler_rng = random_for(person.seed, "foolers")
    free_from_s = QUIET_START_S
    for event in events:
        yield from _foolers(person, fooler_rng, free_from_s, event.onset_s - _FOOLER_MARGIN_S)
        yield event
        free_from_s = event.end_s + _FOOLER_MARGIN_S
    yield from _foolers(person, fooler_rng, free_from_s, math.inf)


def random_events(person: Person, per_hour: float) -> Iterator[Episode]:
    """Yield single apneas and hypopneas for ever, in order, with quiet breathing between."""
    if per_hour == 0:
        return
    rng = random_for(person.seed, "events")
    shortest_s = 1.1 * person.shortest_event_s
    mean_extra_s = person.shortest_event_s
    mean_wait_s = 3600 / per_hour - shortest_s - mean_extra_s - SHORTEST_GAP_S
    onset_s = QUIET_START_S + rng.uniform(0, mean_wait_s)
    while True:
        duration_s = shortest_s + rng.gamma(1.5, mean_extra_s / 1.5)
        episode_type = EVENT_TYPES[rng.choice(len(EVENT_TYPES), p=_EVENT_SHARES)]
        yield Episode(round(onset_s, 2), round(duration_s, 2), episode_type)
        onset_s += duration_s + SHORTEST_GAP_S + rng.exponential(mean_wait_s)


def _foolers(
    person: Person, rng: np.random.Generator, from_s: float, until_s: float
) -> Iterator[Episode]:
    while True:
        onset_s = from_s + rng.exponential(_MEAN_FOOLER_WAIT_S)
        episode_type = FOOLER_TYPES[rng.choice(len(FOOLER_TYPES), p=_FOOLER_SHARES)]
        duration_s = {
            "pause": rng.uniform(0.35, 0.7) * person.shortest_event_s,
            "sigh": rng.uniform(2, 2.8) * person.breath_s,
            "movement": rng.uniform(3, 12),
            "sensor_off": rng.uniform(15, 90),
        }[episode_type]
        if onset_s + duration_s > until_s:
            return
        sensor = str(rng.choice(_LOOSE_SENSORS)) if episode_type == "sensor_off" else ""
        yield Episode(round(onset_s, 2), round(duration_s, 2), episode_type, sensor)
        from_s = onset_s + duration_s + _FOOLER_MARGIN_S
