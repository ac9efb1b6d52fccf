"""A bed's traces for a ward's page: asked for over MQTT, for as long as someone looks."""

import asyncio
import time
from collections import deque
from typing import Any

import aiomqtt
from pydantic import ValidationError

from eupnea.client.broker import (
    STREAM_LEASE_S,
    Backoff,
    Client,
    mqtt_client,
    stream_topic,
    subscribe,
)
from eupnea.config.network import MqttSettings
from eupnea.daemon.web.board import Board
from eupnea.messages.streams import STREAMS, Features, Waveforms

QUEUED_MESSAGES = 100
LONGEST_WAIT_S = 20.0
STALE_S = 4.0
"""Without a message for this long, the traces are hidden: a still line would look like an apnea."""


class TraceRelay:
    """One browser's traces of a `bed` on `board`, in the form that a `TraceCursor` gives.

    It has a connection of its own, so it can neither delay the ward's alerts nor get them cut off.
    """

    def __init__(self, settings: MqttSettings, board: Board, bed: str) -> None:
        self._settings, self._board, self._bed = settings, board, bed
        self._traces: deque[dict[str, Any]] = deque(maxlen=QUEUED_MESSAGES)
        self._frames: deque[dict[str, float | None]] = deque(maxlen=QUEUED_MESSAGES)
        self._channels: list[dict[str, Any]] = []
        """The latest traces, each emptied and moved to its end."""
        self._started_s, self._heard_s = time.monotonic(), -STALE_S
        self._trouble: str | None = None

    async def run(self) -> None:
        """Ask for the streams and take them, until cancelled."""
        backoff = Backoff(LONGEST_WAIT_S)
        while True:
            try:
                async with (
                    mqtt_client(
                        self._settings, max_queued_incoming_messages=QUEUED_MESSAGES
                    ) as client,
                    asyncio.TaskGroup() as tasks,
                ):
                    await subscribe(client, [(stream_topic(self._bed, k), 0) for k in STREAMS])
                    tasks.create_task(self._keep_asking(client))
                    async for message in client.messages:
                        if not message.retain:
                            self._take(message)
            except* aiomqtt.MqttError as errors:
                self._trouble = str(errors.exceptions[0])
            backoff.note_refusal()
            await asyncio.sleep(backoff.left_s)

    def read(self) -> dict[str, Any]:
        """The `traces` and `trend` that have come since the last call, or else `no_traces`: why."""
        traces, frames = list(self._traces), list(self._frames)
        self._traces.clear()
        self._frames.clear()
        if why := self._why_none():
            return {"no_traces": why}
        names = {"time_s"}.union(*frames)
        trend = {name: [frame.get(name) for frame in frames] for name in names}
        return {"traces": traces or self._channels, "trend": trend}

    def _why_none(self) -> str | None:
        bed, now_s = self._board.beds[self._bed], time.monotonic()
        if bed.is_shared:
            return "No traces: two monitors have this name, so they could be either patient's."
        if now_s - self._heard_s < STALE_S:
            return None
        if not bed.online:
            return "No traces: the bed is offline."
        if self._trouble:
            return f"No traces, because of the broker: {self._trouble}."
        if now_s - self._started_s < STALE_S:
            return "Asking the bed for its traces…"
        return (
            "No traces come from this bed. The broker must allow eupnea-stream/#, and the daemon"
            ' must be up to date and not have streams = "never" under [mqtt].'
        )

    async def _keep_asking(self, client: Client) -> None:
        while True:
            await client.deliver(stream_topic(self._bed, "request"), "")
            self._trouble = None
            await asyncio.sleep(STREAM_LEASE_S / 4)

    def _take(self, message: aiomqtt.Message) -> None:
        try:
            if message.topic.value.endswith("/features"):
                frame = Features.model_validate_json(message.payload)
                self._frames.append(frame.features | {"time_s": frame.elapsed_s})
            else:
                waveforms = Waveforms.model_validate_json(message.payload)
                traces = waveforms.model_dump(mode="json")["traces"]
                self._traces += traces
                self._channels = [
                    trace | {"first": trace["first"] + len(trace["samples"]), "samples": []}
                    for trace in traces
                ]
            self._heard_s = time.monotonic()
        except ValidationError:
            self._board.skipped += 1
