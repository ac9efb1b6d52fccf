"""The list of a bed's watches, and what runs them each second."""

from collections.abc import Iterable, Iterator
from dataclasses import fields
from itertools import chain

from eupnea.config.limits import AlarmLimits
from eupnea.messages.bodies import Alert
from eupnea.messages.kinds import AlarmKind, Cause
from eupnea.monitor.alarms.board import AlarmBoard
from eupnea.monitor.alarms.equipment import BatteryWatch, CannulaWatch, ReportedWatch, SensorWatch
from eupnea.monitor.alarms.heart import NoPulseWatch
from eupnea.monitor.alarms.limits import LIMITS, LimitWatch
from eupnea.monitor.alarms.patterns import GaspingWatch, SlowBreathingWatch, WeakBreathsWatch
from eupnea.monitor.alarms.pauses import ApneaWatch, StillnessWatch, SuspicionWatch
from eupnea.monitor.alarms.standby import Standby, StandbyState
from eupnea.monitor.alarms.watch import Condition, Watch
from eupnea.monitor.assessment.situation import Situation, Source
from eupnea.signals import KINDS, Shows


def watches_for(now: Situation, *, after_standby: bool = False) -> Iterator[Watch]:
    """Every rule that this bed's sensors can feed. No alarm begins before `now`."""
    start_s = now.time_s
    direct = bool(now.sources - {Source.INDIRECT})
    has = {
        "spo2": now.has_spo2,
        "pulse_bpm": any(KINDS[channel.kind].shows is Shows.HEART for channel in now.channels),
        "breathing_rate_bpm": direct,
    }
    gasping = GaspingWatch()
    patterns = gasping, SlowBreathingWatch(gasping)
    apnea = ApneaWatch(start_s, patterns)
    limits = [LimitWatch(limit) for limit in LIMITS if has[limit.name]]
    yield from (SensorWatch(sensor, start_s) for sensor in now.sensors.all)
    yield from map(BatteryWatch, now.sensors.all)
    if direct:
        yield from patterns
    if Source.AIRFLOW in now.sources:
        yield apnea
        yield CannulaWatch()
    if now.sources & {Source.AIRFLOW, Source.BELTS}:
        yield WeakBreathsWatch(Source.AIRFLOW in now.sources, after_standby=after_standby)
    if Source.BELTS in now.sources:
        yield StillnessWatch("belts", start_s, patterns, apnea)
    if Source.SOUND in now.sources:
        yield StillnessWatch("sound", start_s, patterns, apnea)
    yield from limits
    if Source.INDIRECT in now.sources:
        yield NoPulseWatch()
        yield SuspicionWatch(start_s, [watch for watch in limits if watch.rule.sign < 0])


class Alarms:
    """A bed's watches, its board and its standby."""

    def __init__(self, now: Situation, limits: AlarmLimits, id_prefix: str) -> None:
        self.limits = limits
        self.board = AlarmBoard(id_prefix)
        self.standby: Standby | None = None
        self._now = now
        self._watches = list(watches_for(now))
        self._reported: dict[str, ReportedWatch] = {}

    def update(self) -> list[Alert]:
        """The alerts of the second that the situation has reached."""
        now, limits = self._now, self.limits
        if self.standby and self.standby.is_over(now, limits):
            self.end_standby()
        conditions = {}
        for watch in chain(self._watches, self._reported.values()):
            watch.update(now, limits)
            if watch.condition:
                conditions[watch.key] = watch.condition
        return self._show(conditions) if conditions or self.board.active else []

    def report(self, kind: AlarmKind, about: str, fault: Condition | None) -> None:
        """Raise a fault about a part or a sensor from the next second, or with None clear it."""
        key = f"{kind} {about}"
        if fault or key in self._reported:
            self._reported.setdefault(key, ReportedWatch(key)).report(fault)

    def begin_standby(self, state: StandbyState, *, ends_itself: bool = True) -> list[Alert]:
        """Stop watching the patient and the sensors, and end their alarms."""
        self.standby, self._watches = Standby(state, ends_itself=ends_itself), []
        return self.board.end_all_but_faults(self._now.time_s)

    def end_standby(self) -> None:
        """Watch again, with no memory of what the sensors showed meanwhile."""
        self.standby = None
        self._now.forget_past()
        self._watches = list(watches_for(self._now, after_standby=True))

    def adopt(self, earlier: Iterable[Alert]) -> list[Alert]:
        """Give each alarm of an earlier run to its watch, and announce it again."""
        return [
            self.board.adopt(alert, None if alert.latched else self._give(alert), self._now.time_s)
            for alert in earlier
        ]

    def start_afresh(self, now: Situation) -> list[Alert]:
        """Go on with a new situation after a failure of detection, keeping every alarm."""
        self._now = now
        self._watches = [] if self.standby else list(watches_for(now))
        for watch in self._watches:
            if alert := self.board.active.get(watch.key):
                watch.resume(_condition_of(alert))
        # The rule that failed might fail again, so only the faults are looked at in this second.
        for reported in self._reported.values():
            reported.update(now, self.limits)
        watches = chain(self._watches, self._reported.values())
        return self._show({watch.key: watch.condition for watch in watches if watch.condition})

    def _show(self, conditions: dict[str, Condition]) -> list[Alert]:
        if self.standby:
            conditions = {k: c for k, c in conditions.items() if c.kind is AlarmKind.SYSTEM_FAULT}
        return self.board.update(self._now.time_s, conditions)

    def _give(self, alert: Alert) -> str | None:
        """The key of the watch that takes an alarm over; None if it has an alarm already."""
        alarm = _condition_of(alert)
        watch = next((watch for watch in self._watches if watch.owns(alarm)), None)
        if watch is None:
            reported = alert.kind is AlarmKind.SYSTEM_FAULT or alert.cause == Cause.WRONG_RATE
            key = f"{alert.kind} {alert.sensor}" if reported else alert.id
            watch = self._reported.setdefault(key, ReportedWatch(key))
        if watch.key in self.board.active:
            return None
        watch.resume(alarm)
        return watch.key


def _condition_of(alert: Alert) -> Condition:
    return Condition(**{field.name: getattr(alert, field.name) for field in fields(Condition)})
