"""The latest state of every bed, kept for browsers. It knows beds only by their messages."""

import asyncio
import time
from collections import Counter
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, computed_field

from eupnea.messages.bodies import AlarmState, Priority, Vitals, loudest
from eupnea.messages.envelope import Message
from eupnea.messages.kinds import AlarmKind, title_of
from eupnea.signals import KINDS

SILENT_S = 2.5
"""A bed is offline after this long without a status: two have then been missed."""

STALLED_S = 8.0
"""It is also offline if statuses come, but its signal time stands still for this long."""

SHARED_S = 15.0
"""A name counts as shared for this long after two daemons have taken turns to report under it."""

MOST_RUNS = 8
MOST_BEDS = 5000
MOST_ALARMS = 100
"""Of a bed's active alarms, and of its latched ones, only this many of the newest are shown."""

TECHNICAL_KINDS = frozenset(kind.value for kind in AlarmKind if kind.is_technical)
_ONLY_ONLINE = {"vitals", "sensors", "monitoring", "basis", "shows", "paused_s"}

ShortText = Annotated[str, Field(max_length=1000)]


class _Received(BaseModel):
    """Part of a received message. Only what is shown is checked: a later daemon may add more."""

    model_config = ConfigDict(allow_inf_nan=False)


class _Alarm(_Received):
    run: ShortText = Field("", exclude=True)
    id: ShortText
    kind: ShortText
    state: AlarmState
    priority: Priority
    onset_s: float
    elapsed_s: float = 0.0
    message: ShortText = ""
    sensor: ShortText | None = None
    latched: bool = False
    cause: ShortText | None = None
    reminder: bool = False

    @computed_field
    def title(self) -> str:
        return title_of(self.kind, self.cause)

    @computed_field
    def technical(self) -> bool:
        return self.kind in TECHNICAL_KINDS

    def shifted(self, by_s: float) -> "_Alarm":
        """The same alarm in the signal time of another run."""
        times = {"onset_s": self.onset_s + by_s, "elapsed_s": self.elapsed_s + by_s}
        return self.model_copy(update=times)


class _Sensor(_Received):
    name: ShortText = ""
    state: ShortText = ""
    detail: ShortText | None = None
    battery_percent: float | None = None


def _list_or_empty(sensors: object) -> object:
    return sensors if isinstance(sensors, list) else []


def _newest(alarms: object) -> object:
    return alarms[-MOST_ALARMS:] if isinstance(alarms, list) else alarms


class _Status(_Received):
    run: ShortText = Field("", exclude=True)
    time: ShortText | None = None
    elapsed_s: float
    alarms: Annotated[list[_Alarm], BeforeValidator(_newest)]
    vitals: Vitals = Vitals()
    sensors: Annotated[list[_Sensor], BeforeValidator(_list_or_empty)] = Field([], max_length=100)
    latched: Annotated[list[_Alarm], BeforeValidator(_newest)] = []
    paused_s: float = 0.0
    monitoring: bool = False
    standby: bool = False
    basis: list[ShortText] = Field([], max_length=100)
    notes: list[ShortText] = Field([], max_length=100)
    limits: dict[ShortText, float | None] | None = Field(None, max_length=100)

    @computed_field
    def shows(self) -> list[str]:
        """What the channels in `basis` show, such as `airflow`. An unknown kind adds nothing."""
        return [info.shows.name.lower() for kind, info in KINDS.items() if kind in self.basis]


@dataclass
class _Run:
    """A daemon's latest status, when it came, and when its signal time last advanced."""

    status: _Status
    heard_s: float
    advanced_s: float


@dataclass
class BedState:
    """A bed's status, and the runs of daemons that have lately reported under its name."""

    status: _Status = field(default_factory=lambda: _Status(elapsed_s=0, alarms=[]))
    online: bool = False
    heard_s: float = 0.0
    runs: dict[str, _Run] = field(default_factory=dict)
    """The one heard last comes last."""
    shared_until_s: float = 0.0

    @property
    def is_shared(self) -> bool:
        """Whether several daemons use this name. After a restart, the old run never returns."""
        return self.heard_s < self.shared_until_s

    def hear(self, status: _Status, now_s: float) -> None:
        """Take a live status from one of the runs."""
        self.runs = {
            name: run
            for name, run in list(self.runs.items())[-MOST_RUNS:]
            if now_s - run.heard_s < SHARED_S
        }
        if status.run in list(self.runs)[:-1]:
            self.shared_until_s = now_s + SHARED_S
        run = _Run(status, now_s, now_s)
        last = self.runs.pop(status.run, None)
        if last and last.status.elapsed_s == status.elapsed_s and now_s - last.heard_s <= SILENT_S:
            run.advanced_s = last.advanced_s
        self.runs[status.run], self.heard_s = run, now_s
        self.online = now_s - run.advanced_s < STALLED_S
        self.combine_runs()

    def combine_runs(self) -> None:
        """Make one status of the runs', so that a quiet patient never hides one in danger.

        That holds from the first status of a new run, before it is known to be no restart.
        """
        within_s = SHARED_S if self.is_shared else SILENT_S
        statuses = [r.status for r in self.runs.values() if self.heard_s - r.heard_s <= within_s]
        if not statuses:
            return
        self.status = latest = statuses[-1]
        if len(statuses) == 1:
            return
        alarms = {
            alarm.id: alarm.shifted(latest.elapsed_s - status.elapsed_s)
            for status in statuses
            for alarm in status.alarms + status.latched
        }
        combined: dict[str, Any] = {
            "alarms": [alarm for alarm in alarms.values() if not alarm.latched],
            "latched": [alarm for alarm in alarms.values() if alarm.latched],
            "paused_s": min(status.paused_s for status in statuses),
        }
        if self.is_shared:  # nobody can tell whose numbers they would be
            self.status = _Status(elapsed_s=latest.elapsed_s, time=latest.time, **combined)
        else:
            self.status = latest.model_copy(update=combined)


@dataclass(eq=False)
class Viewer:
    """A connected browser: the `only` bed whose traces it wants, and which beds have changed.

    It is sent only the present state, so a slow one builds up no backlog.
    """

    only: str | None
    changed: set[str] = field(default_factory=set)
    urgent: asyncio.Event = field(default_factory=asyncio.Event)


class Board:
    """Follows every bed through its messages, and tells viewers which have changed."""

    def __init__(self) -> None:
        self.beds: dict[str, BedState] = {}
        self.viewers: set[Viewer] = set()
        self.raised: Counter[tuple[str, str]] = Counter()
        """Alarms so far, by bed and kind."""
        self.skipped = 0
        self.trouble: str | None = None
        """Why no bed can be heard, where that is known."""

    def take(self, message: Message, *, live: bool = True) -> None:
        """Apply a status or an alert to its bed, and count a malformed one as skipped.

        A status that is not `live` may be days old: it only tells that the bed exists.
        """
        name = message.topic.split("/")[1]
        try:
            if message.kind == "status":
                self._take_status(name, _Status.model_validate(message.body), live)
            elif message.kind == "alert" and live:
                self._take_alert(name, _Alarm.model_validate(message.body))
        except ValidationError:
            self.skipped += 1

    def expect(self, name: str) -> BedState | None:
        """The bed called `name`, added as offline if it is new. None if the board is full."""
        if name not in self.beds and len(self.beds) < MOST_BEDS:
            self.beds[name] = BedState()
            self._notify(name, urgent=False)
        return self.beds.get(name)

    def set_offline(self, name: str) -> None:
        """Mark a bed as not reporting, and tell its viewers at once."""
        if (bed := self.expect(name)) and bed.online:
            bed.online = False
            self._notify(name, urgent=True)

    def check_silence(self) -> None:
        """Set offline each bed that has sent no status for `SILENT_S`."""
        now_s = time.monotonic()
        for name, bed in self.beds.items():
            if bed.online and now_s - bed.heard_s > SILENT_S:
                self.set_offline(name)

    def view(self, name: str) -> dict[str, Any]:
        """A bed as JSON for the pages. An offline one keeps its alarms, but shows no numbers."""
        bed = self.beds[name]
        view = bed.status.model_dump(mode="json", exclude=None if bed.online else _ONLY_ONLINE)
        state = {"online": bed.online, "shared": bed.is_shared, "sounding": _sounding(bed.status)}
        return view | {"bed": name} | state

    def _take_status(self, name: str, status: _Status, live: bool) -> None:
        bed = self.expect(name)
        if bed is None or (bed.online and not live):
            return
        before = _urgent_state(bed)
        if live:
            bed.hear(status, time.monotonic())
        else:
            bed.status, bed.runs = status, {}
        self._notify(name, urgent=before != _urgent_state(bed))

    def _take_alert(self, name: str, alert: _Alarm) -> None:
        """Show an alert at once; the next status settles the rest."""
        bed = self.expect(name)
        if bed is None:
            return
        run = bed.runs.get(alert.run) or next(reversed(bed.runs.values()), None)
        status = run.status if run else bed.status
        if alert.state is AlarmState.RAISED and len(self.raised) < 10 * MOST_BEDS:
            self.raised[name, alert.kind] += 1
        is_new_or_worse = alert.state in (AlarmState.RAISED, AlarmState.ESCALATED)
        if is_new_or_worse and alert.priority is not Priority.LOW:
            status.paused_s = 0.0
        status.alarms = [alarm for alarm in status.alarms if alarm.id != alert.id]
        status.latched = [alarm for alarm in status.latched if alarm.id != alert.id]
        if alert.state is not AlarmState.CLEARED:
            status.alarms.append(alert)
        elif alert.latched:
            status.latched.append(alert)
        del status.alarms[:-MOST_ALARMS], status.latched[:-MOST_ALARMS]
        bed.combine_runs()
        self._notify(name, urgent=True)

    def _notify(self, name: str, *, urgent: bool) -> None:
        for viewer in self.viewers:
            viewer.changed.add(name)
            if urgent:
                viewer.urgent.set()


def _urgent_state(bed: BedState) -> tuple[object, ...]:
    """What browsers are told of at once when it changes."""
    alarms = [(alarm.id, alarm.state, alarm.priority) for alarm in bed.status.alarms]
    return bed.online, bed.is_shared, bed.status.standby, _sounding(bed.status), alarms


def _sounding(status: _Status) -> Priority | None:
    return None if status.paused_s else loudest(status.alarms + status.latched)
