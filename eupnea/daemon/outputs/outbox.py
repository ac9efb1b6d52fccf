"""The messages that wait for one sink, so that nothing else has to."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import AsyncIterator

from eupnea.daemon.storage.journal_writer import DISK_ERRORS, JournalWriter
from eupnea.messages.envelope import Message

QUEUED_MESSAGES = 10_000
KEPT_IN_MEMORY = 500
"""Of a durable outbox; the journal has the rest."""

STATUS_DUE_S = 1.5
"""A status goes ahead of a backlog this often, since 3 s without one is an alarm."""


class Outbox:
    """A queue in memory that gives each message at most once. When full, it drops the oldest."""

    def __init__(self, size: int = QUEUED_MESSAGES) -> None:
        self.is_closed = False
        self._newest: deque[Message] = deque(maxlen=size)
        self._wake = asyncio.Event()

    def put(self, message: Message) -> None:
        """Queue a message, without waiting."""
        self._keep(message)
        self._wake.set()

    def close(self) -> None:
        """Have `messages` end once nothing waits."""
        self.is_closed = True
        self._wake.set()

    async def messages(self) -> AsyncIterator[Message]:
        """Give each message to send, as it comes. Call `delivered` before taking the next."""
        status_s = time.monotonic()
        while True:
            self._wake.clear()
            if message := await self._next(time.monotonic() - status_s > STATUS_DUE_S):
                status_s = time.monotonic() if message.kind == "status" else status_s
                yield message
            elif self.is_closed:
                return
            else:
                await self._wake.wait()

    def delivered(self, message: Message) -> None:
        """Note that the sink has passed `message` on."""

    def taken(self, message: Message) -> None:
        """Go on to the next message, as `delivered` does, but leave this one for a restart."""

    def _keep(self, message: Message) -> None:
        self._newest.append(message)

    async def _next(self, is_status_due: bool) -> Message | None:
        return self._newest.popleft() if self._newest else None


class DurableOutbox(Outbox):
    """Gives alerts and events in order, each until it is delivered, and each bed's latest status.

    The newest are in memory, so a failed disk stops nothing. Older ones, and those of earlier
    runs, are read from the journal at the cursor of `sink`. `bed` is None for all beds.
    """

    def __init__(self, sink: str, bed: str | None, writer: JournalWriter) -> None:
        super().__init__(KEPT_IN_MEMORY)
        self._sink, self._bed, self._writer = sink, bed, writer
        self._statuses: dict[str, Message] = {}
        self._from_journal: deque[Message] = deque()
        self._last_read: Message | None = None
        self._journal_has_older = True  # an earlier run may have left some
        writer.add_cursor(sink, bed)

    def delivered(self, message: Message) -> None:
        """Move the sink's cursor past `message`."""
        if message.kind != "status":
            self._writer.note_delivered(self._sink, message)
        self.taken(message)

    def taken(self, message: Message) -> None:
        """Drop `message` from memory, and leave the cursor where it is."""
        for waiting in self._from_journal, self._newest:
            if waiting and waiting[0].key == message.key:
                waiting.popleft()

    def _keep(self, message: Message) -> None:
        if message.kind == "status":
            self._statuses[message.topic] = message
        else:
            self._journal_has_older |= len(self._newest) == KEPT_IN_MEMORY
            self._newest.append(message)

    async def _next(self, is_status_due: bool) -> Message | None:
        if self._journal_has_older and not self._from_journal:
            self._journal_has_older = False  # before the wait, in which `put` may set it again
            try:
                with contextlib.suppress(*DISK_ERRORS):
                    page = await self._writer.waiting(self._sink, self._bed, self._last_read)
                    self._from_journal.extend(page)
            except asyncio.CancelledError:  # the sink failed meanwhile: read it at the next try
                self._journal_has_older = True
                raise
            if self._from_journal:
                self._last_read, self._journal_has_older = self._from_journal[-1], True
        oldest = next(iter(self._from_journal or self._newest), None)
        if self._statuses and (is_status_due or not oldest):
            return self._statuses.pop(next(iter(self._statuses)))
        return oldest
