"""The rules that hold a reading against a bed's limits: SpO2, the pulse and the breathing rate."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from eupnea.config.limits import AlarmLimits
from eupnea.messages.bodies import Priority, round_or_none
from eupnea.messages.kinds import AlarmKind
from eupnea.monitor.alarms.watch import TOLERANCE, Condition, Watch, worst
from eupnea.monitor.assessment.situation import Situation

CRITICAL_DELAY_S = 3
"""Longer than one bad reading."""

CRITICAL_SLOW_SHARE, CRITICAL_FAST_SHARE = 0.75, 1.2
"""Of the pulse's limits, so that they move with them: 30 and 156 a minute for an adult."""

WELL_INSIDE_S, JUST_INSIDE_S = 3, 60
"""An alarm ends after this long inside the limit by its margin, or by less."""

RELAPSE_WITHIN_S, RELAPSE_INSIDE_S = 180, 45
"""One that follows a sounding alarm this closely needs longer, so a run of dips is one alarm."""

FALLING_S = 3
"""A reading that is lost after so long under a limit is taken to be still there: an oximeter
gives up just when the blood does."""

SOUNDING_BURDEN, BURDEN_FADE = 150.0, 0.5 ** (1 / 60)
"""Each second under the SpO2 limit adds the square of its depth, and each second over it takes a
little off. So 4 points sound after 10 s, 2 after 38 s and 1 after 150 s, and close dips add up."""


class Limit(NamedTuple):
    """One alarm about a reading. `sign` is 1 for an upper limit and -1 for a lower one."""

    kind: AlarmKind
    name: str
    """Of the reading, in the alert's evidence."""
    read: Callable[[Situation], float]
    words: str
    sign: int
    margin: float
    """How far inside the limit a reading is clear of it: more than it flickers."""
    levels: Callable[[AlarmLimits], tuple[float | None, float]]
    """The limit, or None where it is off; and the critical one."""
    sounding_burden: float = 0.0


LIMITS = (
    Limit(
        AlarmKind.LOW_SPO2, "spo2", lambda now: now.frame["spo2"], "SpO2 fell to {:.0f} %",
        -1, 2, lambda limits: (limits.low_spo2, limits.critical_spo2), SOUNDING_BURDEN,
    ),
    Limit(
        AlarmKind.HIGH_SPO2, "spo2", lambda now: now.frame["spo2"], "SpO2 rose to {:.0f} %",
        1, 1, lambda limits: (limits.high_spo2, math.inf),
    ),
    Limit(
        AlarmKind.BRADYCARDIA, "pulse_bpm", lambda now: now.frame["lowest_pulse_bpm"],
        "Pulse fell to {:.0f}",
        -1, 5, lambda limits: (slow := limits.bradycardia_bpm, CRITICAL_SLOW_SHARE * slow),
    ),
    Limit(
        AlarmKind.TACHYCARDIA, "pulse_bpm", lambda now: now.frame["highest_pulse_bpm"],
        "Pulse rose to {:.0f}",
        1, 5, lambda limits: (fast := limits.tachycardia_bpm, CRITICAL_FAST_SHARE * fast),
    ),
    Limit(
        AlarmKind.FAST_BREATHING, "breathing_rate_bpm", Situation.breathing_pace_bpm,
        "Breathing rose to {:.0f} a minute",
        1, 2, lambda limits: (limits.fast_breathing_bpm, math.inf),
    ),
)  # fmt: skip


@dataclass
class LimitWatch(Watch):
    """A reading is past a limit, with a delay before the alarm and hysteresis after it.

    A reading that goes missing does not end it. Its message gives the worst value so far.
    """

    rule: Limit
    _limits: AlarmLimits | None = None
    _limit: float | None = None
    _critical: float = math.nan
    _last: float = math.nan
    _worst: float = math.nan
    _burden: float = 0.0
    _sounded_s: float = -math.inf
    _past_s: int = 0
    _critical_s: int = 0
    _inside_s: int = 0
    _well_inside_s: int = 0

    def __post_init__(self) -> None:
        self.key = self.rule.kind.value

    def owns(self, alarm: Condition) -> bool:
        """Whether it is of this kind, and has no cause that another rule finds."""
        return alarm.kind is self.rule.kind and alarm.cause is None

    def resume(self, alarm: Condition) -> None:
        """Take over an alarm, with its worst value and its burden so far."""
        self.condition = alarm
        value, burden = alarm.evidence.get(self.rule.name), alarm.evidence.get("burden")
        self._worst = value if isinstance(value, float) else math.nan
        self._burden = burden if isinstance(burden, float) else 0.0

    def update(self, now: Situation, limits: AlarmLimits) -> None:
        """Hold this second's reading against the limit in force."""
        rule = self.rule
        if limits is not self._limits:
            self._limits, (self._limit, self._critical) = limits, rule.levels(limits)
        if self._limit is None:
            self.condition = None
            return
        value = rule.read(now)
        if not math.isnan(value):
            self._last = value
        elif rule.sign < 0 and (self._past_s >= FALLING_S or self._critical_s):
            value = self._last
        excess = rule.sign * (value - self._limit)
        if excess > TOLERANCE:
            self._worsen(now.time_s, value, excess, limits.delay_s)
        elif not math.isnan(value):
            self._burden *= BURDEN_FADE
            if self._past_s or self.condition:
                self._recover(now.time_s, well_inside=excess - TOLERANCE <= -rule.margin)

    def _worsen(self, now_s: float, value: float, excess: float, delay_s: float) -> None:
        rule, alarm = self.rule, self.condition
        self._inside_s = self._well_inside_s = 0
        self._past_s += 1
        self._burden = min(self._burden + excess**2, rule.sounding_burden)
        critical = rule.sign * (value - self._critical) > TOLERANCE
        self._critical_s = self._critical_s + 1 if critical else 0
        if is_worse := not rule.sign * value <= rule.sign * self._worst:
            self._worst = value
        if self._critical_s >= CRITICAL_DELAY_S:
            priority = Priority.HIGH
        elif self._past_s >= delay_s or alarm:
            priority = Priority.MEDIUM if self._burden >= rule.sounding_burden else Priority.LOW
        else:
            return
        if is_worse or self.outranks(priority):
            self.condition = Condition(
                rule.kind,
                worst(priority, alarm.priority) if alarm else priority,
                alarm.onset_s if alarm else now_s - self._past_s,
                rule.words.format(self._worst),
                evidence={
                    "source": "rule:limit",
                    rule.name: round(self._worst, 1),
                    "limit": round_or_none(self._limit or math.nan),
                    **({"burden": float(round(self._burden))} if rule.sounding_burden else {}),
                },
            )

    def _recover(self, now_s: float, well_inside: bool) -> None:
        # Counting down, not from zero: a reading that flickers across the limit still alarms.
        self._past_s, self._critical_s = 0 if well_inside else max(self._past_s - 1, 0), 0
        self._inside_s += 1
        self._well_inside_s = self._well_inside_s + 1 if well_inside else 0
        alarm = self.condition
        relapsed = alarm and alarm.onset_s - self._sounded_s < RELAPSE_WITHIN_S
        needed_s = RELAPSE_INSIDE_S if relapsed else WELL_INSIDE_S
        if self._well_inside_s >= needed_s or self._inside_s >= JUST_INSIDE_S:
            if alarm and alarm.priority is not Priority.LOW:
                self._sounded_s = now_s
            self.condition, self._past_s = None, 0
        if not (self.condition or self._past_s):
            self._worst = math.nan
