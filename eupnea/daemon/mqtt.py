"""Publishes one bed on MQTT. Each bed has its own connection, because each needs a last will."""

import asyncio
import logging
from collections import deque
from typing import Any
from urllib.parse import unquote, urlsplit

import aiomqtt

from eupnea.monitor.messages import Message

log = logging.getLogger(__name__)

KEEP_ALIVE_S = 5
LONGEST_RETRY_S = 2.0
QUEUED_MESSAGES = 10_000


def mqtt_client(url: str, **options: Any) -> aiomqtt.Client:
    """A fresh client: one that has failed cannot be trusted to connect again."""
    parts = urlsplit(url)
    return aiomqtt.Client(
        parts.hostname or "",
        parts.port or 1883,
        username=parts.username and unquote(parts.username),
        password=parts.password and unquote(parts.password),
        keepalive=KEEP_ALIVE_S,
        timeout=KEEP_ALIVE_S,
        **options,
    )


def broker_name(url: str) -> str:
    """The address without any password, for logs."""
    return urlsplit(url).netloc.rpartition("@")[2]


class MqttPublisher:
    """Alerts and events wait for the broker, in order. Of the status, only the latest counts."""

    def __init__(self, url: str, bed: str) -> None:
        self._url = url
        self._bed = bed
        self._availability = f"eupnea/{bed}/availability"
        self._outbox: deque[Message] = deque()
        self._status: Message | None = None
        self._wake = asyncio.Event()
        self._closing = False
        self._connected: bool | None = None

    def publish(self, message: Message) -> None:
        if message.kind == "status":
            self._status = message
        elif len(self._outbox) < QUEUED_MESSAGES:
            self._outbox.append(message)
        self._wake.set()

    def close(self) -> None:
        """Have `run` send what waits, say `offline`, and return."""
        self._closing = True
        self._wake.set()

    async def run(self) -> None:
        retry_s = 0.1
        while not self._closing:
            try:
                await self._serve()
            except aiomqtt.MqttError as error:
                if self._connected is not False:
                    log.warning(
                        "%s: no MQTT broker at %s: %s", self._bed, broker_name(self._url), error
                    )
                    retry_s = 0.1
                self._connected = False
                await asyncio.sleep(retry_s)
                retry_s = min(2 * retry_s, LONGEST_RETRY_S)

    async def _serve(self) -> None:
        will = aiomqtt.Will(self._availability, "offline", qos=1, retain=True)
        async with mqtt_client(self._url, will=will) as client:
            await client.publish(self._availability, "online", qos=1, retain=True)
            log.info("%s: connected to the MQTT broker at %s", self._bed, broker_name(self._url))
            self._connected = True
            while self._outbox or self._status or not self._closing:
                if self._outbox:
                    await client.publish(self._outbox[0].topic, self._outbox[0].to_json(), qos=1)
                    self._outbox.popleft()
                elif status := self._status:
                    self._status = None
                    await client.publish(status.topic, status.to_json(), qos=1, retain=True)
                else:
                    self._wake.clear()
                    await self._wake.wait()
            # A clean disconnection sends no will.
            await client.publish(self._availability, "offline", qos=1, retain=True)
