"""Decides what one target must be told, and when. It does no I/O, and is given the time."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from enum import Enum

from eupnea.messages.bodies import AlarmState, Priority
from eupnea.messages.envelope import Message
from eupnea.messages.kinds import AlarmKind

REPEAT_S = {Priority.HIGH: 30.0, Priority.MEDIUM: 300.0, Priority.LOW: math.inf}
QUICK_REPEATS = 20
SLOW_REPEAT_S = 120.0
"""The shortest wait after the quick repeats: services limit the messages of a day."""

MOST_ALARMS = 500
"""Beyond this, the oldest that have ended are left out of the summary."""

FAULT_PREFIX = "notify "
"""With its number, this is the `sensor` of a target's `system_fault`."""


class Phase(Enum):
    """How an alarm stands."""

    LIVE = 0
    LATCHED = 1
    ACKNOWLEDGED = 2
    ENDED = 3

    @property
    def is_open(self) -> bool:
        """Whether it still waits for someone."""
        return self in (Phase.LIVE, Phase.LATCHED)


@dataclass
class Alarm:
    """An alarm with its latest `alert`, which has been at the target's priority since `since_s`."""

    alert: Message
    since_s: float
    phase: Phase = Phase.LIVE
    told: Priority | None = None
    """The priority at which the target last heard of it."""
    told_s: float = 0.0
    repeats: int = 0
    owed: list[Message] = field(default_factory=list)
    """The alerts that stay in the journal until the target has heard of it."""

    @property
    def id(self) -> str:
        """The same through restarts."""
        return str(self.alert.body["id"])

    @property
    def bed(self) -> str:
        """Its bed's name."""
        return str(self.alert.body["bed"])

    @property
    def priority(self) -> Priority:
        """How urgent it is now."""
        return Priority(self.alert.body["priority"])

    @property
    def onset(self) -> datetime:
        """When its condition began."""
        return _clock_time(self.alert, "onset_s")

    @property
    def is_news(self) -> bool:
        """Whether the target has yet to hear of it at this priority."""
        return self.told is not self.priority

    @property
    def is_about_a_target(self) -> bool:
        """Whether it says that notifications fail."""
        return _failed_part(self.alert).startswith(FAULT_PREFIX)


class Agenda:
    """The alarms that a target has yet to hear of, or must hear of again.

    Alerts only update it, so what is sent is the present state and never a replay. Each alert
    that it is given goes to `settle` once a restart would no longer need it.
    """

    def __init__(
        self,
        name: str,
        lowest: Priority,
        after_s: float,
        run: str,
        settle: Callable[[Message], None],
    ) -> None:
        self._name, self._lowest, self._after_s = name, lowest, after_s
        self._run, self._settle = run, settle
        self._alarms: dict[str, Alarm] = {}
        self._paused: dict[str, bool] = {}
        self._last_seq: dict[tuple[str, str], int] = {}

    def take(self, message: Message, now_s: float, now: datetime) -> None:
        """Note a message, at the monotonic time `now_s` and the clock time `now`."""
        body = message.body
        if message.kind == "status":
            self._paused[body["bed"]] = body["paused_s"] > 0
        elif message.kind != "alert" or not self._is_wanted(message):
            self._settle(message)
        elif body["seq"] > self._last_seq.get((body["run"], body["bed"]), 0):  # else read twice
            self._last_seq[body["run"], body["bed"]] = body["seq"]
            self._follow(message, now_s, now)

    def due(self, now_s: float) -> list[Alarm]:
        """Copies of the alarms for one notification, or none if it is not time for one.

        When one is due the others go with it, so that many beds make one message.
        """
        has_caught_up = bool(self._paused)  # the first status follows the journal's backlog
        ready = [
            alarm
            for alarm in self._alarms.values()
            if (self._is_ready(alarm, now_s) if alarm.phase.is_open else has_caught_up)
        ]
        if not any(alarm.is_news or _repeat_is_due(alarm, now_s) for alarm in ready):
            return []
        return [replace(alarm) for alarm in ready]

    def note_told(self, copies: Iterable[Alarm], now_s: float) -> None:
        """Note that what `due` gave has been delivered. It may have changed meanwhile."""
        for copy in copies:
            alarm = self._alarms.get(copy.id)
            sounds_anew = alarm and alarm.phase.is_open and not copy.phase.is_open
            if alarm and alarm.since_s == copy.since_s and not sounds_anew:
                alarm.repeats = 0 if copy.is_news else alarm.repeats + _repeat_is_due(copy, now_s)
                alarm.told, alarm.told_s = copy.priority, now_s
                self._release(alarm)

    def _is_wanted(self, alert: Message) -> bool:
        is_urgent = Priority(alert.body["priority"]).rank >= self._lowest.rank
        return is_urgent and _failed_part(alert) != self._name

    def _is_ready(self, alarm: Alarm, now_s: float) -> bool:
        is_waiting = now_s - alarm.since_s < self._after_s
        return not is_waiting and (alarm.is_news or not self._paused.get(alarm.bed))

    def _follow(self, alert: Message, now_s: float, now: datetime) -> None:
        body, phase = alert.body, _phase(alert)
        is_past = body["run"] != self._run
        age_s = (now - _clock_time(alert, "elapsed_s")).total_seconds()
        # An alarm that this run took over keeps its old signal time, which is negative by now.
        time_s = now_s - max(age_s if is_past else -body["elapsed_s"], 0)
        alarm = self._alarms.get(body["id"])
        if phase.is_open and (not alarm or alarm.phase is Phase.ACKNOWLEDGED):
            owed = alarm.owed if alarm else []
            alarm = self._alarms[body["id"]] = Alarm(alert, time_s, owed=owed)
        if not alarm:
            self._settle(alert)
            return
        # Only this run can say that an alarm goes on, and it does so for each that it takes over.
        alarm.alert, alarm.phase = alert, Phase.ENDED if is_past and phase.is_open else phase
        alarm.owed.append(alert)
        if not phase.is_open and (
            time_s - alarm.since_s < self._after_s or alarm.is_about_a_target
        ):
            alarm.told = alarm.priority  # there is nothing to tell
        self._release(alarm)
        if len(self._alarms) > MOST_ALARMS:
            self._forget_one()

    def _forget_one(self) -> None:
        if oldest := next((a for a in self._alarms.values() if not a.phase.is_open), None):
            oldest.told = oldest.priority
            self._release(oldest)

    def _release(self, alarm: Alarm) -> None:
        if not alarm.is_news:
            while alarm.owed:
                self._settle(alarm.owed.pop(0))
            if not alarm.phase.is_open:
                del self._alarms[alarm.id]


def _phase(alert: Message) -> Phase:
    if alert.body["state"] == AlarmState.CLEARED:
        return Phase.LATCHED if alert.body["latched"] else Phase.ENDED
    return Phase.ACKNOWLEDGED if alert.body["state"] == AlarmState.ACKNOWLEDGED else Phase.LIVE


def _failed_part(alert: Message) -> str:
    return str(alert.body["sensor"]) if alert.body["kind"] == AlarmKind.SYSTEM_FAULT else ""


def _clock_time(alert: Message, key: str) -> datetime:
    """One of an alert's signal times. An alert from before its run was published at 0."""
    before_s = max(alert.body["elapsed_s"], 0) - alert.body[key]
    return datetime.fromisoformat(alert.body["time"]) - timedelta(seconds=before_s)


def _repeat_is_due(alarm: Alarm, now_s: float) -> bool:
    least_s = SLOW_REPEAT_S if alarm.repeats >= QUICK_REPEATS else 0
    return now_s - alarm.told_s >= max(REPEAT_S[alarm.priority], least_s)
