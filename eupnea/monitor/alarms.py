"""The life of an alarm: raised, escalated, acknowledged, cleared; and whether it should sound."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from eupnea.errors import EupneaError
from eupnea.monitor.outputs import AlarmKind, AlarmState, Alert, Evidence, Priority

LONGEST_PAUSE_S = 120

_Key = tuple[AlarmKind, str | None]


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
    """An alarm lasts as long as its condition, and its priority only rises.

    A high alarm that ends unacknowledged is latched: it is cleared, but goes on sounding.
    """

    def __init__(self, id_prefix: str = "") -> None:
        self._id_prefix = id_prefix
        self._raised = 0
        self._active: dict[_Key, Alert] = {}
        self._latched: dict[_Key, Alert] = {}
        self._paused_until_s = 0.0

    @property
    def active(self) -> list[Alert]:
        return list(self._active.values())

    @property
    def latched(self) -> list[Alert]:
        return list(self._latched.values())

    def update(self, now_s: float, conditions: Sequence[Condition]) -> list[Alert]:
        """The alerts that follow from `conditions` being all that is wrong at `now_s`."""
        if not conditions and not self._active:
            return []
        ranked = sorted(conditions, key=lambda condition: condition.priority.rank)
        holding = {_key(condition): condition for condition in ranked}
        ended = [key for key, alert in self._active.items() if _has_ended(alert, holding.get(key))]
        alerts = [self._clear(key, now_s) for key in ended]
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
            fields = vars(replace(condition, onset_s=onset_s))
            self._active[key] = Alert(**fields, id=alarm_id, state=state, elapsed_s=now_s)
            alerts.append(self._active[key])
            self._paused_until_s = 0.0
        return alerts

    def acknowledge(self, now_s: float, alarm_id: str | None = None) -> list[Alert]:
        """Silence one alarm, or all that there are now, until it gets worse."""
        if alarm_id is not None and all(a.id != alarm_id for a in self.active + self.latched):
            raise EupneaError(f"no alarm with the id {alarm_id!r} is active")
        alerts = []
        for key, alert in list(self._latched.items()):
            if alarm_id in (None, alert.id):
                del self._latched[key]
                # An alarm's last word is always `cleared`, whatever came between.
                states = AlarmState.ACKNOWLEDGED, AlarmState.CLEARED
                alerts += [_changed(alert, state, now_s) for state in states]
        for key, alert in self._active.items():
            if alarm_id in (None, alert.id) and alert.state is not AlarmState.ACKNOWLEDGED:
                self._active[key] = _changed(alert, AlarmState.ACKNOWLEDGED, now_s)
                alerts.append(self._active[key])
        return alerts

    def pause(self, now_s: float, duration_s: float) -> None:
        """Silence every alarm for a while. A new or worse alarm ends the pause, as does 0 s."""
        if not 0 <= duration_s <= LONGEST_PAUSE_S:
            raise EupneaError(f"a pause lasts from 0 to {LONGEST_PAUSE_S} s, not {duration_s:g}")
        self._paused_until_s = now_s + duration_s

    def paused_s(self, now_s: float) -> float:
        return max(self._paused_until_s - now_s, 0.0)

    def sounding(self, now_s: float) -> Priority | None:
        """The priority that should be heard now. Low alarms are only shown."""
        if self.paused_s(now_s):
            return None
        unanswered = [a for a in self.active if a.state is not AlarmState.ACKNOWLEDGED]
        priorities = {alert.priority for alert in unanswered + self.latched}
        return next((p for p in (Priority.HIGH, Priority.MEDIUM) if p in priorities), None)

    def adopt(self, now_s: float, earlier: Iterable[Alert]) -> list[Alert]:
        """Take over the alarms that an earlier run left unsettled, and announce them again."""
        alerts = []
        for alert in earlier:
            alert = alert.model_copy(update={"elapsed_s": now_s, "onset_s": now_s})
            table = self._latched if alert.latched else self._active
            if twin := table.get(_key(alert)):
                alerts.append(_changed(twin, AlarmState.CLEARED, now_s))
            table[_key(alert)] = alert
            alerts.append(alert)
        return alerts

    def _clear(self, key: _Key, now_s: float) -> Alert:
        alert = self._active.pop(key)
        latches = alert.priority is Priority.HIGH and alert.state is not AlarmState.ACKNOWLEDGED
        cleared = _changed(alert, AlarmState.CLEARED, now_s, latched=latches)
        if latches:
            self._latched[key] = cleared  # the latest stands for all of its kind
        return cleared


def _key(alarm: Alert | Condition) -> _Key:
    return alarm.kind, alarm.sensor


def _has_ended(alert: Alert, condition: Condition | None) -> bool:
    """A sensor's alarm gives way to a low one once breathing is monitored again without it."""
    if condition is None:
        return True
    about_sensor = alert.kind in (AlarmKind.SENSOR_LOST, AlarmKind.POOR_SIGNAL)
    return about_sensor and condition.priority.rank < alert.priority.rank


def _changed(alert: Alert, state: AlarmState, now_s: float, *, latched: bool = False) -> Alert:
    return alert.model_copy(update={"state": state, "elapsed_s": now_s, "latched": latched})
