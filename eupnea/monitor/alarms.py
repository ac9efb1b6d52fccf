"""Turns the conditions that hold each second into alarms that are raised, escalate and clear."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from eupnea.monitor.outputs import AlarmKind, AlarmState, Alert, Evidence, Priority


@dataclass(frozen=True)
class Condition:
    """Something that is wrong now."""

    kind: AlarmKind
    priority: Priority
    onset_s: float
    message: str
    sensor: str | None = None
    probability: float | None = None
    evidence: Evidence = field(default_factory=dict)


class AlarmBoard:
    """An alarm lasts as long as its condition, and its priority only rises."""

    def __init__(self, id_prefix: str = "") -> None:
        self._id_prefix = id_prefix
        self._raised = 0
        self._active: dict[tuple[AlarmKind, str | None], Alert] = {}

    @property
    def active(self) -> list[Alert]:
        return list(self._active.values())

    def update(self, now_s: float, conditions: Sequence[Condition]) -> list[Alert]:
        """The alerts that follow from `conditions` being all that is wrong at `now_s`."""
        if not conditions and not self._active:
            return []
        holding = {(condition.kind, condition.sensor): condition for condition in conditions}
        alerts = [
            self._active.pop(key).model_copy(
                update={"state": AlarmState.CLEARED, "elapsed_s": now_s}
            )
            for key in list(self._active)
            if key not in holding
        ]
        for key, condition in holding.items():
            latest = self._active.get(key)
            if latest is None:
                self._raised += 1
                alarm_id = f"{self._id_prefix}{self._raised}"
                state, onset_s = AlarmState.RAISED, round(condition.onset_s, 1)
            elif condition.priority.rank > latest.priority.rank:
                alarm_id, state, onset_s = latest.id, AlarmState.ESCALATED, latest.onset_s
            else:
                continue
            self._active[key] = Alert(
                **vars(replace(condition, onset_s=onset_s)),
                id=alarm_id,
                state=state,
                elapsed_s=now_s,
            )
            alerts.append(self._active[key])
        return alerts
