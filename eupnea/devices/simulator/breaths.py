"""Breathing: a plan of breaths that fits the episodes exactly, and the waves that it makes."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eupnea.devices.simulator.episodes import Episode
from eupnea.devices.simulator.person import Person
from eupnea.devices.simulator.randomness import Wander, random_for
from eupnea.devices.simulator.runs import RunEvent
from eupnea.signals import Samples

_WITHOUT_RECOVERY = ("pause", "sigh", "deep_breathing", "fast_breathing")
"""No deep breaths of recovery follow these."""

_BRISK_SKEW = 0.4
_LEAK_SD = 0.5  # of the logarithm of the air that leaks through an apnea, from breath to breath
_MOST_LEAK = 0.12


class Breath(NamedTuple):
    """One breath, one vain effort, or a stretch of stillness. A quiet breath has sizes of 1."""

    onset_s: float
    duration_s: float
    depth: float = 0.0  # the air that moves
    effort: float = 0.0  # the air that would move through an open airway
    inspiration_share: float = 0.4
    skew: float = 0.0  # above 0, inspiratory flow peaks early
    tail: float = 0.0  # from 0, an expiration that ends briskly, to 1, one that fades out
    narrowing: float = 0.0  # of the airway, from 0 (open) to 1 (shut)
    snore: float = 0.0

    @property
    def end_s(self) -> float:
        """When it ends, and the next begins."""
        return self.onset_s + self.duration_s

    def scaled(self, size: float) -> "Breath":
        """The same breath with `size` times the depth and effort."""
        return self._replace(depth=size * self.depth, effort=size * self.effort)


class BreathPlanner:
    """Turns episodes into an endless run of breaths."""

    def __init__(self, person: Person) -> None:
        self._person = person
        self._rng = random_for(person.seed, "breaths")
        self._slow_period = Wander(self._rng, 60, 1800)
        self._slow_depth = Wander(self._rng, 40, 900)

    def plan(self, episodes: Iterable[Episode]) -> Iterator[Breath]:
        """Yield breaths without a gap, from just before time 0. `episodes` must be in order."""
        now_s = -self._rng.uniform(0.1, 1) * self._person.breath_s
        previous = None
        for episode in episodes:
            if episode.changes_breathing:
                for part in episode.pauses() if episode.type == "periodic_breathing" else [episode]:
                    breaths = self._between(now_s, part.onset_s, previous)
                    yield from _tapered(breaths, part) if isinstance(part, RunEvent) else breaths
                    yield from self._during(part)
                    now_s, previous = part.end_s, part
        yield from self._between(now_s, math.inf, previous)

    def _between(self, from_s: float, until_s: float, after: Episode | None) -> Iterator[Breath]:
        """Free breathing, which begins with recovery from the episode before it."""
        overshoot = snore = 0.0
        if after is not None and after.type not in _WITHOUT_RECOVERY:
            debt = min(1.0, after.duration_s / (3 * self._person.shortest_event_s))
            overshoot = self._rng.uniform(0.35, 0.6) + 0.5 * debt
            overshoot *= 0.6 if after.type == "hypopnea" else 1.0
            snore = float(after.type in ("obstructive_apnea", "mixed_apnea", "hypopnea"))
        for breath in self._quiet(from_s, until_s):
            growth = _burst(breath, after) if isinstance(after, RunEvent) else 1 + overshoot
            size = breath.depth * growth
            yield breath._replace(depth=size, effort=size, snore=snore)
            overshoot *= 0.55
            snore = 0.0

    def _during(self, episode: Episode) -> Iterator[Breath]:
        onset_s, end_s = episode.onset_s, episode.end_s
        if isinstance(episode, RunEvent) and episode.type == "obstructive_apnea":
            for breath in self._obstructed(onset_s, end_s, self._rng.uniform(0.01, 0.08)):
                leak = breath.depth * self._rng.lognormal(0, _LEAK_SD)
                yield breath._replace(depth=min(leak, _MOST_LEAK))
        elif episode.type == "hypopnea":
            yield from self._obstructed(onset_s, end_s, self._rng.uniform(0.45, 0.6))
        elif episode.type == "obstructive_apnea":
            yield from self._obstructed(onset_s, end_s, self._rng.uniform(0, 0.075))
        elif episode.type == "mixed_apnea":
            still = Breath(onset_s, episode.duration_s * self._rng.uniform(0.35, 0.55))
            yield still
            yield from self._obstructed(still.end_s, end_s, self._rng.uniform(0, 0.075))
        elif episode.type == "sigh":
            pause_s = min(0.4 * episode.duration_s, 0.5 * self._person.shortest_event_s)
            size = self._rng.uniform(2.4, 3.2)
            yield Breath(onset_s, episode.duration_s - pause_s, size, size, tail=0.5)
            yield Breath(end_s - pause_s, pause_s)
        elif episode.type in ("cardiac_arrest", "gasping"):
            yield from self._isolated(episode, episode.amount, 0.35, (0.6, 1.4))
        elif episode.type == "slow_breathing":
            yield from self._isolated(episode, 60 / episode.amount, 1.2, (0.9, 1.2))
        elif episode.type in ("deep_breathing", "fast_breathing"):
            breath_s = 60 / episode.amount
            size = float(np.clip(breath_s / self._person.breath_s, 0.7, 2.2))
            yield from (breath.scaled(size) for breath in self._quiet(onset_s, end_s, breath_s))
        elif episode.type == "weak_breathing":
            yield from (breath.scaled(episode.amount) for breath in self._quiet(onset_s, end_s))
        elif episode.type == "fading_breathing":
            for breath in self._quiet(onset_s, end_s):
                yield breath.scaled(max(1 - (breath.end_s - onset_s) / episode.amount, 0))
        else:
            yield Breath(onset_s, episode.duration_s)

    def _isolated(
        self, episode: Episode, every_s: float, length: float, sizes: tuple[float, float]
    ) -> Iterator[Breath]:
        """Single breaths, each after a stillness. `length` is relative to a quiet breath's."""
        now_s = episode.onset_s
        breath_s = min(length * self._person.breath_s, 0.8 * every_s)
        while (next_s := now_s + every_s * self._rng.uniform(0.92, 1.08)) <= episode.end_s:
            size = self._rng.uniform(*sizes)
            yield Breath(now_s, next_s - breath_s - now_s)
            yield Breath(next_s - breath_s, breath_s, size, size, skew=0.4, tail=0.7)
            now_s = next_s
        if now_s < episode.end_s:
            yield Breath(now_s, episode.end_s - now_s)

    def _obstructed(self, from_s: float, until_s: float, flow_share: float) -> Iterator[Breath]:
        """Breaths that move only `flow_share` of the usual air, against a growing effort."""
        is_hypopnea = flow_share > 0.1
        first_effort = self._rng.uniform(0.9, 1.2)
        growth = self._rng.uniform(0.4, 0.8) if is_hypopnea else self._rng.uniform(1.2, 2.0)
        for breath in self._quiet(from_s, until_s):
            progress = (breath.onset_s - from_s) / min(until_s - from_s, 40)
            usual = self._usual_depth(breath.onset_s) * breath.duration_s / self._person.breath_s
            yield breath._replace(
                depth=flow_share * usual * self._rng.uniform(0.95, 1.05),
                effort=first_effort + growth * min(progress, 1.0),
                narrowing=0.8 if is_hypopnea else 1.0,
                snore=self._rng.uniform(0.5, 1) if is_hypopnea else 0.0,
            )

    def _quiet(self, from_s: float, until_s: float, breath_s: float = 0.0) -> Iterator[Breath]:
        """Breaths of the usual depth, which last `breath_s` or else the person's usual time."""
        person, rng = self._person, self._rng
        breath_s = breath_s or person.breath_s
        while (left_s := until_s - from_s) > 1e-6:
            period_s = breath_s * (1 + 0.05 * float(self._slow_period(from_s)))
            if left_s < 5 * period_s:  # the last few breaths share the stretch that makes them fit
                period_s = left_s / max(1, round(left_s / period_s))
            is_last = period_s == left_s
            jitter, surprise = np.clip(rng.normal(size=2), -2.5, 2.5).tolist()
            duration_s = left_s if is_last else period_s * (1 + 0.6 * person.irregularity * jitter)
            depth = self._usual_depth(from_s) * (1 + person.irregularity * surprise)
            depth *= min(duration_s / breath_s, 1.15)  # a short breath moves less air
            yield Breath(
                from_s,
                duration_s,
                depth,
                depth,
                inspiration_share=person.inspiration_share + rng.uniform(-0.025, 0.025),
                skew=rng.uniform(-0.2, 0.45),
                # A fading tail would lengthen the stillness that follows it.
                tail=0.0 if is_last else rng.uniform(0.55, 1),
            )
            from_s += duration_s

    def _usual_depth(self, time_s: float) -> float:
        return 1 + 0.04 * float(self._slow_depth(time_s))


def _burst(breath: Breath, after: RunEvent) -> float:
    """How many times the usual depth a breath has, in the burst that follows a run's event."""
    since_s = breath.onset_s + breath.duration_s / 2 - after.end_s
    growth = 1 + (after.peak - 1) * math.exp(-((since_s / after.peak_s) ** 4))
    return growth * _ramp(since_s, after.swell_s)


def _tapered(breaths: Iterable[Breath], into: RunEvent) -> Iterator[Breath]:
    """The breaths, of which the last shrink towards the event."""
    least = 0.5 if into.type == "hypopnea" else 0.1
    for breath in breaths:
        left_s = into.onset_s - breath.onset_s - breath.duration_s / 2
        share = _ramp(left_s, into.taper_s)
        yield breath.scaled(share + (1 - share) * min(least / breath.depth, 1))


def _ramp(time_s: float, over_s: float) -> float:
    """Rises evenly from 0 to 1 over `over_s`."""
    return time_s / over_s if time_s < over_s else 1.0


@dataclass(frozen=True)
class Lungs:
    """The waves of breathing. Volume and effort rise from 0 to about 1 in a quiet breath."""

    flow_lps: Samples
    volume: Samples
    effort: Samples
    narrowing: Samples
    snore: Samples


def breathe(breaths: Sequence[Breath], tidal_l: float, time_s: Samples) -> Lungs:
    """The waves at `time_s`, which the breaths must cover."""
    plan = np.array(breaths).T
    current = np.searchsorted(plan[0], time_s, side="right") - 1
    onset_s, duration_s, depth, effort, share, skew, tail, narrowing, snore = plan[:, current]
    phase = (time_s - onset_s) / duration_s

    inhaled = np.minimum(phase / share, 1)
    exhaled = np.clip((phase - share) / (1 - share), 0, 1)
    rate_in, air_in = _blend(_rounded(inhaled, skew), _flattened(inhaled), narrowing)
    rate_out, air_out = _blend(_rounded(exhaled, _BRISK_SKEW), _fading(exhaled), tail)
    rate = rate_in / share - rate_out / (1 - share)
    filling = air_in - air_out
    return Lungs(
        flow_lps=tidal_l * depth * rate / duration_s,
        volume=depth * filling,
        effort=effort * filling,
        narrowing=narrowing,
        snore=snore * rate_in,
    )


# A shape is a flow of unit area over u from 0 to 1, together with its integral.
Shape = tuple[Samples, Samples]


def _rounded(u: Samples, skew: Samples | float) -> Shape:
    arch = u * (1 - u)
    return 6 * arch * (1 + skew * (1 - 2 * u)), u * u * (3 - 2 * u) + 3 * skew * arch * arch


def _flattened(u: Samples) -> Shape:
    centred = 2 * u - 1
    edge = np.square(np.square(np.square(centred)))
    return 9 / 8 * (1 - edge), 9 / 8 * (u - (edge * centred + 1) / 18)


def _fading(u: Samples) -> Shape:
    rest = 1 - u
    cube = rest * rest * rest
    return 20 * u * cube, 1 - cube * rest * (1 + 4 * u)


def _blend(first: Shape, second: Shape, share: Samples) -> Shape:
    return first[0] + share * (second[0] - first[0]), first[1] + share * (second[1] - first[1])
