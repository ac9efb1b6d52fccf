"""Holds each apnea and reduction of airflow until what follows it is known, and then scores it."""

import math
from dataclasses import dataclass

from eupnea.config.profiles import HypopneaRule, Profile
from eupnea.messages.bodies import Basis, Event, EventType
from eupnea.monitor.events.desaturation import TOLERANCE, Fall
from eupnea.monitor.events.effort import AFTERMATH_S, EffortHistory
from eupnea.monitor.update import Frame

LATEST_S = 115
"""An event is final this long after its end, whatever SpO2 is doing."""

EARLIEST_NADIR_S, LATEST_NADIR_S, LATEST_FALL_S = -5.0, 60.0, 35.0
"""After an event's end: when the nadir of its desaturation can come, and the fall begin."""

FALL_SEEN_S = 50
APNEA_PREFERENCE_S = 10.0
LEAST_SPO2_SHARE = 0.7
AROUSAL_FROM_S, AROUSAL_UNTIL_S, AROUSAL_SEEN_S = -5.0, 10.0, 30
UNCONFIRMED_SPANS = 1.25
"""A reduction with nothing to confirm it must be this long: slow breaths blur a pause to less."""

LEAST_OVERLAP_S = 2.0
LEAST_SHOULDER_S, LONGEST_SHOULDER_S = 4.0, 60.0
"""How far a reduction reaches past its apnea, to be more than blur and less than a new gain."""


@dataclass
class _Candidate:
    onset_s: float
    end_s: float
    span_s: float
    pause: tuple[float, float] | None = None
    """The part that is an apnea."""
    probability: float | None = None
    fall: float | None = None
    aroused: bool = False
    waited_s: int = 0
    spo2_s: int = 0


class Scorer:
    """Joins apneas and reductions to the desaturations and arousals after them, and types them."""

    def __init__(self, profile: Profile, rule: HypopneaRule, *, spo2: bool, ppg: bool) -> None:
        self._profile, self._rule = profile, rule
        self._wait_s = FALL_SEEN_S if spo2 else AROUSAL_SEEN_S if ppg else AFTERMATH_S
        self._effort = EffortHistory(either_order=profile.mixed_in_either_order)
        self._waiting: list[_Candidate] = []
        self._scored_until_s = 0.0
        self._arousal_s = -math.inf

    @property
    def apnea_from_s(self) -> float:
        """The onset of the first apnea that is not yet final; infinite without one."""
        return next((c.onset_s for c in self._waiting if c.pause), math.inf)

    def add_apnea(self, apnea: Event, span_s: float) -> None:
        """Hold an apnea that has ended, and merge into it whatever it overlaps."""
        pause = apnea.onset_s, apnea.onset_s + apnea.duration_s
        candidate = _Candidate(*pause, span_s, pause, apnea.probability)
        for other in [c for c in self._waiting if _overlap(c, *pause)]:
            self._absorb(candidate, other)
        self._wait(candidate)

    def add_reduction(self, onset_s: float, end_s: float, span_s: float) -> None:
        """Hold a reduction of airflow. If part of it is an apnea, the whole is one apnea."""
        apneas = [c for c in self._waiting if c.pause and _overlap(c, onset_s, end_s)]
        if not apneas:
            if onset_s > self._scored_until_s - LEAST_OVERLAP_S:
                self._wait(_Candidate(onset_s, end_s, span_s))
            return
        for earlier in apneas[:-1]:
            self._absorb(apneas[-1], earlier)
        _widen(apneas[-1], max(onset_s, self._scored_until_s), end_s)
        self._note_arousal()

    def add_ppg_drop(self, drop: Event) -> None:
        """Take a drop in the pulse's amplitude as an arousal, for events that ended near it."""
        self._arousal_s = drop.onset_s
        self._note_arousal()

    def add_fall(self, fall: Fall) -> None:
        """Give a desaturation to the one event that it most likely follows."""

        def misfit_s(c: _Candidate) -> float:
            lag_s = fall.nadir_s - c.end_s
            return abs(lag_s - self._profile.nadir_lag_s) - APNEA_PREFERENCE_S * bool(c.pause)

        causes = [
            c
            for c in self._waiting
            if c.fall is None
            and EARLIEST_NADIR_S <= fall.nadir_s - c.end_s <= LATEST_NADIR_S
            and fall.onset_s <= c.end_s + LATEST_FALL_S
            and fall.nadir_s >= c.onset_s + 0.8 * c.span_s
        ]
        if causes:
            min(causes, key=misfit_s).fall = fall.points

    def update(self, frame: Frame, busy_from_s: float, falling: Fall | None) -> list[Event]:
        """The events that are final now. One that is still running began at `busy_from_s`."""
        self._effort.add(frame)
        if not self._waiting:
            return []
        now_s = frame["time_s"]
        for candidate in self._waiting:
            if now_s - candidate.end_s <= FALL_SEEN_S:
                candidate.waited_s += 1
                candidate.spo2_s += not math.isnan(frame["spo2"])
        first = self._waiting[0]
        age_s = now_s - first.end_s
        growing = busy_from_s < first.end_s - LEAST_OVERLAP_S
        known = first.fall is not None or (age_s >= self._wait_s and not falling)
        if age_s >= LATEST_S and falling and first.fall is None:
            self.add_fall(falling)
        if age_s >= LATEST_S or (known and age_s >= AFTERMATH_S and not growing):
            return self._score(self._waiting.pop(0), now_s)
        return []

    def finish(self, now_s: float) -> list[Event]:
        """Score everything that still waits, on what is known now."""
        waiting, self._waiting = self._waiting, []
        return [event for candidate in waiting for event in self._score(candidate, now_s)]

    def _absorb(self, apnea: _Candidate, other: _Candidate) -> None:
        self._waiting.remove(other)
        _widen(apnea, other.onset_s, other.end_s)
        if other.pause and apnea.pause:
            apnea.onset_s = min(apnea.onset_s, other.onset_s)
            apnea.pause = max(apnea.pause, other.pause, key=lambda pause: pause[1] - pause[0])
            apnea.probability = max(apnea.probability or 0, other.probability or 0) or None

    def _wait(self, candidate: _Candidate) -> None:
        self._waiting.append(candidate)
        self._waiting.sort(key=lambda c: c.end_s)
        self._note_arousal()

    def _note_arousal(self) -> None:
        for c in self._waiting:
            c.aroused |= AROUSAL_FROM_S <= self._arousal_s - c.end_s <= AROUSAL_UNTIL_S

    def _score(self, c: _Candidate, now_s: float) -> list[Event]:
        watched = c.fall is not None or c.spo2_s >= max(LEAST_SPO2_SHARE * c.waited_s, AFTERMATH_S)
        kind, basis = self._apnea(c, c.pause, watched) if c.pause else self._reduction(c, watched)
        if kind is None:
            return []
        self._scored_until_s = c.end_s
        event = Event(
            elapsed_s=now_s,
            onset_s=round(c.onset_s, 1),
            duration_s=round(c.end_s - c.onset_s, 1),
            type=kind,
            probability=c.probability,
            desaturation=c.fall,
            basis=basis,
        )
        return [event]

    def _apnea(
        self, c: _Candidate, pause: tuple[float, float], watched: bool
    ) -> tuple[EventType | None, Basis | None]:
        kind, basis = self._effort.judge(*pause, c.span_s)
        harmless = watched and c.fall is None and not c.aroused
        short = pause[1] - pause[0] < self._profile.harmless_central_s
        if kind is EventType.CENTRAL_APNEA and short and harmless:
            kind = EventType.CENTRAL_PAUSE
        return kind, basis

    def _reduction(self, c: _Candidate, watched: bool) -> tuple[EventType | None, Basis | None]:
        if watched:
            deep = (c.fall or 0.0) >= self._rule - TOLERANCE
            return (EventType.HYPOPNEA, "spo2") if deep else (None, None)
        if c.aroused and self._rule == 3:  # the 4 % rule takes no arousal
            return EventType.HYPOPNEA, "ppg"
        sure = c.end_s - c.onset_s >= UNCONFIRMED_SPANS * c.span_s
        return EventType.FLOW_REDUCTION if sure else None, None


def _overlap(candidate: _Candidate, onset_s: float, end_s: float) -> bool:
    return min(candidate.end_s, end_s) - max(candidate.onset_s, onset_s) >= LEAST_OVERLAP_S


def _widen(apnea: _Candidate, onset_s: float, end_s: float) -> None:
    if LEAST_SHOULDER_S <= apnea.onset_s - onset_s <= LONGEST_SHOULDER_S:
        apnea.onset_s = onset_s
    if LEAST_SHOULDER_S <= end_s - apnea.end_s <= LONGEST_SHOULDER_S:
        apnea.end_s = end_s
