"""Sends waveforms and features on ZeroMQ and MQTT, while someone asks for them.

They share no socket and no queue with the alerts, and the oldest are dropped when a link is slow.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Mapping

import aiomqtt

from eupnea.client.broker import (
    STREAM_LEASE_S,
    Backoff,
    Client,
    mqtt_client,
    stream_topic,
    subscribe,
)
from eupnea.config.network import MqttSettings
from eupnea.daemon.outputs.mqtt_session import LONGEST_WAIT_S
from eupnea.daemon.outputs.outbox import Outbox
from eupnea.daemon.outputs.sink import Sink, in_background
from eupnea.daemon.outputs.zeromq import ZmqServer
from eupnea.daemon.streams import BedStreams, Receiver
from eupnea.messages.streams import STREAMS

log = logging.getLogger(__name__)

LOOK_EVERY_S = 0.1
QUEUED_PER_BED = 12
"""About two seconds' worth."""

RETRY_S = 5.0
STABLE_S = 10.0
"""A connection that ends sooner than this is taken for refused."""


async def _follow_demand(
    beds: Mapping[str, BedStreams], wanted: Callable[[], set[tuple[str, str]]], receive: Receiver
) -> None:
    """Keep `receive` subscribed to the streams that are `wanted`, as (bed, kind), for ever."""
    subscribed: set[tuple[str, str]] = set()
    with contextlib.ExitStack() as subscriptions:
        while True:
            if (now_wanted := wanted()) != subscribed:
                subscriptions.close()
                subscribed = now_wanted
                for bed, kind in subscribed:
                    subscriptions.enter_context(beds[bed].subscribed(receive, [kind]))
            await asyncio.sleep(LOOK_EVERY_S)


class ZmqStreamSink(Sink):
    """Publishes each stream that has a subscriber on the streams' socket of `server`."""

    name = "zeromq streams"
    failure = "ZeroMQ sends no waveforms or features"

    def __init__(self, server: ZmqServer, beds: Mapping[str, BedStreams]) -> None:
        self._server, self._beds = server, beds

    def connect(self) -> contextlib.AbstractAsyncContextManager[None]:
        """Stream while the context is open."""
        return in_background(_follow_demand(self._beds, self._wanted, self._server.stream))

    def _wanted(self) -> set[tuple[str, str]]:
        prefixes = self._server.stream_prefixes()
        return {
            (bed, kind)
            for bed in self._beds
            for kind in STREAMS
            if f"eupnea/{bed}/{kind}".encode().startswith(prefixes)
        }


class MqttStreamSink(Sink):
    """Publishes the streams of every bed that was asked for lately, or always if so set.

    A broker that refuses them is a fault only then: otherwise whoever asked is the one to see it.
    """

    name = "mqtt streams"
    failure = "MQTT carries no waveforms or features"

    def __init__(self, settings: MqttSettings, beds: Mapping[str, BedStreams]) -> None:
        self._settings, self._beds = settings, beds
        self._is_always_on = settings.streams == "always"
        self._until_s: dict[str, float] = {}

    def connect(self) -> contextlib.AbstractAsyncContextManager[None]:
        """Stream while the context is open."""
        return in_background(self._keep_connected())

    async def _keep_connected(self) -> None:
        backoff = Backoff(LONGEST_WAIT_S)
        while True:
            client, started_s = None, time.monotonic()
            try:
                async with mqtt_client(self._settings) as client:
                    await self._stream(client)
            except* aiomqtt.MqttError as errors:
                # An outage is for the beds' own connections to report.
                if client and time.monotonic() - started_s < STABLE_S:
                    log.info("%s: %s", self.failure, errors.exceptions[0])
                    self.fault = self.failure if self._is_always_on else None
                    backoff.note_refusal()
                else:
                    backoff = Backoff(LONGEST_WAIT_S)
            await asyncio.sleep(backoff.left_s or RETRY_S)

    async def _stream(self, client: Client) -> None:
        outbox = Outbox(QUEUED_PER_BED * len(self._beds))
        if not self._is_always_on:
            await subscribe(client, [(stream_topic(bed, "request"), 0) for bed in self._beds])
        async with (
            in_background(self._take_requests(client)),
            in_background(_follow_demand(self._beds, self._wanted, outbox.put)),
        ):
            # One at a time, each confirmed, so that nothing piles up on a link that alerts use.
            async for message in outbox.messages():
                topic = stream_topic(message.body["bed"], message.kind)
                await client.deliver(topic, message.to_json())
                self.fault = None

    async def _take_requests(self, client: Client) -> None:
        async for request in client.messages:
            self._until_s[request.topic.value.split("/")[1]] = time.monotonic() + STREAM_LEASE_S

    def _wanted(self) -> set[tuple[str, str]]:
        now_s = time.monotonic()
        beds = (
            bed for bed in self._beds if self._is_always_on or self._until_s.get(bed, 0) > now_s
        )
        return {(bed, kind) for bed in beds for kind in STREAMS}
