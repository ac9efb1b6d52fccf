"""Publishes a bed's messages to an MQTT broker, and takes commands from there."""

import asyncio
import contextlib
import logging
import math
import socket
import time
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable
from functools import partial

import aiomqtt

from eupnea.client.broker import Client, subscribe, tls_context
from eupnea.client.connection import parse_message, silences_whole_bed
from eupnea.config.network import MqttSettings
from eupnea.daemon.outputs.home_assistant import discovery
from eupnea.daemon.outputs.mqtt_session import Permission, Session
from eupnea.daemon.outputs.outbox import KEPT_IN_MEMORY
from eupnea.daemon.outputs.sink import Sink, UndeliveredError, in_background
from eupnea.errors import EupneaError
from eupnea.messages.bodies import Priority
from eupnea.messages.commands import ARGUMENTS, Command, from_text
from eupnea.messages.envelope import Message

log = logging.getLogger(__name__)

SET_UP_WITHIN_S = 2.0
"""How long alerts wait for subscriptions and the like, after connecting."""

REST_S = 0.25
NAMESAKE_GONE_S = 5.0
"""Another daemon's bed of the same name has gone after this long without a status."""

ALERTS = Permission("alerts", is_urgent=True)
EVENTS = Permission("events")
STATUSES = Permission("the status")
AVAILABILITY = Permission("the availability")
DISCOVERY = Permission("Home Assistant discovery (allow it, or set discovery = false)")


class MqttSink(Sink):
    """One bed's connection to the broker. Each bed has its own, because each needs a last will.

    Only alerts and statuses are sent in turn. The rest are chores, which are done in the
    background and tried again for as long as the broker refuses them.
    """

    name = "mqtt"
    is_durable = True
    grace_s = 30.0
    timeout_s = 60.0  # the client gives each step up sooner, and cleans up after itself
    bed: str

    def __init__(
        self, settings: MqttSettings, bed: str, run: str, execute: Callable[[Command], object]
    ) -> None:
        tls_context(settings)  # a bad certificate is a bad setting, not an outage
        self._settings, self.bed, self._run, self._execute = settings, bed, run, execute
        self.failure = f"No MQTT broker at {settings.broker}: remote alerts are delayed"
        # A broker ends an older connection of the same name. That rids us of a dead one of our
        # own, but must never hit another daemon.
        self._session = Session(settings, bed, f"eupnea-{socket.gethostname()}-{bed}-{run}")
        self._availability, self._status = f"eupnea/{bed}/availability", f"eupnea/{bed}/status"
        self._will = aiomqtt.Will(self._availability, "offline", qos=1, retain=True)
        self._birth = f"{settings.discovery_prefix}/status"
        """Home Assistant says `online` here when it starts."""
        self._chores: deque[Callable[[], Awaitable[bool]]] = deque()
        self._refused_events: deque[Message] = deque(maxlen=KEPT_IN_MEMORY)
        self._namesake_heard_s = deque([-math.inf] * 2, maxlen=2)

    @contextlib.asynccontextmanager
    async def connect(self) -> AsyncIterator[None]:
        """Connect, take commands, and show the bed as `online` until the context is left."""
        async with self._session.connect(self._will):
            log.info("%s: connected to the MQTT broker at %s", self.bed, self._settings.broker)
            self._plan_set_up()
            is_set_up = asyncio.Event()
            try:
                async with in_background(self._listen()), in_background(self._do_chores(is_set_up)):
                    with contextlib.suppress(TimeoutError):
                        async with asyncio.timeout(SET_UP_WITHIN_S):
                            await is_set_up.wait()
                    yield
            finally:
                # Even after a crash the client disconnects cleanly, and that sends no will.
                if AVAILABILITY not in self._session.refused:
                    with contextlib.suppress(aiomqtt.MqttError):
                        await self._session.client.publish(
                            self._availability, "offline", 1, retain=True, timeout=1
                        )

    async def send(self, message: Message) -> None:
        """Publish a message, and wait for the broker to confirm it. A status is retained.

        A refused alert stays undelivered. A refused event is put aside, so that alerts get past.
        """
        if message.kind == "status":
            await self._publish(STATUSES, message)
        elif message.kind == "event":
            if self._refused_events or not await self._publish(EVENTS, message):
                self._refused_events.append(message)
                self._plan(self._send_refused_events)
        elif not await self._publish(ALERTS, message):
            await asyncio.sleep(REST_S)
            raise UndeliveredError

    async def _publish(self, permission: Permission, message: Message) -> bool:
        payload, retain = message.to_json(), message.kind == "status"
        return await self._session.attempt(
            permission, lambda client: client.deliver(message.topic, payload, retain=retain)
        )

    def _plan(self, *chores: Callable[[], Awaitable[bool]]) -> None:
        self._chores += [chore for chore in chores if chore not in self._chores]

    def _plan_set_up(self) -> None:
        self._chores.clear()
        for verb in ARGUMENTS:
            self._plan(partial(self._subscribe, f"eupnea/{self.bed}/{verb}", is_needed=True))
        heard = [self._status, self._availability] + [self._birth] * self._settings.discovery
        self._plan(*(partial(self._subscribe, topic, is_needed=False) for topic in heard))
        self._plan(self._say_online, self._describe, self._send_refused_events)

    async def _do_chores(self, is_set_up: asyncio.Event) -> None:
        while True:
            for _ in range(len(self._chores)):
                chore = self._chores.popleft()
                if not await chore():
                    self._plan(chore)
            is_set_up.set()
            self._update_fault()
            await asyncio.sleep(REST_S)

    async def _subscribe(self, topic: str, *, is_needed: bool) -> bool:
        permission = Permission(f"a subscription to {topic}", is_needed=is_needed)
        topics = [(topic, 0 if topic == self._status else 1)]
        return await self._session.attempt(
            permission, partial(subscribe, topics=topics), lasts=True
        )

    async def _say_online(self) -> bool:
        async def say(client: Client) -> None:
            if not self._session.has_will:  # `online` would then outlast a crash
                await self._session.on_spare(Client.ping, self._will)
                raise ConnectionResetError("the broker now takes a last will")
            await client.deliver(self._availability, "online", retain=True)

        return await self._session.attempt(AVAILABILITY, say)

    async def _describe(self) -> bool:
        async def describe(client: Client) -> None:
            for topic, payload in discovery(self.bed, self._settings.discovery_prefix).items():
                await client.deliver(topic, payload, retain=True)

        return not self._settings.discovery or await self._session.attempt(DISCOVERY, describe)

    async def _send_refused_events(self) -> bool:
        events = self._refused_events
        while events and await self._publish(EVENTS, events[0]):
            events.popleft()
        return not events

    @property
    def _has_namesake(self) -> bool:
        """One status is not enough: it may be the last of the run before this one."""
        return time.monotonic() - self._namesake_heard_s[0] < NAMESAKE_GONE_S

    def _update_fault(self) -> None:
        refused = sorted(self._session.refused, key=lambda permission: not permission.is_urgent)
        words = ", ".join(permission.words for permission in refused if permission.is_needed)
        self.fault = f"The MQTT broker refuses {words}" if words else None
        self.priority = Priority.LOW
        if self._has_namesake:
            self.fault = f"Another monitor on this broker is also called {self.bed}: rename one"
            self.priority = Priority.MEDIUM

    async def _listen(self) -> None:
        async for message in self._session.client.messages:
            topic, payload = message.topic.value, message.payload
            if message.retain:  # an old press would silence every later alarm
                continue
            if topic == self._birth:
                if payload == b"online":
                    self._plan(self._say_online, self._describe)
            elif topic == self._availability:
                if payload == b"offline":  # the last will of a namesake, or of an earlier run
                    self._plan(self._say_online)
            elif topic == self._status:
                status = parse_message(topic, payload)
                if status and status.body.get("run", self._run) != self._run:
                    self._namesake_heard_s.append(time.monotonic())
            else:
                self._take_command(topic.rpartition("/")[2], payload)

    def _take_command(self, verb: str, payload: bytes) -> None:
        try:
            command = from_text(self.bed, verb, payload)
            if self._has_namesake and silences_whole_bed(command):
                raise EupneaError("it may be meant for the other bed of this name")
            self._execute(command)
        except EupneaError as error:
            log.warning("%s: ignored a command: %s", self.bed, error)
