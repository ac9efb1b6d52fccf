"""Blocks in; frames, events and alerts out. Nothing here opens a file or reads the clock."""

from eupnea.messages.bodies import AlarmKind, AlarmState, Alert, Event, EventType, Priority, Status
from eupnea.messages.kinds import Cause
from eupnea.monitor.monitor import Monitor
from eupnea.monitor.update import Update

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
