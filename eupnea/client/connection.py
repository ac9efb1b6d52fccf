"""Talks to daemons from another process, over ZeroMQ or MQTT."""

import asyncio
import contextlib
import json
import logging
from collections.abc import AsyncGenerator, Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import aiomqtt
import zmq
import zmq.asyncio

from eupnea.client.broker import LONGEST_RETRY_S, RefusedError, mqtt_client, send_command, subscribe
from eupnea.config import Settings
from eupnea.config.network import MqttSettings
from eupnea.config.validation import validate
from eupnea.errors import ConfigError, EupneaError
from eupnea.messages.commands import Acknowledge, Command, Missed, Pause, Standby
from eupnea.messages.envelope import Message

log = logging.getLogger(__name__)

ANSWER_S = 4.0


class NoAnswerError(EupneaError):
    """No daemon was heard at an address."""


@dataclass(frozen=True)
class ZmqClient:
    """Hears and asks one daemon over ZeroMQ.

    `address` is where the daemon publishes. For CURVE, `server_key` is its public key and
    `secret_key` our own.
    """

    address: str
    server_key: str | None = None
    secret_key: str | None = field(default=None, repr=False)

    @staticmethod
    def of_daemon(settings: Settings) -> "ZmqClient":
        """A client for this machine's daemon that runs on `settings`, which trusts its own key."""
        address = settings.zmq.publish.replace("//*:", "//127.0.0.1:")
        if not settings.zmq.secret_key:
            return ZmqClient(address)
        secret_key = settings.zmq.secret_key.get_secret_value()
        return ZmqClient(address, zmq.curve_public(secret_key.encode()).decode(), secret_key)

    async def messages(self, *, status_now: bool = False) -> AsyncGenerator[Message]:
        """Every alert, event and status, for ever. `status_now` asks for a status at once."""
        with self._connected(zmq.SUB, self.address) as subscriber:
            subscriber.subscribe("eupnea/")
            if status_now:
                subscriber.subscribe("status-now")
            while True:
                topic, *body = await subscriber.recv_multipart()
                if message := parse_message(topic.decode(errors="replace"), b"".join(body)):
                    yield message

    async def ask(self, request: Command | Missed) -> dict[str, Any]:
        """Send `request` and return the reply. A refusal or silence raises `EupneaError`.

        It first asks for a status, which names the address that takes requests.
        """
        try:
            async with asyncio.timeout(2 * ANSWER_S):
                async with contextlib.aclosing(self.messages(status_now=True)) as messages:
                    status = await _next_status(messages, None)
                if not isinstance(request, Missed) and not _is_current(status):
                    request = request.model_copy(update={"by": None})  # it would refuse that
                control = status["control"]
                if control.startswith("tcp:") and self.address.startswith("tcp:"):
                    # The daemon may not know the name that we reach it by.
                    control = f"{self.address.rpartition(':')[0]}:{control.rpartition(':')[2]}"
                with self._connected(zmq.REQ, control) as socket:
                    await socket.send_string(request.model_dump_json())
                    reply: dict[str, Any] = json.loads(await socket.recv())
        except TimeoutError:
            raise NoAnswerError(
                f"no daemon answers at {self.address}: is it running, and are the keys right?"
            ) from None
        if "error" in reply:
            raise EupneaError(reply["error"])
        return reply

    @contextlib.contextmanager
    def _connected(self, kind: int, address: str) -> Iterator[zmq.asyncio.Socket]:
        with zmq.asyncio.Context() as context, context.socket(kind) as socket:
            socket.linger, socket.ipv6 = 0, address.startswith("tcp://[")
            # Without heartbeats, a connection to a host that lost power is never made again.
            socket.heartbeat_ivl, socket.heartbeat_timeout = 2000, 5000
            try:
                if self.server_key and self.secret_key:
                    socket.curve_serverkey = self.server_key.encode()
                    socket.curve_secretkey = self.secret_key.encode()
                    socket.curve_publickey = zmq.curve_public(self.secret_key.encode())
                socket.connect(address)
            except zmq.ZMQError as error:
                cause = zmq.strerror(error.errno or 0)
                raise ConfigError(f"cannot connect to {address}: {cause}") from error
            yield socket


@dataclass(frozen=True)
class MqttClient:
    """Hears and commands the beds on an MQTT broker."""

    settings: MqttSettings

    async def messages(self) -> AsyncGenerator[Message]:
        """Every alert, event and status, for ever."""
        topics = [(f"eupnea/+/{kind}", 1) for kind in ("alert", "event", "status")]
        warned = False
        while True:
            try:
                async with mqtt_client(self.settings) as client:
                    await subscribe(client, topics)
                    warned = False
                    async for received in client.messages:
                        # A retained status may be days old; a live daemon sends another soon.
                        message = parse_message(received.topic.value, received.payload)
                        if message and not received.retain:
                            yield message
            except aiomqtt.MqttError as error:
                if not warned:
                    log.warning("no MQTT broker at %s: %s", self.settings.broker, error)
                warned = True
                await asyncio.sleep(LONGEST_RETRY_S)

    async def ask(self, request: Command) -> dict[str, Any]:
        """Send `request`, and return the first status to show its effect: MQTT has no replies."""
        if request.bed is None:
            raise EupneaError("name the bed with --bed: a broker can carry many")
        trouble = f"the bed {request.bed!r} is not heard through {self.settings.broker}"
        try:
            async with contextlib.aclosing(self.messages()) as messages:
                before = await _next_status(messages, request.bed)
                return {
                    "status": await self.command(request, before, _statuses(messages, request.bed))
                }
        except TimeoutError:
            raise NoAnswerError(trouble) from None

    async def command(
        self, command: Command, before: dict[str, Any], statuses: AsyncGenerator[dict[str, Any]]
    ) -> dict[str, Any]:
        """Send `command`, and return the first of its bed's `statuses` to show the effect.

        `before` is the bed's present status. A refusal, or no effect, raises `EupneaError`.
        """
        shows_effect, broker = _effect_of(command, before), self.settings.broker
        disobeyed = f"the bed {command.bed!r} did not obey"
        try:
            for each in [command] if _is_current(before) else _in_first_form(command, before):
                await send_command(self.settings, each)
            # In MQTT 3.1.1 a broker confirms even what its rules make it drop.
            async with contextlib.aclosing(statuses), asyncio.timeout(ANSWER_S):
                while not shows_effect(status := await anext(statuses)):
                    pass
                return status
        except RefusedError as error:
            raise EupneaError(f"{disobeyed}, because of the broker: {error}") from None
        except aiomqtt.MqttError as error:
            raise NoAnswerError(f"no MQTT broker at {broker}: {error}") from None
        except TimeoutError:
            raise NoAnswerError(f"{disobeyed}: may this user send it commands?") from None


def connect(address: str) -> ZmqClient | MqttClient:
    """A client for a `tcp://`, `ipc://`, `mqtt://` or `mqtts://` address."""
    scheme = address.partition("://")[0]
    if scheme in ("tcp", "ipc"):
        return ZmqClient(address)
    if scheme in ("mqtt", "mqtts"):
        return MqttClient(validate(MqttSettings, {"url": address}, Path()))
    raise ConfigError("the address must look like tcp://HOST:PORT, ipc://PATH or mqtt://HOST:PORT")


async def _statuses(
    messages: AsyncGenerator[Message], bed: str | None
) -> AsyncGenerator[dict[str, Any]]:
    async for message in messages:
        if message.kind == "status" and bed in (None, message.body.get("bed")):
            yield message.body


async def _next_status(messages: AsyncGenerator[Message], bed: str | None) -> dict[str, Any]:
    async with asyncio.timeout(ANSWER_S), contextlib.aclosing(_statuses(messages, bed)) as statuses:
        return await anext(statuses)


def _effect_of(command: Command, before: dict[str, Any]) -> Callable[[dict[str, Any]], bool]:
    """A test of whether a status shows the effect of `command`. An unknown alarm is refused."""
    if isinstance(command, Pause):
        asked_s = command.duration_s
        return lambda status: 0 < status["paused_s"] <= asked_s or status["paused_s"] == asked_s
    if isinstance(command, Standby):
        return lambda status: status.get("standby") is command.on
    meant = _alarms_meant(command, before)

    def is_settled(alarm: dict[str, Any]) -> bool:
        # One that has got worse since is rightly left alone.
        is_as_meant: bool = meant.get(alarm["id"]) == alarm["priority"]
        return alarm["state"] == "acknowledged" or not is_as_meant

    return lambda status: all(map(is_settled, status["alarms"] + status["latched"]))


def _alarms_meant(command: Acknowledge, status: dict[str, Any]) -> dict[str, str]:
    """The priority of each alarm in `status` that `command` acknowledges, by id."""
    alarms = {alarm["id"]: alarm["priority"] for alarm in status["alarms"] + status["latched"]}
    if command.shown is not None:
        return dict(alarms.items() & command.shown.items())
    if command.id is None:
        return alarms
    if command.id not in alarms:
        raise EupneaError(f"no alarm with the id {command.id!r} is active")
    return {command.id: alarms[command.id]}


def silences_whole_bed(command: Command) -> bool:
    """Whether `command` would silence alarms that it does not name, such as a namesake's."""
    if isinstance(command, Acknowledge):
        return command.id is None and command.shown is None
    return command.duration_s > 0 if isinstance(command, Pause) else command.on


def _is_current(status: dict[str, Any]) -> bool:
    """Whether a bed's daemon is later than the first release, which reported no limits."""
    return bool(status.get("limits"))


def _in_first_form(command: Command, status: dict[str, Any]) -> list[Command]:
    """`command` for a daemon of the first release, which refuses `by` and `shown`."""
    if isinstance(command, Acknowledge) and command.shown is not None:
        return [Acknowledge(bed=command.bed, id=id_) for id_ in _alarms_meant(command, status)]
    return [command.model_copy(update={"by": None})]


def parse_message(topic: str, payload: bytes) -> Message | None:
    """The message in a received `payload`, or None if that is no JSON object."""
    try:
        body = json.loads(payload)
    except (ValueError, RecursionError):
        return None
    return Message(topic, body) if isinstance(body, dict) else None
