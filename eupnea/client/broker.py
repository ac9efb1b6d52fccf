"""Connecting, subscribing and publishing to an MQTT broker, for daemon and clients."""

import asyncio
import contextlib
import functools
import socket
import ssl
import time
from collections.abc import AsyncIterator, Awaitable, Sequence
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

import aiomqtt
from aiomqtt import ProtocolVersion

from eupnea.config.network import MqttSettings
from eupnea.errors import ConfigError
from eupnea.messages.commands import Command

KEEP_ALIVE_S = 5
USUAL_ANSWER_S = 0.5
LONGEST_RETRY_S = 2.0
FIRST_FAILURE_CODE = 0x80
VERSION_CODES = 0x81, 0x82, 0x84, 0x85
"""Malformed packet, protocol error, unsupported version and invalid identifier: how a broker that
speaks only 3.1.1 may answer MQTT 5."""

STREAM_LEASE_S = 10.0
"""A daemon sends a bed's streams for this long after each request."""

_T = TypeVar("_T")
_known_to_speak_5: set[str] = set()


class RefusedError(aiomqtt.MqttError):
    """The broker says that this user may not publish or subscribe to a topic."""


class ClosedError(aiomqtt.MqttError):
    """The broker closed the connection instead of answering. It may do so to refuse."""


class SilentError(aiomqtt.MqttError):
    """The broker did not answer in time."""


class Backoff:
    """When to try again what was refused. The wait doubles from a quarter of `longest_s`."""

    def __init__(self, longest_s: float) -> None:
        self._longest_s = longest_s
        self._wait_s = self._due_s = 0.0

    @property
    def left_s(self) -> float:
        """The time until the next try; 0 if it is due."""
        return max(self._due_s - time.monotonic(), 0.0)

    def note_refusal(self) -> None:
        """Put the next try off."""
        self._wait_s = min(2 * self._wait_s or self._longest_s / 4, self._longest_s)
        self._due_s = time.monotonic() + self._wait_s


class Client(aiomqtt.Client):
    """An aiomqtt client that reports refusals, and whose task can always be cancelled.

    aiomqtt drops the broker's reason codes, and sits out its timeout on a closed connection.
    Before Python 3.12, its waits also lose a cancellation that comes together with the answer.
    """

    def __init__(self, hostname: str, port: int, protocol: ProtocolVersion, **options: Any) -> None:
        super().__init__(hostname, port, protocol=protocol, **options)
        self.protocol = protocol
        self._receipts: dict[int, asyncio.Future[Any]] = {}
        self._closed = self._loop.create_future()
        self._disconnected.add_done_callback(self._note_closed)

    async def deliver(self, topic: str, payload: str, *, retain: bool = False) -> None:
        """Publish at QoS 1, and wait for the broker's answer. A refusal raises `RefusedError`."""
        sent = self._client.publish(topic, payload, 1, retain)
        if sent.rc:
            raise ClosedError("the connection is closed")
        receipt = self._receipts[sent.mid] = self._loop.create_future()
        reason = await self._wait_for(receipt, None)
        if reason.is_failure:
            raise RefusedError(f"it refuses messages to {topic} ({reason})")

    async def ping(self) -> None:
        """Raise `MqttError` unless the broker still answers. No rule forbids unsubscribing."""
        await self.unsubscribe("eupnea/ping")

    def give_up(self) -> None:
        """End every wait for the broker, as if it had closed the connection."""
        self._note_closed()

    async def _wait_for(self, fut: Awaitable[_T], timeout: float | None) -> _T:  # noqa: ASYNC109
        answer = asyncio.ensure_future(fut)
        try:
            await asyncio.wait(
                [answer, self._closed],
                timeout=timeout or self.timeout,
                return_when=asyncio.FIRST_COMPLETED,
            )
            if answer.done():
                return answer.result()
        finally:
            if answer is not self._disconnected:
                answer.cancel()
        if self._closed.done():
            raise ClosedError("it closed the connection")
        raise SilentError("it does not answer")

    def _on_publish(
        self, client: Any, userdata: Any, mid: int, reason_code: Any, properties: Any
    ) -> None:
        super()._on_publish(client, userdata, mid, reason_code, properties)
        if (receipt := self._receipts.pop(mid, None)) and not receipt.done():
            receipt.set_result(reason_code)

    def _on_disconnect(self, *arguments: Any, **options: Any) -> None:
        if not self._connected.cancelled():
            super()._on_disconnect(*arguments, **options)
        self._note_closed()

    def _note_closed(self, disconnected: asyncio.Future[None] | None = None) -> None:
        if disconnected and not disconnected.cancelled():
            disconnected.exception()  # or asyncio logs that nobody looked at it
        if not self._closed.done():
            self._closed.set_result(None)

    async def __aexit__(self, *raised: Any) -> None:
        # An error in disconnecting must not take the place of a cancellation or a refusal.
        with contextlib.suppress(aiomqtt.MqttError):
            await super().__aexit__(*raised)


@contextlib.asynccontextmanager
async def mqtt_client(
    settings: MqttSettings, protocol: ProtocolVersion | None = None, **options: Any
) -> AsyncIterator[Client]:
    """Connect to the broker in `settings`, with any further aiomqtt `options`.

    Unless a `protocol` is given, it speaks MQTT 5, in which a broker says what it refuses, and
    3.1.1 to a broker that cannot.
    """
    async with contextlib.AsyncExitStack() as stack:
        try:
            client = _new_client(settings, protocol or ProtocolVersion.V5, options)
            watching = asyncio.create_task(_give_up_if_ignored(settings, client))
            try:
                await stack.enter_async_context(client)
            finally:
                watching.cancel()
        except aiomqtt.MqttError as error:
            if protocol or not _may_lack_5(settings, error):
                raise
            client = _new_client(settings, ProtocolVersion.V311, options)
            await stack.enter_async_context(client)
        if client.protocol is ProtocolVersion.V5:
            _known_to_speak_5.add(settings.url)
        yield client


async def _give_up_if_ignored(settings: MqttSettings, client: Client) -> None:
    """End the wait of an MQTT 5 `client` once the broker has answered a later one in 3.1.1.

    Some 3.1.1 brokers misread a login in MQTT 5 and never answer. A slow one answers in turn.
    """

    async def answers_3_1_1() -> bool:
        with contextlib.suppress(aiomqtt.MqttError):
            async with _new_client(settings, ProtocolVersion.V311, {}):
                return True
        return False

    if client.protocol is ProtocolVersion.V5 and settings.url not in _known_to_speak_5:
        await asyncio.sleep(USUAL_ANSWER_S)
        if await asyncio.shield(answers_3_1_1()):  # so that it always disconnects
            await asyncio.sleep(USUAL_ANSWER_S)
            client.give_up()


def _may_lack_5(settings: MqttSettings, error: aiomqtt.MqttError) -> bool:
    """Whether a failure to connect may mean that the broker speaks only 3.1.1."""
    if isinstance(error, aiomqtt.MqttCodeError):
        return getattr(error.rc, "value", None) in VERSION_CODES
    if isinstance(error, SilentError):  # one that only hangs must not lose its reason codes
        return settings.url not in _known_to_speak_5
    return isinstance(error, ClosedError)


def _new_client(
    settings: MqttSettings, protocol: ProtocolVersion, options: dict[str, Any]
) -> Client:
    url = urlsplit(settings.url)
    return Client(
        url.hostname or "",
        url.port or (8883 if settings.uses_tls else 1883),
        protocol,
        username=settings.username,
        password=settings.password.get_secret_value() if settings.password else None,
        tls_context=tls_context(settings),
        keepalive=KEEP_ALIVE_S,
        timeout=KEEP_ALIVE_S,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        **options,
    )


async def subscribe(client: Client, topics: Sequence[tuple[str, int]]) -> None:
    """Subscribe to `topics`, each with its QoS. Unlike aiomqtt, raise if the broker refuses."""
    codes = [getattr(code, "value", code) for code in await client.subscribe(list(topics))]
    answers = zip(topics, codes, strict=False)
    if refused := [topic for (topic, _), code in answers if code >= FIRST_FAILURE_CODE]:
        raise RefusedError(f"it refuses a subscription to {', '.join(refused)}")


def stream_topic(bed: str, kind: str) -> str:
    """The topic of a bed's `waveforms`, its `features`, or a `request` for them.

    It lies outside `eupnea/`, so that subscribers to all of that never get a stream.
    """
    return f"eupnea-stream/{bed}/{kind}"


async def send_command(settings: MqttSettings, command: Command) -> None:
    """Publish `command` on its bed's topic.

    It has a connection of its own, since a broker may close that to refuse the command.
    """
    topic = f"eupnea/{command.bed}/{command.command}"
    async with mqtt_client(settings) as client:
        try:
            await client.deliver(topic, command.model_dump_json(exclude={"command", "bed"}))
        except ClosedError:
            raise RefusedError(f"it closed the connection at a message to {topic}") from None


def tls_context(settings: MqttSettings) -> ssl.SSLContext | None:
    """The TLS context for an mqtts:// broker, else None. A bad file raises `ConfigError`."""
    files = settings.ca_file, settings.cert_file, settings.key_file
    return _load_certificates(*files) if settings.uses_tls else None


@functools.cache
def _load_certificates(ca: Path | None, cert: Path | None, key: Path | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca)
        if cert:
            context.load_cert_chain(cert, key, password="")
    except OSError as error:
        files = " or ".join(str(path) for path in (ca, cert, key) if path)
        raise ConfigError(f"mqtt: cannot use {files}: {error.strerror}") from error
    return context
