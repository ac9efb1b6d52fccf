"""Journals each alert and event before it is published, unless the disk fails or stalls."""

import asyncio
import contextlib
import logging
import queue
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from eupnea.daemon.storage.handover import Checkpoint
from eupnea.daemon.storage.journal import DamagedError, Journal, error_code, is_damage
from eupnea.messages.envelope import Message

log = logging.getLogger(__name__)

T = TypeVar("T")

HOLD_S = 0.5
"""The longest that an alert waits for the disk."""

LULL_S = 0.2
"""The journal is flushed once it has been idle for this long."""

STALL_S = 3.0
"""A disk that takes longer is a fault."""

UNSAVED_MESSAGES = 10_000
QUEUED_JOBS = 1000
NO_ANSWER = "the disk does not answer"
DISK_ERRORS = (OSError, sqlite3.Error)
"""What a failed or stalled disk raises: `TimeoutError` is an `OSError`."""


class JournalWriter:
    """Writes alerts and events to the journal from a worker thread, so detection never waits.

    It hands each message to `publish` once it is stored, or after `HOLD_S`. `on_fault` is given
    the reason why nothing can be stored, and None once that has passed. Call it in the event loop.
    """

    def __init__(
        self,
        journal: Journal,
        publish: Callable[[Message], None],
        on_fault: Callable[[str | None], None],
    ) -> None:
        self._journal, self._publish, self._on_fault = journal, publish, on_fault
        self._sinks: dict[str | None, list[str]] = {}
        self._unpublished: list[Message] = []
        self._unsaved: deque[Message] = deque(maxlen=UNSAVED_MESSAGES)
        self._delivered: deque[tuple[str, Message]] = deque(maxlen=UNSAVED_MESSAGES)
        self._commands: deque[dict[str, Any]] = deque(maxlen=UNSAVED_MESSAGES)
        self._checkpoints: dict[str, Checkpoint] = {}
        self._saving: asyncio.Task[None] | None = None
        self._saving_since_s = 0.0
        self._fault: str | None = None
        self._wake = asyncio.Event()
        self._closing = False
        self._jobs: queue.Queue[tuple[Callable[[Journal], Any], Future[Any]] | None] = queue.Queue()
        # Not an executor: those are waited for at exit, and a dead disk never answers.
        self._thread = threading.Thread(target=self._work, name="journal", daemon=True)

    def start(self) -> None:
        """Start the thread that uses the disk."""
        self._thread.start()

    def put(self, message: Message) -> None:
        """Queue a message. A status is not stored, but stays behind the alerts that it lists."""
        self._unpublished.append(message)
        if message.kind != "status":
            self._unsaved.append(message)
        self._wake.set()

    def put_checkpoint(self, bed: str, checkpoint: Checkpoint) -> None:
        """Queue a checkpoint, for one transaction with the messages put just before it."""
        self._checkpoints[bed] = checkpoint
        self._wake.set()

    def put_command(self, command: dict[str, Any]) -> None:
        """Queue the record of a command that was carried out. It is stored, but not published."""
        self._commands.append(command)
        self._wake.set()

    def add_cursor(self, sink: str, bed: str | None) -> None:
        """Have the new messages of `bed`, or with None of every bed, wait for `sink`."""
        self._sinks.setdefault(bed, []).append(sink)

    def note_delivered(self, sink: str, message: Message) -> None:
        """Move the cursor of `sink` past `message`, at the next write."""
        self._delivered.append((sink, message))

    async def waiting(self, sink: str, bed: str | None, after: Message | None) -> list[Message]:
        """The next page of published messages that `sink` has not had, even on a full disk."""
        delivered = {message.key for name, message in self._delivered if name == sink}
        unsaved = [
            m for m in self._unsaved if bed in (None, m.body["bed"]) and m.key not in delivered
        ]
        page = await self.ask(lambda journal: journal.waiting(sink, bed, after, delivered))
        unpublished = {message.key for message in self._unpublished}
        return [message for message in page or unsaved if message.key not in unpublished]

    async def ask(self, job: Callable[[Journal], T]) -> T:
        """Run `job` in the journal's thread. Raises one of DISK_ERRORS if it fails or stalls."""
        try:
            async with asyncio.timeout(STALL_S):  # `wait_for` can swallow a cancellation
                return await self._submit(job)
        except DISK_ERRORS as error:
            self._report(_cause(error))
            raise

    async def run(self) -> None:
        """Store and then publish what is put, until `drain`."""
        while self._unpublished or not self._closing:
            await self._wake.wait()
            self._wake.clear()
            count = len(self._unpublished)
            await self._save_briefly()
            batch, self._unpublished = self._unpublished[:count], self._unpublished[count:]
            for message in batch:
                self._publish(message)

    def drain(self) -> None:
        """Have `run` return once all that was put is published."""
        self._closing = True
        self._wake.set()

    async def close(self) -> None:
        """Try once more to store what is left, then close the journal and end the thread."""
        await self._save_briefly()
        with contextlib.suppress(*DISK_ERRORS):
            await self.ask(Journal.close)
        self._jobs.put(None)

    async def _save_briefly(self) -> None:
        if self._saving and not self._saving.done():
            if time.monotonic() - self._saving_since_s > STALL_S:
                self._report(NO_ANSWER)
        elif self._unsaved or self._delivered or self._checkpoints or self._commands:
            self._saving = asyncio.create_task(self._save())
            await asyncio.sleep(0)  # the disk's time starts once the thread has the job
            self._saving_since_s = time.monotonic()
            await asyncio.wait([self._saving], timeout=HOLD_S)

    async def _save(self) -> None:
        unsaved, delivered = list(self._unsaved), list(self._delivered)
        checkpoints, commands = dict(self._checkpoints), list(self._commands)

        def job(journal: Journal) -> None:
            journal.write(unsaved, self._sinks, checkpoints)
            journal.mark_delivered(delivered)
            if commands:  # last, so that a job that is tried again stores none twice
                journal.write_commands(commands)

        try:
            await self._submit(job)
        except Exception as error:  # whatever the cause, it must be an alarm and not a silence
            self._report(_cause(error))
            return
        _drop_saved(self._unsaved, unsaved)
        _drop_saved(self._delivered, delivered)
        _drop_saved(self._commands, commands)
        self._checkpoints = {
            bed: newest
            for bed, newest in self._checkpoints.items()
            if newest is not checkpoints.get(bed)
        }
        if unsaved:
            self._report(None)

    def _report(self, cause: str | None) -> None:
        if bool(cause) != bool(self._fault):
            self._fault = cause
            log.warning("%s: %s", self._journal.path, cause or "it can be written again")
            self._on_fault(cause and f"Alerts are not being saved: {cause}")

    def _submit(self, job: Callable[[Journal], T]) -> asyncio.Future[T]:
        if self._jobs.qsize() > QUEUED_JOBS:
            raise TimeoutError(NO_ANSWER)
        future: Future[T] = Future()
        self._jobs.put((job, future))
        return asyncio.wrap_future(future)

    def _work(self) -> None:
        unsynced = False
        while True:
            try:
                # Flushing waits for a lull, so that it holds up no alert.
                item = self._jobs.get(timeout=LULL_S if unsynced else None)
            except queue.Empty:
                with contextlib.suppress(Exception):  # the next write tells
                    self._journal.sync()
                unsynced = False
                continue
            if item is None:
                return
            job, future = item
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(job(self._journal))
                    unsynced = True
                except Exception as error:
                    if error_code(error) == sqlite3.SQLITE_READONLY:
                        self._journal.close()  # or it would stay read-only once the file is not
                    future.set_exception(self._set_aside(error) if is_damage(error) else error)

    def _set_aside(self, damage: Exception) -> Exception:
        try:
            return DamagedError(
                f"the journal was damaged; it is now {self._journal.set_aside().name}"
            )
        except DISK_ERRORS:
            return damage


def _drop_saved(waiting: deque[T], saved: list[T]) -> None:
    """Remove `saved` from the front of `waiting`, which may have grown or overflowed since."""
    identities = set(map(id, saved))
    while waiting and id(waiting[0]) in identities:
        waiting.popleft()


def _cause(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error) or NO_ANSWER
