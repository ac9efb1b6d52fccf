"""The sink that tells one target of alarms, and goes on until someone acknowledges them."""

import asyncio
import logging
import math
import time
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from datetime import UTC, datetime
from functools import partial

from eupnea.daemon.outputs.notify.agenda import FAULT_PREFIX, Agenda, Alarm
from eupnea.daemon.outputs.notify.target import Notification, Target
from eupnea.daemon.outputs.notify.wording import notification
from eupnea.daemon.outputs.sink import Sink, in_background
from eupnea.messages.bodies import Priority
from eupnea.messages.envelope import Message

log = logging.getLogger(__name__)

POLL_S = 0.2
"""Alarms that come within this time share a notification."""
BURST = 5
PACE_S = 5.0
"""After a burst, the time between notifications, unless one is more urgent than the last."""
FIRST_RETRY_S = 1.0
LONGEST_RETRY_S = 30.0
FAILURES_FOR_A_FAULT = 2

RECOVERED = Notification("eupnea", "Notifications failed, and now arrive again.", Priority.LOW)
"""Tries a failed target when no alarm is left to try it with."""


class NotifySink(Sink):
    """Sends `target` what its agenda has due. `note_delivered` moves a sink's journal cursor."""

    priority = Priority.MEDIUM
    is_durable = moves_own_cursor = True

    def __init__(
        self, target: Target, run: str, note_delivered: Callable[[str, Message], None]
    ) -> None:
        self.name = f"{FAULT_PREFIX}{target.number}"
        self.failure = f"Notifications do not reach {target.label}"
        self._target = target
        lowest, after_s = Priority(target.settings.priority), target.settings.after_s
        self._agenda = Agenda(self.name, lowest, after_s, run, partial(note_delivered, self.name))
        self._failures = 0
        self._retry_at_s = self._paced_until_s = -math.inf
        self._retry_s = FIRST_RETRY_S
        self._tried: set[tuple[str, Priority]] = set()
        self._last_priority = Priority.LOW

    def connect(self) -> AbstractAsyncContextManager[None]:
        """Keep notifying while the context is open."""
        return in_background(self._notify())

    async def send(self, message: Message) -> None:
        """Put a message on the agenda, without waiting for the service."""
        self._agenda.take(message, time.monotonic(), datetime.now(UTC))

    async def _notify(self) -> None:
        while True:
            await asyncio.sleep(POLL_S)
            alarms = self._agenda.due(time.monotonic())
            if alarms or self.fault:
                words = notification(alarms, datetime.now(UTC)) if alarms else RECOVERED
                if self._may_send(alarms, words.priority):
                    await self._try(alarms, words)

    def _may_send(self, alarms: list[Alarm], priority: Priority) -> bool:
        now_s = time.monotonic()
        if priority.rank > self._last_priority.rank:
            return True
        has_untried = not _open(alarms) <= self._tried
        return now_s >= self._paced_until_s and (has_untried or now_s >= self._retry_at_s)

    async def _try(self, alarms: list[Alarm], words: Notification) -> None:
        self._tried, self._last_priority = _open(alarms), words.priority
        now_s = time.monotonic()
        rested_s = now_s - (BURST - 1) * PACE_S  # quiet time earns a burst, but only one
        self._paced_until_s = min(max(self._paced_until_s, rested_s), now_s) + PACE_S
        reason = await self._target.send(words)
        now_s = time.monotonic()
        if reason is None:
            self._agenda.note_told(alarms, now_s)
            log.info("notified %s: %s", self._target.label, words.body.replace("\n", " "))
            self.fault, self._failures = None, 0
            self._retry_at_s, self._retry_s = 0.0, FIRST_RETRY_S
            return
        self._retry_at_s = now_s + self._retry_s
        self._retry_s = min(2 * self._retry_s, LONGEST_RETRY_S)
        # Or two unsteady targets could go on telling each other of their faults.
        self._failures += not all(alarm.is_about_a_target for alarm in alarms)
        if self._failures >= FAILURES_FOR_A_FAULT:
            self.fault = f"{self.failure}: {reason}"


def _open(alarms: list[Alarm]) -> set[tuple[str, Priority]]:
    return {(alarm.id, alarm.priority) for alarm in alarms if alarm.phase.is_open}
