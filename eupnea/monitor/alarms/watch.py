"""The one interface of every alarm rule."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field

from eupnea.config.limits import AlarmLimits
from eupnea.messages.bodies import Evidence, Priority, round_or_none
from eupnea.messages.kinds import AlarmKind
from eupnea.monitor.assessment.situation import Situation

TOLERANCE = 0.15
"""Files store whole numbers a little off."""

LEAST_HOLD_S = 15
"""After a restart: long enough for a condition that still holds to be found again."""


@dataclass(frozen=True)
class Condition:
    """Something that is wrong now. Its fields become those of the alert."""

    kind: AlarmKind
    priority: Priority
    onset_s: float
    message: str
    sensor: str | None = None
    probability: float | None = None
    evidence: Evidence = field(default_factory=dict)
    cause: str | None = None


class Watch(ABC):
    """One rule, and the one alarm that it owns.

    The alarm lasts as long as `condition` is set. A rule ends its alarm only on evidence that the
    danger is over, so it needs no other memory to carry the alarm across a restart.
    """

    key: str
    """Unique among a bed's watches."""
    cause: str | None = None
    """That of its alarm, where this alone tells it from every other rule's."""
    condition: Condition | None = None

    @abstractmethod
    def update(self, now: Situation, limits: AlarmLimits) -> None:
        """Set `condition` for this second."""

    def owns(self, alarm: Condition) -> bool:
        """Whether an alarm from before a restart is this rule's."""
        return self.cause is not None and alarm.cause == self.cause

    def resume(self, alarm: Condition) -> None:
        """Take over an alarm that this rule owns."""
        self.condition = alarm

    def outranks(self, priority: Priority) -> bool:
        """Whether `priority` would raise the alarm, or escalate it."""
        return self.condition is None or priority.rank > self.condition.priority.rank


def vitals_priority(now: Situation, limits: AlarmLimits) -> Priority:
    """How urgent SpO2 and the pulse make any trouble with breathing."""
    spo2, pulse_bpm = now.frame["spo2"] + TOLERANCE, now.frame["lowest_pulse_bpm"] + TOLERANCE
    if spo2 < limits.critical_spo2 or pulse_bpm < limits.bradycardia_bpm:
        return Priority.HIGH
    return Priority.MEDIUM if spo2 < limits.low_spo2 else Priority.LOW


def vitals_evidence(now: Situation) -> Evidence:
    """SpO2 and the pulse, as an alert gives them."""
    return {name: round_or_none(now.frame[name], 1) for name in ("spo2", "pulse_bpm")}


def worst_of(watches: Iterable[Watch]) -> Priority:
    """The priority of the most urgent alarm that any of `watches` has; low if none has one."""
    return worst(Priority.LOW, *(watch.condition.priority for watch in watches if watch.condition))


def worst(*priorities: Priority) -> Priority:
    """The most urgent of `priorities`."""
    return max(priorities, key=lambda priority: priority.rank)
