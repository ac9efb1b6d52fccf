"""Blocks in; frames, events and alerts out. Nothing here opens a file or reads the clock."""

from eupnea.messages.bodies import AlarmKind, AlarmState, Alert, Event, EventType, Priority, Status
from eupnea.messages.kinds import Cause
from eupnea.monitor.features.stage import FRAME
from eupnea.monitor.indirect.features import INDIRECT_FEATURES
from eupnea.monitor.monitor import Monitor
from eupnea.monitor.update import Update

__all__ = [
    "FRAME",
    "INDIRECT_FEATURES",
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
