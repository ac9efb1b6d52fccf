"""What the monitor says: alerts, events and its status. These are also the bodies of messages."""

import math
from collections.abc import Iterable
from enum import StrEnum
from typing import Literal, Protocol

from pydantic import BaseModel, ConfigDict

from eupnea.config.limits import AlarmLimits
from eupnea.messages.kinds import AlarmKind as AlarmKind
from eupnea.signals import Kind

Evidence = dict[str, float | str | None]

Basis = Literal["belts", "ptt", "snore", "spo2", "ppg"]


class AlarmState(StrEnum):
    RAISED = "raised"
    ESCALATED = "escalated"
    ACKNOWLEDGED = "acknowledged"
    CLEARED = "cleared"


class Priority(StrEnum):
    LOW = "low"
    MEDIUM = "medium"
    HIGH = "high"

    @property
    def rank(self) -> int:
        return _RANKS[self]


_RANKS = {priority: rank for rank, priority in enumerate(Priority)}


class EventType(StrEnum):
    APNEA = "apnea"
    OBSTRUCTIVE_APNEA = "obstructive_apnea"
    CENTRAL_APNEA = "central_apnea"
    MIXED_APNEA = "mixed_apnea"
    HYPOPNEA = "hypopnea"
    SUSPECTED_EVENT = "suspected_event"
    DESATURATION = "desaturation"
    SNORE = "snore"
    FLOW_REDUCTION = "flow_reduction"
    CENTRAL_PAUSE = "central_pause"
    PPG_DROP = "ppg_drop"

    @property
    def is_apnea(self) -> bool:
        return self.endswith("apnea")

    @property
    def counts_in_index(self) -> bool:
        return self.is_apnea or self in (EventType.HYPOPNEA, EventType.SUSPECTED_EVENT)

    @property
    def is_minor(self) -> bool:
        """Not an event by any scoring rule, so it is neither published nor in `events.csv`."""
        return self in (EventType.FLOW_REDUCTION, EventType.CENTRAL_PAUSE, EventType.PPG_DROP)


LONGEST_PAUSE_S = 120


class _AlarmLike(Protocol):
    @property
    def state(self) -> AlarmState: ...
    @property
    def priority(self) -> Priority: ...


def loudest(alarms: Iterable[_AlarmLike]) -> Priority | None:
    """The priority that active and latched `alarms` should sound at. Low ones are only shown."""
    due = {alarm.priority for alarm in alarms if alarm.state is not AlarmState.ACKNOWLEDGED}
    return next((p for p in (Priority.HIGH, Priority.MEDIUM) if p in due), None)


class Output(BaseModel):
    model_config = ConfigDict(
        frozen=True, use_attribute_docstrings=True, json_schema_serialization_defaults_required=True
    )

    elapsed_s: float
    """Signal time at which this was decided."""


class Alert(Output):
    """An alarm has changed state."""

    id: str
    """The same for every alert of one alarm."""
    kind: AlarmKind
    state: AlarmState
    priority: Priority
    onset_s: float
    """Signal time at which the condition began."""
    message: str
    """What is wrong, for a person to read."""
    sensor: str | None = None
    """The sensor, or the part of the system, that a technical alarm is about."""
    probability: float | None = None
    """The classifier's output."""
    evidence: Evidence = {}
    """The features behind the alarm, and under `source` the model or rule."""
    latched: bool = False
    """With `cleared`: this high alarm goes on sounding until someone acknowledges it."""
    cause: str | None = None
    """Refines `kind`, such as `gasping` for `apnea`. More may be added."""
    reminder: bool = False
    """With `escalated`: nothing is worse, but an acknowledged alarm sounds again."""


class Event(Output):
    """A respiratory event is final."""

    onset_s: float
    duration_s: float
    type: EventType
    probability: float | None = None
    desaturation: float | None = None
    """The fall of SpO2 that goes with it, in points."""
    basis: Basis | None = None
    """What the type rests on: `belts`, `snore` or `ptt` for an apnea, else `spo2` or `ppg`."""


class Vitals(BaseModel):
    """Each is null where no sensor gives it now."""

    breathing_rate_bpm: float | None = None
    since_breath_s: float | None = None
    spo2: float | None = None
    pulse_bpm: float | None = None
    ptt_ms: float | None = None
    apnea_probability: float | None = None


class SensorStatus(BaseModel):
    name: str
    channels: list[Kind]
    state: Literal["starting", "ok", "poor", "lost"]
    detail: str | None = None
    """What is wrong with it, where that is known."""


class Status(Output):
    """The state of one bed."""

    vitals: Vitals
    sensors: list[SensorStatus]
    alarms: list[Alert]
    """The latest alert of each active alarm, with the worst value so far in its words."""
    latched: list[Alert] = []
    """High alarms that have ended, and that nobody has acknowledged."""
    sounding: Priority | None = None
    """The priority that should be heard now."""
    paused_s: float = 0.0
    """What is left of a pause of the sound."""
    monitoring: bool = False
    """An apnea that began now would be found, within the limits in `notes`."""
    basis: list[Kind]
    """The channels that detection rests on now."""
    notes: list[str] = []
    """Limits of this set of sensors."""
    control: str | None = None
    """The ZeroMQ address at which the daemon takes requests."""
    standby: bool = False
    """The patient and the sensors raise no alarms."""
    limits: AlarmLimits | None = None
    """Those in force."""


def round_or_none(value: float, digits: int = 3) -> float | None:
    """`value` rounded, or None where it is undefined: JSON has no NaN."""
    return round(float(value), digits) if math.isfinite(value) else None
