"""Blocks in; frames, events and alerts out. Nothing here opens a file or reads the clock."""

from eupnea.monitor.alarms.kinds import Cause
from eupnea.monitor.monitor import Monitor
from eupnea.monitor.outputs import (
    AlarmKind,
    AlarmState,
    Alert,
    Event,
    EventType,
    Priority,
    Status,
    Update,
)

__all__ = [
    "AlarmKind",
    "AlarmState",
    "Alert",
    "Cause",
    "Event",
    "EventType",
    "Monitor",
    "Priority",
    "Status",
    "Update",
]
