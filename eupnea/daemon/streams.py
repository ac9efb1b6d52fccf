"""The one source of a bed's waveform and feature messages, for every transport."""

import contextlib
import logging
from collections import deque
from collections.abc import Callable, Collection, Iterator
from datetime import UTC, datetime
from typing import Any

from eupnea.daemon.web.traces import TraceBuffer, TraceCursor, as_json
from eupnea.messages.bodies import Output
from eupnea.messages.envelope import Message, MessageBuilder
from eupnea.messages.streams import STREAMS, Features, Waveforms
from eupnea.signals import Table

log = logging.getLogger(__name__)

SEND_EVERY_S = 0.2
LONGEST_S = 4
"""The most signal that goes out at a time. Of more, as in a sped-up replay, the newest is sent."""

Receiver = Callable[[Message], None]


class BedStreams:
    """Makes a bed's `waveforms` and `features` messages, but only while someone subscribes."""

    def __init__(self, traces: TraceBuffer, builder: MessageBuilder) -> None:
        self._traces, self._builder = traces, builder
        self._receivers: dict[str, list[Receiver]] = {kind: [] for kind in STREAMS}
        self._cursor: TraceCursor | None = None
        self._frames: deque[Any] = deque(maxlen=LONGEST_S)
        self._sent_s = 0.0

    @contextlib.contextmanager
    def subscribed(self, receive: Receiver, kinds: Collection[str] = STREAMS) -> Iterator[None]:
        """Give `receive` each message of these `kinds` while the context is open.

        It is called in the event loop, so it must never wait.
        """
        for kind in kinds:
            self._receivers[kind].append(receive)
        try:
            yield
        finally:
            for kind in kinds:
                self._receivers[kind].remove(receive)

    def push(self, frames: Table) -> None:
        """Keep the monitor's newest frames for the next `send`."""
        if self._receivers["features"]:
            self._frames.extend(frames[-LONGEST_S:].copy())

    def send(self, now_s: float, elapsed_s: float) -> None:
        """Send what is new, if `SEND_EVERY_S` have passed on the clock that shows `now_s`."""
        if now_s - self._sent_s < SEND_EVERY_S:
            return
        self._sent_s = now_s
        if self._receivers["waveforms"]:
            self._cursor = self._cursor or self._traces.cursor()
            traces = self._cursor.traces(LONGEST_S)
            if any(trace["samples"] for trace in traces):
                self._send(Waveforms.model_validate({"elapsed_s": elapsed_s, "traces": traces}))
        else:
            self._cursor = None
        while self._frames:
            frame = self._frames.popleft()
            values = dict(zip(frame.dtype.names, as_json(frame), strict=True))
            self._send(Features(elapsed_s=values.pop("time_s") or 0, features=values))

    def _send(self, output: Output) -> None:
        message = self._builder.stamp(output, datetime.now(UTC))
        for receive in list(self._receivers[message.kind]):
            try:
                receive(message)
            except Exception:  # a trace is never worth stopping detection for
                log.exception("%s was not sent", message.topic)
