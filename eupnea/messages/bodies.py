"""What the monitor says: alerts, events and its status. These are also the bodies of messages."""

import math
from collections.abc import Iterable
from enum import StrEnum
from typing import Literal, Protocol

from pydantic import BaseModel, ConfigDict

from eupnea.config.limits import AlarmLimits
from eupnea.messages.kinds import LONGEST_PAUSE_S as LONGEST_PAUSE_S
from eupnea.messages.kinds import AlarmKind as AlarmKind
from eupnea.signals import Kind, PositionWord

Evidence = dict[str, float | str | None]

Basis = Literal["belts", "ptt", "snore", "spo2", "ppg"]


class AlarmState(StrEnum):
    """The step of its life that an alarm has reached."""

    RAISED = "raised"
    ESCALATED = "escalated"
    ACKNOWLEDGED = "acknowledged"
    CLEARED = "cleared"


class Priority(StrEnum):
    """How urgent an alarm is. Medium and high ones sound; a low one is only shown."""

    LOW = "low"
    MEDIUM = "medium"
    HIGH = "high"

    @property
    def rank(self) -> int:
        """0 for low to 2 for high, since the names do not sort by urgency."""
        return _RANKS[self]


_RANKS = {priority: rank for rank, priority in enumerate(Priority)}


class EventType(StrEnum):
    """What was scored. A plain `apnea` is one that could not be typed."""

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
        """Whether it is an apnea of any type."""
        return self.endswith("apnea")

    @property
    def counts_in_index(self) -> bool:
        """Whether it counts towards the events an hour."""
        return self.is_apnea or self in (EventType.HYPOPNEA, EventType.SUSPECTED_EVENT)

    @property
    def is_minor(self) -> bool:
        """Whether no scoring rule counts it, so it is neither published nor in `events.csv`."""
        return self in (EventType.FLOW_REDUCTION, EventType.CENTRAL_PAUSE, EventType.PPG_DROP)


class _AlarmLike(Protocol):
    @property
    def state(self) -> AlarmState: ...
    @property
    def priority(self) -> Priority: ...


def loudest(alarms: Iterable[_AlarmLike]) -> Priority | None:
    """The priority that active and latched `alarms` should sound at, or None for silence.

    Acknowledged alarms are silent, and low ones are only shown.
    """
    due = {alarm.priority for alarm in alarms if alarm.state is not AlarmState.ACKNOWLEDGED}
    return next((p for p in (Priority.HIGH, Priority.MEDIUM) if p in due), None)


class Output(BaseModel):
    """The base of everything that a monitor says: frozen, and stamped with signal time."""

    model_config = ConfigDict(
        frozen=True, use_attribute_docstrings=True, json_schema_serialization_defaults_required=True
    )

    elapsed_s: float
    """Signal time at which this was decided."""


class Alert(Output):
    """An alarm has changed state.

    Args:
        elapsed_s: Signal time at which this was decided.
        id: The same for every alert of one alarm.
        kind: What the alarm is about.
        state: The state that it has entered.
        priority: How urgent it is now.
        onset_s: Signal time at which the condition began.
        message: What is wrong, for a person to read.
        sensor: The sensor, or the part of the system, that a technical alarm is about.
        probability: The classifier's output.
        evidence: The features behind the alarm.
        latched: Whether a cleared alarm goes on sounding until it is acknowledged.
        cause: Refines `kind`.
        reminder: Whether an acknowledged alarm sounds again, though nothing is worse.
    """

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
    """A respiratory event is final.

    Args:
        elapsed_s: Signal time at which this was decided.
        onset_s: Signal time at which the event began.
        duration_s: How long it lasted.
        type: What it was scored as.
        probability: The classifier's output, where a model found it.
        desaturation: The fall of SpO2 that goes with it, in points.
        basis: The evidence that the type rests on.
    """

    onset_s: float
    duration_s: float
    type: EventType
    probability: float | None = None
    desaturation: float | None = None
    """The fall of SpO2 that goes with it, in points."""
    basis: Basis | None = None
    """What the type rests on: `belts`, `snore` or `ptt` for an apnea, else `spo2` or `ppg`."""


class Vitals(BaseModel):
    """The present readings of a bed. Each is null where no sensor gives it now."""

    breathing_rate_bpm: float | None = None
    since_breath_s: float | None = None
    spo2: float | None = None
    pulse_bpm: float | None = None
    ptt_ms: float | None = None
    apnea_probability: float | None = None
    position: PositionWord | None = None


class SensorStatus(BaseModel):
    """One sensor, its channels, and whether its signal can be used."""

    name: str
    channels: list[Kind]
    state: Literal["starting", "ok", "poor", "lost"]
    detail: str | None = None
    """What is wrong with it, where that is known."""
    battery_percent: float | None = None
    """The charge that it last told of, if it tells."""


class Status(Output):
    """The state of one bed.

    Args:
        elapsed_s: Signal time of this state.
        vitals: The present readings.
        sensors: The state of each sensor.
        alarms: The latest alert of each active alarm.
        latched: High alarms that have ended, and that nobody has acknowledged.
        sounding: The priority that should be heard now.
        paused_s: What is left of a pause of the sound.
        monitoring: Whether an apnea that began now would be found.
        basis: The channels that detection rests on now.
        notes: Limits of this set of sensors.
        control: The ZeroMQ address at which the daemon takes requests.
        standby: Whether the bed is on standby, and raises no alarms for patient or sensors.
        limits: The alarm limits in force.
    """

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
    """The alarm limits in force."""


def round_or_none(value: float, digits: int = 3) -> float | None:
    """`value` rounded, or None where it is undefined: JSON has no NaN."""
    return round(float(value), digits) if math.isfinite(value) else None
