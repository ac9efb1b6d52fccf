"""What every output of the daemon is, and the runner that keeps its failures to itself."""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncIterator, Coroutine
from typing import Any, Protocol

from eupnea.daemon.outputs.outbox import Outbox
from eupnea.messages.bodies import Priority
from eupnea.messages.envelope import Message

log = logging.getLogger(__name__)

FIRST_RETRY_S = 0.1
LONGEST_RETRY_S = 2.0
PROVEN_S = 2.0
"""A sink that still delivers this long after it connected has recovered."""


class UndeliveredError(Exception):
    """Raised by `send`: the connection works, but this message did not pass.

    A durable outbox gives the message again, with statuses in between.
    """


class Sink(Protocol):
    """An output: it is connected, given messages one at a time, and connected again if it fails.

    Subclass it to get the defaults. A sink lives in the event loop, so a call that can block
    belongs in a thread. It shows a failure by raising; `SinkRunner` does the rest.
    """

    name: str
    """The `sensor` of its `system_fault`, and the name of its cursor in the journal."""
    failure: str
    """What the bedside is told while it fails. It must hold no secret, nor must what it raises."""
    priority: Priority = Priority.LOW
    """Of its `system_fault`."""
    fault: str | None = None
    """Set by a sink that retries by itself, while something is wrong."""
    bed: str | None = None
    """The one bed that it serves. None for all."""
    is_durable: bool = False
    """Whether alerts and events wait for it in the journal, through outages and restarts."""
    moves_own_cursor: bool = False
    """Whether, being durable, it delivers after `send` has returned, and tells the journal."""
    grace_s: float = 0.0
    """How long it may fail before that is a `system_fault`."""
    timeout_s: float = 10.0
    """After this long in connecting, or in one `send`, it counts as hung and is cancelled."""

    def connect(self) -> contextlib.AbstractAsyncContextManager[object]:
        """Give the context within which `send` works. It is entered anew after each failure."""
        return contextlib.nullcontext()

    async def send(self, message: Message) -> None:
        """Pass a message on. It counts as delivered once this returns."""
        return

    def close(self) -> None:
        """Release what the constructor took, such as a port."""
        return


@contextlib.asynccontextmanager
async def in_background(job: Coroutine[Any, Any, None]) -> AsyncIterator[None]:
    """Run an endless `job` while the context is open. If it ends in any way, the context fails."""

    async def watch() -> None:
        await asyncio.wait([task])
        raise RuntimeError("its task has ended")

    async with asyncio.TaskGroup() as tasks:
        task, watching = tasks.create_task(job), tasks.create_task(watch())
        yield
        watching.cancel()
        task.cancel()


class SinkRunner:
    """Feeds one sink from its outbox, and starts it again whenever it throws, hangs or dies."""

    def __init__(self, sink: Sink, outbox: Outbox) -> None:
        self.sink, self.outbox = sink, outbox
        self._failing_since_s: float | None = None

    @property
    def fault(self) -> str | None:
        """The message of the sink's `system_fault`, or None while all is well."""
        since_s = self._failing_since_s
        if since_s is not None and time.monotonic() - since_s >= self.sink.grace_s:
            return self.sink.failure
        return self.sink.fault

    async def run(self) -> None:
        """Deliver until the outbox is closed and empty, or is closed while the sink fails."""
        retry_s, runner = FIRST_RETRY_S, asyncio.current_task()
        while True:
            try:
                # In a task of its own, a cancellation inside the sink can be told from ours.
                await asyncio.create_task(self._deliver())
                return
            except (Exception, asyncio.CancelledError) as error:
                if self.outbox.is_closed or (runner and runner.cancelling()):
                    return
                if self._failing_since_s is None:
                    self._failing_since_s, retry_s = time.monotonic(), FIRST_RETRY_S
                    log.warning("%s: %s: %r", self.sink.bed or "all beds", self.sink.failure, error)
            await asyncio.sleep(retry_s)
            retry_s = min(2 * retry_s, LONGEST_RETRY_S)

    async def _deliver(self) -> None:
        done = self.outbox.taken if self.sink.moves_own_cursor else self.outbox.delivered
        async with asyncio.timeout(self.sink.timeout_s) as connecting, self.sink.connect():
            connecting.reschedule(None)
            connected_s = time.monotonic()
            async for message in self.outbox.messages():
                started_s = time.monotonic()
                with contextlib.suppress(UndeliveredError):
                    async with asyncio.timeout(self.sink.timeout_s):
                        await self.sink.send(message)
                    done(message)
                if started_s - connected_s >= PROVEN_S:
                    self._failing_since_s = None
