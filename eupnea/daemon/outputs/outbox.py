"""What one bed has yet to get to the MQTT broker, oldest first."""

import contextlib
from collections import deque

from eupnea.daemon.storage.journal_writer import DISK_ERRORS, JournalWriter
from eupnea.messages.envelope import Message

KEPT_IN_MEMORY = 500


class Outbox:
    """The newest messages are in memory, so a failed disk stops nothing; the journal has all."""

    def __init__(self, bed: str, writer: JournalWriter) -> None:
        self._bed = bed
        self._writer = writer
        self._newest: deque[Message] = deque(maxlen=KEPT_IN_MEMORY)
        self._from_journal: deque[Message] = deque()
        self._last_read: Message | None = None
        self._journal_has_older = True  # an earlier run may have left some

    def put(self, message: Message) -> None:
        self._journal_has_older |= len(self._newest) == KEPT_IN_MEMORY
        self._newest.append(message)

    async def oldest(self) -> Message | None:
        """It stays the oldest until it is `delivered`."""
        if self._journal_has_older and not self._from_journal:
            self._journal_has_older = False  # before the wait, in which `put` may set it again
            with contextlib.suppress(*DISK_ERRORS):
                self._from_journal.extend(await self._writer.waiting(self._bed, self._last_read))
            if self._from_journal:
                self._last_read, self._journal_has_older = self._from_journal[-1], True
        return next(iter(self._from_journal or self._newest), None)

    def delivered(self, message: Message) -> None:
        self._writer.note_delivered(message)
        for waiting in self._from_journal, self._newest:
            if waiting and waiting[0].key == message.key:
                waiting.popleft()
