"""Publishes a bed's messages to an MQTT broker, and takes commands from there."""

import contextlib
import logging
import socket
from collections.abc import AsyncIterator, Callable

import aiomqtt

from eupnea.client.broker import RefusedError, mqtt_client, subscribe, tls_context
from eupnea.config.network import MqttSettings
from eupnea.daemon.outputs.home_assistant import discovery
from eupnea.daemon.outputs.sink import Sink, in_background
from eupnea.errors import EupneaError
from eupnea.messages.commands import ARGUMENTS, Command, from_text
from eupnea.messages.envelope import Message

log = logging.getLogger(__name__)


class MqttSink(Sink):
    """One bed's connection to the broker. Each bed has its own, because each needs a last will."""

    name = "mqtt"
    is_durable = True
    grace_s = 30.0
    timeout_s = 60.0  # the client gives each step up sooner, and cleans up after itself
    bed: str

    def __init__(
        self, settings: MqttSettings, bed: str, execute: Callable[[Command], object]
    ) -> None:
        tls_context(settings)  # a bad certificate is a bad setting, not an outage
        self._settings, self.bed, self._execute = settings, bed, execute
        self.failure = f"No MQTT broker at {settings.broker}: remote alerts are delayed"
        self._availability = f"eupnea/{bed}/availability"
        self._birth = f"{settings.discovery_prefix}/status"
        """Home Assistant says `online` here when it starts."""
        self._is_discovery_due = False

    @contextlib.asynccontextmanager
    async def connect(self) -> AsyncIterator[None]:
        """Connect, take commands, and show the bed as `online` until the context is left."""
        will = aiomqtt.Will(self._availability, "offline", qos=1, retain=True)
        # Under a lasting name, a dead connection is ended at once and its will cannot come late.
        name = f"eupnea-{socket.gethostname()}-{self.bed}"
        self._client = mqtt_client(self._settings, will=will, identifier=name)
        async with self._client as client:
            topics = [f"eupnea/{self.bed}/{verb}" for verb in ARGUMENTS]
            topics += [self._birth] if self._settings.discovery else []
            try:
                await subscribe(client, [(topic, 1) for topic in topics])
            except RefusedError as error:  # alerts must go out all the same
                log.warning("%s: the MQTT broker takes alerts, but %s", self.bed, error)
            await self._say_online()
            log.info("%s: connected to the MQTT broker at %s", self.bed, self._settings.broker)
            try:
                async with in_background(self._listen()):
                    yield
            finally:
                # Even after a crash the client disconnects cleanly, and that sends no will.
                with contextlib.suppress(aiomqtt.MqttError):
                    await client.publish(self._availability, "offline", 1, retain=True, timeout=1)

    async def send(self, message: Message) -> None:
        """Publish a message, and wait for the broker to confirm it. A status is retained."""
        is_status = message.kind == "status"
        await self._client.publish(message.topic, message.to_json(), qos=1, retain=is_status)
        if is_status and self._is_discovery_due:
            self._is_discovery_due = False
            # At QoS 0, a broker that forbids these topics cannot hold an alert up.
            for topic, payload in discovery(self.bed, self._settings.discovery_prefix).items():
                await self._client.publish(topic, payload, retain=True)

    async def _say_online(self) -> None:
        await self._client.publish(self._availability, "online", qos=1, retain=True)
        self._is_discovery_due = self._settings.discovery

    async def _listen(self) -> None:
        async for message in self._client.messages:
            if message.retain:  # an old press would silence every later alarm
                continue
            if message.topic.value == self._birth:
                if message.payload == b"online":
                    await self._say_online()
                continue
            try:
                verb = message.topic.value.rpartition("/")[2]
                self._execute(from_text(self.bed, verb, message.payload))
            except EupneaError as error:
                log.warning("%s: ignored a command: %s", self.bed, error)
