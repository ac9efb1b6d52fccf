"""The endless random schedule of episodes."""

import math
from collections.abc import Iterator

import numpy as np

from eupnea.devices.simulator.chance import stream
from eupnea.devices.simulator.episodes import EVENT_TYPES, FOOLER_TYPES, Episode
from eupnea.devices.simulator.person import Person

MAX_EVENTS_PER_HOUR = 75.0

_QUIET_START_S = 60.0
_SHORTEST_GAP_S = 25.0  # time to recover, so that each event has a desaturation of its own
_FOOLER_MARGIN_S = 12.0
_EVENT_SHARES = (0.4, 0.2, 0.1, 0.3)
_FOOLER_SHARES = (0.27, 0.4, 0.27, 0.06)
_MEAN_FOOLER_WAIT_S = 150.0
_LOOSE_SENSORS = ("oximeter", "oximeter", "ecg", "cannula", "cannula", "thorax", "abdomen")


def random_episodes(person: Person, events_per_hour: float, foolers: bool) -> Iterator[Episode]:
    """Episodes in order. Foolers fall between the events, and so never hide one."""
    fooler_rng = stream(person.seed, "foolers")
    free_from_s = _QUIET_START_S
    for event in _events(person, events_per_hour):
        if foolers:
            yield from _foolers(person, fooler_rng, free_from_s, event.onset_s - _FOOLER_MARGIN_S)
        yield event
        free_from_s = event.end_s + _FOOLER_MARGIN_S
    if foolers:
        yield from _foolers(person, fooler_rng, free_from_s, math.inf)


def _events(person: Person, per_hour: float) -> Iterator[Episode]:
    if per_hour == 0:
        return
    rng = stream(person.seed, "events")
    shortest_s = 1.1 * person.shortest_event_s
    mean_extra_s = person.shortest_event_s
    mean_wait_s = 3600 / per_hour - shortest_s - mean_extra_s - _SHORTEST_GAP_S
    onset_s = _QUIET_START_S + rng.uniform(0, mean_wait_s)
    while True:
        duration_s = shortest_s + rng.gamma(1.5, mean_extra_s / 1.5)
        episode_type = EVENT_TYPES[rng.choice(len(EVENT_TYPES), p=_EVENT_SHARES)]
        yield Episode(round(onset_s, 2), round(duration_s, 2), episode_type)
        onset_s += duration_s + _SHORTEST_GAP_S + rng.exponential(mean_wait_s)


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
