"""Holds SpO2 and pulse against a bed's limits."""

import math
from dataclasses import dataclass

from eupnea.config.limits import AlarmLimits
from eupnea.monitor.alarms import Condition
from eupnea.monitor.outputs import AlarmKind, Frame, Priority

CRITICAL_DELAY_S = 3
CRITICAL_BRADYCARDIA_SHARE = 0.75
CRITICAL_TACHYCARDIA_SHARE = 1.2
WELL_INSIDE_S = 3
JUST_INSIDE_S = 60
TOLERANCE = 0.15
"""Files store whole numbers a little off."""


@dataclass
class LimitWatch:
    """One limit, with a delay before its alarm and hysteresis after it.

    The alarm ends once the reading is `margin` inside the limit, or after a minute just inside. A
    reading that goes missing does not end it.
    """

    kind: AlarmKind
    feature: str
    words: str
    sign: int
    """1 for an upper limit, -1 for a lower one."""
    limit: float
    critical: float
    margin: float
    delay_s: float
    condition: Condition | None = None
    _past_s: int = 0
    _critical_s: int = 0
    _inside_s: int = 0
    _well_inside_s: int = 0

    def update(self, frame: Frame) -> Condition | None:
        value = frame[self.feature]
        excess = self.sign * (value - self.limit) - TOLERANCE
        if excess > 0:
            self._worsen(frame["time_s"], value)
        elif not math.isnan(value) and (self._past_s or self.condition):
            self._recover(well_inside=excess <= -self.margin)
        return self.condition

    def _worsen(self, now_s: float, value: float) -> None:
        self._inside_s = self._well_inside_s = 0
        self._past_s += 1
        critical = self.sign * (value - self.critical) > TOLERANCE
        self._critical_s = self._critical_s + 1 if critical else 0
        if self._critical_s >= CRITICAL_DELAY_S:
            priority = Priority.HIGH
        elif self._past_s >= self.delay_s:
            priority = Priority.MEDIUM
        else:
            return
        if self.condition is None or priority.rank > self.condition.priority.rank:
            self.condition = Condition(
                self.kind,
                priority,
                now_s - self._past_s,
                self.words.format(value),
                evidence={
                    "source": "rule:limit",
                    self.feature: round(value, 1),
                    "limit": self.limit,
                },
            )

    def _recover(self, well_inside: bool) -> None:
        # Counting down, not from zero: a reading that flickers across the limit still alarms.
        self._past_s, self._critical_s = 0 if well_inside else max(self._past_s - 1, 0), 0
        self._inside_s += 1
        self._well_inside_s = self._well_inside_s + 1 if well_inside else 0
        if self._well_inside_s >= WELL_INSIDE_S or self._inside_s >= JUST_INSIDE_S:
            self.condition, self._past_s = None, 0


def limit_watches(limits: AlarmLimits) -> list[LimitWatch]:
    slow, fast, delay_s = limits.bradycardia_bpm, limits.tachycardia_bpm, limits.delay_s
    return [
        LimitWatch(
            AlarmKind.LOW_SPO2, "spo2", "SpO2 fell to {:.0f} %",
            -1, limits.low_spo2, limits.critical_spo2, 2, delay_s,
        ),
        LimitWatch(
            AlarmKind.BRADYCARDIA, "pulse_bpm", "Pulse fell to {:.0f}",
            -1, slow, slow * CRITICAL_BRADYCARDIA_SHARE, 5, delay_s,
        ),
        LimitWatch(
            AlarmKind.TACHYCARDIA, "pulse_bpm", "Pulse rose to {:.0f}",
            1, fast, fast * CRITICAL_TACHYCARDIA_SHARE, 5, delay_s,
        ),
    ]  # fmt: skip


def apnea_priority(duration_s: float, frame: Frame, limits: AlarmLimits) -> Priority:
    """How urgent an apnea, seen or suspected, is after `duration_s`."""
    spo2, pulse_bpm = frame["spo2"] + TOLERANCE, frame["pulse_bpm"] + TOLERANCE
    in_danger = spo2 < limits.critical_spo2 or pulse_bpm < limits.bradycardia_bpm
    if in_danger or duration_s >= limits.apnea_high_s:
        return Priority.HIGH
    if spo2 < limits.low_spo2 or duration_s >= limits.apnea_medium_s:
        return Priority.MEDIUM
    return Priority.LOW
