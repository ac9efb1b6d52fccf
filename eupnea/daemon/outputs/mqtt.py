"""One bed on MQTT. Each bed has its own connection, because each needs a last will."""

import asyncio
import contextlib
import logging
import socket
import time
from collections.abc import Callable

import aiomqtt

from eupnea.client.broker import LONGEST_RETRY_S, RefusedError, mqtt_client, subscribe, tls_context
from eupnea.config.network import MqttSettings
from eupnea.daemon.outputs.home_assistant import discovery
from eupnea.daemon.outputs.outbox import Outbox
from eupnea.errors import EupneaError
from eupnea.messages.commands import ARGUMENTS, Command, from_text
from eupnea.messages.envelope import Message

log = logging.getLogger(__name__)

OUTAGE_ALARM_S = 30.0


class MqttLink:
    """Alerts and events wait for the broker, in order. Of the status, only the latest counts."""

    def __init__(
        self, settings: MqttSettings, bed: str, outbox: Outbox, execute: Callable[[Command], object]
    ) -> None:
        tls_context(settings)  # a bad certificate is a bad setting, not an outage
        self._settings = settings
        self._bed = bed
        self._outbox = outbox
        self._execute = execute
        self._availability = f"eupnea/{bed}/availability"
        self._birth = f"{settings.discovery_prefix}/status"
        """Home Assistant says `online` here when it starts."""
        self._introduce = False
        self._status: Message | None = None
        self._wake = asyncio.Event()
        self._closing = False
        self._down_since_s: float | None = None

    @property
    def fault(self) -> str | None:
        """What to tell the bedside once the broker has been away for long."""
        if self._down_since_s is None or time.monotonic() - self._down_since_s < OUTAGE_ALARM_S:
            return None
        return f"No MQTT broker at {self._settings.broker}: remote alerts are delayed"

    def publish(self, message: Message) -> None:
        if message.kind == "status":
            self._status = message
        else:
            self._outbox.put(message)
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
            except* Exception as errors:  # whatever the cause, detection must go on
                if self._down_since_s is None:
                    broker, cause = self._settings.broker, errors.exceptions[0]
                    log.warning("%s: no MQTT broker at %s: %s", self._bed, broker, cause)
                    self._down_since_s, retry_s = time.monotonic(), 0.1
                await asyncio.sleep(retry_s)
                retry_s = min(2 * retry_s, LONGEST_RETRY_S)

    async def _serve(self) -> None:
        will = aiomqtt.Will(self._availability, "offline", qos=1, retain=True)
        # Under a lasting name, a dead connection is ended at once and its will cannot come late.
        name = f"eupnea-{socket.gethostname()}-{self._bed}"
        async with mqtt_client(self._settings, will=will, identifier=name) as client:
            topics = [f"eupnea/{self._bed}/{verb}" for verb in ARGUMENTS]
            topics += [self._birth] if self._settings.discovery else []
            try:
                await subscribe(client, [(topic, 1) for topic in topics])
            except RefusedError as error:  # alerts must go out all the same
                log.warning("%s: the MQTT broker takes alerts, but %s", self._bed, error)
            await client.publish(self._availability, "online", qos=1, retain=True)
            self._introduce = self._settings.discovery
            log.info("%s: connected to the MQTT broker at %s", self._bed, self._settings.broker)
            self._down_since_s = None
            try:
                async with asyncio.TaskGroup() as tasks:
                    listening = tasks.create_task(self._listen(client))
                    await self._send(client)
                    listening.cancel()
            finally:
                # Even after a crash the client disconnects cleanly, and that sends no will.
                with contextlib.suppress(aiomqtt.MqttError):
                    await client.publish(self._availability, "offline", 1, retain=True, timeout=1)

    async def _send(self, client: aiomqtt.Client) -> None:
        status_sent_s = time.monotonic()
        while True:
            self._wake.clear()
            message, status = await self._outbox.oldest(), self._status
            if status and (not message or time.monotonic() - status_sent_s > 1.5):
                self._status, status_sent_s = None, time.monotonic()
                await client.publish(status.topic, status.to_json(), qos=1, retain=True)
            elif message:
                await client.publish(message.topic, message.to_json(), qos=1)
                self._outbox.delivered(message)
            elif self._closing:
                return
            elif self._introduce:
                self._introduce = False
                await self._describe(client)
            else:
                await self._wake.wait()

    async def _describe(self, client: aiomqtt.Client) -> None:
        # At QoS 0, a broker that forbids these topics cannot hold an alert up.
        for topic, payload in discovery(self._bed, self._settings.discovery_prefix).items():
            await client.publish(topic, payload, retain=True)

    async def _listen(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            if message.retain:  # an old press would silence every later alarm
                continue
            if message.topic.value == self._birth:
                if message.payload == b"online":
                    await client.publish(self._availability, "online", qos=1, retain=True)
                    self._introduce = True
                    self._wake.set()
                continue
            try:
                verb = message.topic.value.rpartition("/")[2]
                self._execute(from_text(self._bed, verb, message.payload))
            except EupneaError as error:
                log.warning("%s: ignored a command: %s", self._bed, error)
