"""`/api/stream`: the published messages, over a WebSocket."""

import asyncio
import contextlib
import json
import time
from collections import deque
from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING

from aiohttp import WSCloseCode, WSMsgType, web

from eupnea.daemon.web.refusals import check_bed, refusal
from eupnea.messages.envelope import Message
from eupnea.messages.streams import STREAMS

if TYPE_CHECKING:
    from eupnea.daemon.streams import BedStreams

PUBLISHED = "alert", "event", "status"
MOST_READERS = 50
QUEUED_MESSAGES = 2000
"""A reader for whom more alerts and events wait is disconnected, so that it knows of its loss."""

QUEUED_STREAM_MESSAGES = 20
"""For each bed and reader. The oldest waveforms and features make way."""

PING_EVERY_S = 1.0
BEHIND_S = 3.0
"""A reader that has yet to reach a ping of this age gets no waveforms or features."""

GONE_S = 60.0
"""One that is this far behind is disconnected."""


class Backlog:
    """What waits for one reader: alerts, events and each bed's latest status, then the streams."""

    def __init__(self, beds: Collection[str], kinds: Collection[str]) -> None:
        self.has_overflowed = False
        self.wake = asyncio.Event()
        self._beds, self._kinds = beds, kinds
        self._published: dict[object, Message] = {}
        self._streamed: deque[Message] = deque(maxlen=QUEUED_STREAM_MESSAGES * len(beds))

    def put(self, message: Message) -> None:
        """Queue a message, if the reader asked for it."""
        if message.kind not in self._kinds or message.body["bed"] not in self._beds:
            return
        if message.kind in STREAMS:
            self._streamed.append(message)
        elif len(self._published) >= QUEUED_MESSAGES + len(self._beds):
            self.has_overflowed = True
        else:
            key = message.topic if message.kind == "status" else object()
            self._published.pop(key, None)  # a new status stays behind the alerts that it lists
            self._published[key] = message
        self.wake.set()

    def take(self, *, is_behind: bool) -> Message | None:
        """The next message to send. While the reader `is_behind`, the streams are dropped."""
        if is_behind:
            self._streamed.clear()
        if self._published:
            return self._published.pop(next(iter(self._published)))
        return self._streamed.popleft() if self._streamed else None


class MessageStream:
    """Gives each reader its own backlog, so that a slow one delays nobody else.

    `sources` has each bed's streams. They are left out while `is_busy` says so.
    """

    def __init__(self, sources: Mapping[str, "BedStreams"], is_busy: Callable[[], bool]) -> None:
        self._sources, self._is_busy = sources, is_busy
        self._backlogs: set[Backlog] = set()

    def put(self, message: Message) -> None:
        """Pass a published message on to the readers. It never waits."""
        for backlog in self._backlogs:
            backlog.put(message)

    async def serve(self, request: web.Request) -> web.WebSocketResponse:
        """Send the `topics` of each `bed` that the query names, until the reader goes."""
        named = request.query.getall("bed", self._sources)
        beds = {check_bed(name, self._sources) for name in named}
        kinds = set(",".join(request.query.getall("topics", PUBLISHED)).split(","))
        if not kinds <= {*PUBLISHED, *STREAMS}:
            raise refusal(web.HTTPBadRequest, f"topics can hold {', '.join(PUBLISHED + STREAMS)}")
        if len(self._backlogs) >= MOST_READERS:
            raise refusal(web.HTTPServiceUnavailable, f"{MOST_READERS} readers are connected")
        socket = web.WebSocketResponse(
            compress=False, max_msg_size=1024, autoping=False, timeout=GONE_S
        )
        if not socket.can_prepare(request).ok:
            raise refusal(web.HTTPBadRequest, "this route is a WebSocket")
        backlog = Backlog(beds, kinds)
        with contextlib.ExitStack() as subscriptions:
            self._backlogs.add(backlog)  # first, so that all is sent that follows the handshake
            subscriptions.callback(self._backlogs.discard, backlog)
            for bed in beds:
                streams = kinds.intersection(STREAMS)
                subscriptions.enter_context(self._sources[bed].subscribed(backlog.put, streams))
            await socket.prepare(request)
            await _Reader(socket, backlog, self._is_busy).serve()
        if socket.close_code == WSCloseCode.ABNORMAL_CLOSURE and request.transport:
            request.transport.abort()  # or it would stay open for data that nobody reads
        return socket


class _Reader:
    """One connection. Its pongs tell how far it has read: the network's buffers hide that."""

    def __init__(
        self, socket: web.WebSocketResponse, backlog: Backlog, is_busy: Callable[[], bool]
    ) -> None:
        self._socket, self._backlog, self._is_busy = socket, backlog, is_busy
        self._read_until_s = time.monotonic()

    async def serve(self) -> None:
        tasks = [asyncio.create_task(job) for job in (self._listen(), self._send())]
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()
        await asyncio.wait(tasks)  # while one still listens, `close` would not wait for the reader
        with contextlib.suppress(OSError):
            async with asyncio.timeout(GONE_S):
                reason = b"too slow: read /alerts and /events for what was missed"
                await self._socket.close(code=WSCloseCode.TRY_AGAIN_LATER, message=reason)

    async def _listen(self) -> None:
        with contextlib.suppress(OSError):
            async for frame in self._socket:
                if frame.type is WSMsgType.PING:
                    await self._socket.pong(frame.data)
                elif frame.type is WSMsgType.PONG:
                    with contextlib.suppress(ValueError):  # it answers no ping of ours
                        self._read_until_s = float(frame.data)

    async def _send(self) -> None:
        """Send until the reader is gone, or has lost a message."""
        backlog, pinged_s = self._backlog, 0.0
        with contextlib.suppress(OSError):
            while not backlog.has_overflowed and (lag_s := self._lag_s) < GONE_S:
                backlog.wake.clear()
                async with asyncio.timeout(GONE_S):
                    if time.monotonic() - pinged_s >= PING_EVERY_S:
                        pinged_s = time.monotonic()
                        await self._socket.ping(repr(pinged_s).encode())
                    if message := backlog.take(is_behind=lag_s > BEHIND_S or self._is_busy()):
                        frame = {"topic": message.topic, "body": message.body}
                        await self._socket.send_str(json.dumps(frame))
                        await asyncio.sleep(0)  # a send that need not wait never yields to the beds
                        continue
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(PING_EVERY_S):
                        await backlog.wake.wait()

    @property
    def _lag_s(self) -> float:
        return time.monotonic() - self._read_until_s
