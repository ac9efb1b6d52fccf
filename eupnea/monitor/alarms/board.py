"""The life of an alarm: raised, escalated, acknowledged, cleared; and whether it should sound."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import chain, islice

from eupnea.errors import EupneaError
from eupnea.messages.bodies import LONGEST_PAUSE_S, AlarmState, Alert, Priority, loudest
from eupnea.messages.kinds import SENSOR_ALARMS, AlarmKind
from eupnea.monitor.alarms.watch import Condition

REMINDER_S = {Priority.HIGH: 120, Priority.MEDIUM: 300}
"""An acknowledged alarm that goes on sounds again after this long."""


class AlarmBoard:
    """Turns conditions into alerts. An alarm lasts as long as its condition.

    A patient's alarm only rises in priority. A high alarm that ends unacknowledged is latched: it
    is cleared, but goes on sounding.
    """

    def __init__(self, id_prefix: str = "") -> None:
        self._id_prefix = id_prefix
        self._raised = 0
        self._adopted: set[str] = set()
        self.active: dict[str, Alert] = {}
        """The latest alert of each alarm by its watch's key, with the latest words."""
        self.latched: dict[str, Alert] = {}
        """By id."""
        self._conditions: dict[str, Condition] = {}
        self._paused_until_s = 0.0

    def update(self, now_s: float, conditions: Mapping[str, Condition]) -> list[Alert]:
        """The alerts that follow from `conditions` being all that is wrong at `now_s`."""
        ended = [key for key, alert in self.active.items() if _ends(alert, conditions.get(key))]
        alerts = [self._clear(self.active.pop(key), now_s) for key in ended]
        for key, condition in conditions.items():
            if alert := self._follow(key, condition, now_s):
                self.active[key] = alert
                alerts.append(alert)
                if alert.priority is not Priority.LOW:
                    self._paused_until_s = 0.0
        self._conditions = dict(conditions)
        return alerts

    def acknowledge(self, now_s: float, alarm_id: str | None = None) -> list[Alert]:
        """Silence one alarm, or all that there are now, until it gets worse or reminds."""
        ids = {*self.latched, *(alert.id for alert in self.active.values())}
        if alarm_id is not None and alarm_id not in ids:
            raise EupneaError(f"no alarm with the id {alarm_id!r} is active")
        return self._acknowledge(now_s, lambda alert: alarm_id in (None, alert.id))

    def end_all_but_faults(self, now_s: float) -> list[Alert]:
        """End the patient's and the sensors' alarms, latched ones too: someone is at the bed."""
        ended = [key for key, a in self.active.items() if a.kind is not AlarmKind.SYSTEM_FAULT]
        alerts = [_changed(self.active.pop(key), AlarmState.CLEARED, now_s) for key in ended]
        return alerts + self._acknowledge(now_s, lambda a: a.kind is not AlarmKind.SYSTEM_FAULT)

    def pause(self, now_s: float, duration_s: float) -> None:
        """Silence every alarm for a while. An alert that sounds ends the pause, as does 0 s."""
        if not 0 <= duration_s <= LONGEST_PAUSE_S:
            raise EupneaError(f"a pause lasts from 0 to {LONGEST_PAUSE_S} s, not {duration_s:g}")
        self._paused_until_s = now_s + duration_s

    def paused_s(self, now_s: float) -> float:
        """What is left of a pause."""
        return max(self._paused_until_s - now_s, 0.0)

    def sounding(self, now_s: float) -> Priority | None:
        """The priority that should be heard now. Low alarms are only shown."""
        if self.paused_s(now_s):
            return None
        return loudest(chain(self.active.values(), islice(self.latched.values(), 1)))

    def adopt(self, alert: Alert, key: str | None, now_s: float) -> Alert:
        """Take over an earlier run's alarm, under the key of its watch. Without one it ends."""
        self._adopted.add(alert.id)
        if alert.latched:
            self.latched[alert.id] = alert
        elif key is None:
            return self._clear(alert, now_s)
        else:
            self.active[key] = alert
        return alert

    def _follow(self, key: str, condition: Condition, now_s: float) -> Alert | None:
        latest = self.active.get(key)
        if latest is None:
            fields = vars(replace(condition, onset_s=round(condition.onset_s, 1)))
            return Alert(**fields, id=self._new_id(), state=AlarmState.RAISED, elapsed_s=now_s)
        if condition is not self._conditions.get(key):
            fields = vars(replace(condition, onset_s=latest.onset_s))
            if condition.priority.rank > latest.priority.rank:
                return Alert(**fields, id=latest.id, state=AlarmState.ESCALATED, elapsed_s=now_s)
            latest = latest.model_copy(update=fields | {"priority": latest.priority})
            self.active[key] = latest
        if latest.state is AlarmState.ACKNOWLEDGED and latest.priority is not Priority.LOW:
            due = now_s - latest.elapsed_s >= REMINDER_S[latest.priority]
            return _changed(latest, AlarmState.ESCALATED, now_s, reminder=True) if due else None
        return None

    def _new_id(self) -> str:
        while True:
            self._raised += 1
            if (alarm_id := f"{self._id_prefix}{self._raised}") not in self._adopted:
                return alarm_id

    def _acknowledge(self, now_s: float, is_meant: Callable[[Alert], bool]) -> list[Alert]:
        alerts = []
        for alert in list(filter(is_meant, self.latched.values())):
            del self.latched[alert.id]
            # An alarm's last word is always `cleared`, whatever came between.
            states = AlarmState.ACKNOWLEDGED, AlarmState.CLEARED
            alerts += [_changed(alert, state, now_s) for state in states]
        for key, alert in self.active.items():
            if is_meant(alert) and alert.state is not AlarmState.ACKNOWLEDGED:
                self.active[key] = _changed(alert, AlarmState.ACKNOWLEDGED, now_s)
                alerts.append(self.active[key])
        return alerts

    def _clear(self, alert: Alert, now_s: float) -> Alert:
        latches = alert.priority is Priority.HIGH and alert.state is not AlarmState.ACKNOWLEDGED
        cleared = _changed(alert, AlarmState.CLEARED, now_s, latched=latches)
        if latches:
            self.latched[cleared.id] = cleared
        return cleared


def _ends(alert: Alert, condition: Condition | None) -> bool:
    """Whether an alarm ends: its condition is gone, or it is a sensor's and matters less now."""
    if condition is None or condition.kind is not alert.kind:
        return True
    about_sensor = alert.kind in SENSOR_ALARMS
    return about_sensor and condition.priority.rank < alert.priority.rank


def _changed(
    alert: Alert, state: AlarmState, now_s: float, *, latched: bool = False, reminder: bool = False
) -> Alert:
    changes = {"state": state, "elapsed_s": now_s, "latched": latched, "reminder": reminder}
    return alert.model_copy(update=changes)
