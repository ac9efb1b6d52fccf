"""Runs of events, in which bursts of big breaths are all the breathing there is."""

import heapq
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from eupnea.devices.simulator.episodes import QUIET_START_S, RUN_TYPES, SHORTEST_GAP_S, Episode
from eupnea.devices.simulator.person import Person
from eupnea.devices.simulator.randomness import random_for

_RUN_S = (300.0, 1500.0)
_ADULT_CYCLE_S = (38.0, 64.0)
_CYCLE_JITTER = 0.08
_CHEYNE_STOKES_SHARE = 0.15


@dataclass(frozen=True)
class RunEvent(Episode):
    """An apnea or hypopnea of a run, with the shape of the breathing around it.

    Args:
        onset_s: When it begins, in seconds from the start of the signal.
        duration_s: How long it lasts.
        type: One of `EVENT_TYPES`.
        sensor: Not used.
        level: Not used.
        taper_s: Breaths shrink over this long before it.
        swell_s: They grow over this long after it; with 0, they start at full depth.
        peak: The depth that they reach then. A quiet breath has 1.
        peak_s: How long they stay near that depth.
    """

    taper_s: float = 0.0
    swell_s: float = 0.0
    peak: float = 1.0
    peak_s: float = 10.0


def unfolded(person: Person, episodes: Iterable[Episode]) -> Iterator[Episode]:
    """Yield a script's episodes in order, with each run as its events."""
    parts = (run_events(person, each) if each.type in RUN_TYPES else [each] for each in episodes)
    return heapq.merge(*parts, key=lambda episode: episode.onset_s)


def with_runs(person: Person, events: Iterator[Episode], share: float) -> Iterator[Episode]:
    """Yield `events`, but for about `share` of the time the events of random runs instead."""
    if share == 0:
        yield from events
        return
    event, free_from_s = next(events, None), 0.0
    for run in _random_runs(person, share):
        while event is not None and event.end_s + SHORTEST_GAP_S <= run.onset_s:
            if event.onset_s >= free_from_s:
                yield event
            event = next(events, None)
        for last in run_events(person, run):
            yield last
            free_from_s = last.end_s + SHORTEST_GAP_S


def _random_runs(person: Person, share: float) -> Iterator[Episode]:
    rng = random_for(person.seed, "runs")
    pace = max(person.shortest_event_s / 10, 0.55)  # the young cycle faster
    onset_s = QUIET_START_S
    while True:
        duration_s = rng.uniform(*_RUN_S)
        before_s, after_s = rng.dirichlet((1, 1)) * duration_s * (1 - share) / share
        type_ = "cheyne_stokes" if rng.random() < _CHEYNE_STOKES_SHARE else "obstructive_run"
        cycle_s = pace * rng.uniform(*_ADULT_CYCLE_S)
        yield Episode(onset_s + before_s, duration_s, type_, level=cycle_s)
        onset_s += before_s + duration_s + after_s


def run_events(person: Person, run: Episode) -> Iterator[RunEvent]:
    """Yield the events of one run. The first begins with it; the rest need a whole cycle."""
    rng = random_for(person.seed, "run", run.onset_s)
    is_central = run.type == "cheyne_stokes"
    breathing_share = rng.uniform(0.55, 0.7) if is_central else rng.uniform(0.25, 0.45)
    usual_peak = rng.uniform(1.6, 2.3) if is_central else rng.uniform(1.7, 3.0)
    hypopnea_share = rng.uniform(0, 0.45)
    onset_s = run.onset_s
    while True:
        cycle_s = run.amount * (1 + _CYCLE_JITTER * rng.uniform(-1, 1))
        breathing_s = max(cycle_s * breathing_share * rng.uniform(0.85, 1.15), 2 * person.breath_s)
        duration_s = max(cycle_s - breathing_s, 1.1 * person.shortest_event_s)
        duration_s = min(duration_s, run.duration_s)
        if onset_s > run.onset_s and onset_s + duration_s + breathing_s > run.end_s:
            return
        peak = usual_peak * rng.uniform(0.85, 1.15)
        if is_central:
            half_s = breathing_s / 2
            yield RunEvent(
                onset_s,
                duration_s,
                "central_apnea",
                taper_s=half_s,
                swell_s=half_s,
                peak=peak,
                peak_s=1.5 * breathing_s,
            )
        else:
            shares = (hypopnea_share, 0.1, 0.9 - hypopnea_share)
            type_ = str(rng.choice(("hypopnea", "mixed_apnea", "obstructive_apnea"), p=shares))
            yield RunEvent(
                onset_s,
                duration_s,
                type_,
                taper_s=min(rng.uniform(0.5, 3) * person.breath_s, 0.6 * breathing_s),
                peak=math.sqrt(peak) if type_ == "hypopnea" else peak,
                peak_s=0.8 * breathing_s,
            )
        onset_s += duration_s + breathing_s
