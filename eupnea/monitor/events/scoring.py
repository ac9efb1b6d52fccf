"""Holds each apnea and reduction of airflow until what follows it is known, and then scores it."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Protocol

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
LONGEST_SHOULDER_S = 60.0
"""A reduction that goes on for longer after its apnea is a new gain of the sensor."""

RESTLESS_SHARE = 0.1
"""Of the last minutes, spent moving. From here on the textbook's rule alone makes no hypopnea."""

CORE_SHARE = 0.5
"""A suspected event is timed roughly. It is the same as any event that touches this middle part."""

SAME_FALL_S = 12.0
"""A suspected event rests on a fall whose nadir comes within this of when it is due. If another
event has that fall, the two are one."""

REMEMBERED = 32
"""More falls, or events, than a few minutes can hold."""


class Judgement(Protocol):
    """The state of the stage that weighs all sensors in hindsight."""

    judged_until_s: float
    restless_share: float


@dataclass
class _Candidate:
    onset_s: float
    end_s: float
    """With any shallow breaths after an apnea, as the fall of SpO2 follows those."""
    span_s: float
    pause: tuple[float, float] | None = None
    """Of an apnea: the time without breaths."""
    probability: float | None = None
    """Of an apnea, the classifier's. Of a reduction, that of a suspected event on it."""
    fall: float | None = None
    aroused: bool = False
    restless: bool = False
    waited_s: int = 0
    spo2_s: int = 0


class Scorer:
    """Joins apneas, reductions and suspected events to the falls after them, and to each other."""

    def __init__(self, profile: Profile, rule: HypopneaRule, *, spo2: bool, ppg: bool) -> None:
        self._profile, self._rule = profile, rule
        self._wait_s = FALL_SEEN_S if spo2 else AROUSAL_SEEN_S if ppg else AFTERMATH_S
        self._effort = EffortHistory(either_order=profile.mixed_in_either_order)
        self._waiting: list[_Candidate] = []
        self._counted: deque[_Candidate] = deque(maxlen=REMEMBERED)
        self._free_falls: deque[Fall] = deque(maxlen=REMEMBERED)
        self._taken_falls: deque[Fall] = deque(maxlen=REMEMBERED)
        self._arousal_s = -math.inf
        self._span_s = profile.shortest_apnea_s

    @property
    def apnea_from_s(self) -> float:
        """The onset of the first apnea that is not yet final; infinite without one."""
        return next((c.onset_s for c in self._waiting if c.pause), math.inf)

    def add_apnea(self, apnea: Event, span_s: float) -> None:
        """Hold an apnea that has ended. It replaces any reduction that it lies in."""
        onset_s, end_s = apnea.onset_s, apnea.onset_s + apnea.duration_s
        new = _Candidate(onset_s, end_s, span_s, (onset_s, end_s), apnea.probability)
        for other in list(self._waiting):
            if other.pause and other.pause[1] > onset_s:  # no breath came between the two
                new.onset_s, new.pause = other.onset_s, (other.onset_s, end_s)
                new.probability = max(new.probability or 0, other.probability or 0) or None
            elif other.pause or not _overlap(other, onset_s, end_s):
                continue
            self._waiting.remove(other)
            _extend(new, other.end_s)
        self._wait(new)

    def add_reduction(self, onset_s: float, end_s: float, span_s: float) -> None:
        """Hold a reduction of airflow, unless part of it is an event already."""
        if apneas := [c for c in self._waiting if c.pause and _overlap(c, onset_s, end_s)]:
            _extend(apneas[-1], end_s)
            self._note_arousal()
        elif not any(_overlap(c, onset_s, end_s) for c in self._counted):
            self._wait(_Candidate(onset_s, end_s, span_s))

    def add_suspected(
        self, event: Event, *, had_airflow: bool, apnea_from_s: float
    ) -> Event | None:
        """Give a suspected event back, unless airflow has shown it or it breaks the rule.

        One that lies on a reduction confirms that instead. `apnea_from_s` is the onset of an apnea
        that goes on.
        """
        new = _Candidate(event.onset_s, event.onset_s + event.duration_s, self._span_s)
        margin_s = (1 - CORE_SHARE) / 2 * event.duration_s
        core = new.onset_s + margin_s, new.end_s - margin_s
        if core[1] > apnea_from_s or any(_overlap(c, *core, 0) for c in self._counted):
            return None
        if same := [c for c in self._waiting if _overlap(c, *core, 0)]:
            best = max(same, key=lambda c: (bool(c.pause), c.fall or 0, c.end_s - c.onset_s))
            best.probability = best.probability if best.pause else event.probability
            return None
        new.end_s = core[1]
        if had_airflow and not self._is_allowed(new):
            return None
        others = [*self._counted, *self._waiting]
        onset_s = max([event.onset_s, *(c.end_s for c in others if c.end_s < core[0])])
        end_s = min([core[1] + margin_s, *(c.onset_s for c in others if c.onset_s > core[1])])
        new.onset_s = core[0]
        self._counted.append(new)
        times = {"onset_s": round(onset_s, 1), "duration_s": round(end_s - onset_s, 1)}
        return event.model_copy(update=times | {"desaturation": new.fall})

    def add_ppg_drop(self, drop: Event) -> None:
        """Take a drop in the pulse's amplitude as an arousal, for events that ended near it."""
        self._arousal_s = drop.onset_s
        self._note_arousal()

    def add_fall(self, fall: Fall) -> None:
        """Give a desaturation to the one event that it most likely follows."""
        if causes := [c for c in self._waiting if c.fall is None and _follows(fall, c)]:
            min(causes, key=lambda c: self._misfit_s(fall, c)).fall = fall.points
        (self._taken_falls if causes else self._free_falls).append(fall)

    def update(
        self, frame: Frame, busy_from_s: float, falling: Fall | None, judgement: Judgement
    ) -> list[Event]:
        """The events that are final now. One that is still running began at `busy_from_s`."""
        self._effort.add(frame)
        now_s, events = frame["time_s"], []
        for c in self._waiting[:]:
            age_s = now_s - c.end_s
            if age_s <= FALL_SEEN_S:
                c.waited_s += 1
                c.spo2_s += not math.isnan(frame["live_spo2"])
            if age_s <= AFTERMATH_S:
                c.restless = judgement.restless_share >= RESTLESS_SHARE
            if age_s < AFTERMATH_S:
                continue
            if now_s - (c.pause[1] if c.pause else c.end_s) >= LATEST_S:
                if falling and c.fall is None:
                    self.add_fall(falling)
            elif (
                busy_from_s < c.end_s - LEAST_OVERLAP_S
                or (c.fall is None and (falling or age_s < self._wait_s))
                or (judgement.judged_until_s < c.end_s and not self._is_settled(c))
            ):
                continue
            self._waiting.remove(c)
            events += self._score(c, now_s, is_judged=judgement.judged_until_s < math.inf)
        return events

    def finish(self, now_s: float) -> list[Event]:
        """Score everything that still waits, on what is known now."""
        waiting, self._waiting = self._waiting, []
        return [event for c in waiting for event in self._score(c, now_s, is_judged=False)]

    def _wait(self, candidate: _Candidate) -> None:
        self._span_s = candidate.span_s
        self._waiting.append(candidate)
        self._waiting.sort(key=lambda c: c.end_s)
        self._note_arousal()

    def _note_arousal(self) -> None:
        for c in self._waiting:
            c.aroused |= AROUSAL_FROM_S <= self._arousal_s - c.end_s <= AROUSAL_UNTIL_S

    def _misfit_s(self, fall: Fall, c: _Candidate) -> float:
        lag_s = fall.nadir_s - c.end_s
        return abs(lag_s - self._profile.nadir_lag_s) - APNEA_PREFERENCE_S * bool(c.pause)

    def _meets_rule(self, c: _Candidate) -> bool:
        return (c.fall or 0.0) >= self._rule - TOLERANCE

    def _is_settled(self, c: _Candidate) -> bool:
        """Whether no suspected event could change how a candidate is scored any more."""
        return bool(c.pause or c.probability or (self._meets_rule(c) and not c.restless))

    def _is_allowed(self, c: _Candidate) -> bool:
        """Whether a suspected event may count beside airflow. It takes its fall, if one is free."""
        if c.fall is None and (free := [f for f in self._free_falls if _follows(f, c)]):
            fall = min(free, key=lambda fall: self._misfit_s(fall, c))
            self._free_falls.remove(fall)
            self._taken_falls.append(fall)
            c.fall = fall.points
        if self._rule == 4:  # the 3 % rule also counts an arousal, for which the evidence stands
            return self._meets_rule(c)
        taken = (self._misfit_s(fall, c) < SAME_FALL_S for fall in self._taken_falls)
        return c.fall is not None or not any(taken)

    def _score(self, c: _Candidate, now_s: float, *, is_judged: bool) -> list[Event]:
        watched = c.fall is not None or c.spo2_s >= max(LEAST_SPO2_SHARE * c.waited_s, AFTERMATH_S)
        if c.pause:
            kind, basis = self._apnea(c, c.pause, watched)
        elif c.restless and is_judged and watched and not c.probability:
            return []
        else:
            kind, basis = self._reduction(c, watched)
        if kind is None:
            return []
        if kind is not EventType.FLOW_REDUCTION:
            self._counted.append(c)
        onset_s, end_s = c.pause or (c.onset_s, c.end_s)
        event = Event(
            elapsed_s=now_s,
            onset_s=round(onset_s, 1),
            duration_s=round(end_s - onset_s, 1),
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
        if self._meets_rule(c):
            return EventType.HYPOPNEA, "spo2"
        if c.aroused and self._rule == 3 and not watched:  # the 4 % rule takes no arousal
            return EventType.HYPOPNEA, "ppg"
        if c.probability and self._is_allowed(c):
            return EventType.SUSPECTED_EVENT, None
        sure = c.end_s - c.onset_s >= UNCONFIRMED_SPANS * c.span_s
        return EventType.FLOW_REDUCTION if sure and not watched else None, None


def _follows(fall: Fall, c: _Candidate) -> bool:
    """Whether a fall of SpO2 comes when one that `c` caused would."""
    return (
        EARLIEST_NADIR_S <= fall.nadir_s - c.end_s <= LATEST_NADIR_S
        and fall.onset_s <= c.end_s + LATEST_FALL_S
        and fall.nadir_s >= c.onset_s + 0.8 * c.span_s
    )


def _overlap(c: _Candidate, onset_s: float, end_s: float, least_s: float = LEAST_OVERLAP_S) -> bool:
    return min(c.end_s, end_s) - max(c.onset_s, onset_s) >= least_s


def _extend(apnea: _Candidate, end_s: float) -> None:
    if 0 < end_s - apnea.end_s <= LONGEST_SHOULDER_S:
        apnea.end_s = end_s
