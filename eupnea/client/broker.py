"""Connecting, subscribing and sending commands to an MQTT broker, for daemon and clients."""

import asyncio
import contextlib
import functools
import socket
import ssl
from collections.abc import Awaitable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

import aiomqtt

from eupnea.config.network import MqttSettings
from eupnea.errors import ConfigError
from eupnea.messages.commands import Command

KEEP_ALIVE_S = 5
LONGEST_RETRY_S = 2.0
REFUSED = 0x80
"""The one failure that a SUBACK can hold in MQTT 3.1.1."""

_T = TypeVar("_T")


class RefusedError(aiomqtt.MqttError):
    """The broker does not let this user subscribe to a topic."""


class _Client(aiomqtt.Client):
    """An aiomqtt client whose task can always be cancelled.

    Before Python 3.12, aiomqtt's waits lose a cancellation that comes together with the broker's
    answer. And in any version, an error in disconnecting takes the cancellation's place.
    """

    async def _wait_for(self, fut: Awaitable[_T], timeout: float | None) -> _T:  # noqa: ASYNC109
        with _keeping_cancellation():
            return await super()._wait_for(fut, timeout)

    async def __aexit__(self, *raised: Any) -> None:
        try:
            await super().__aexit__(*raised)
        except aiomqtt.MqttError:
            if not isinstance(raised[1], asyncio.CancelledError):
                raise


@contextlib.contextmanager
def _keeping_cancellation() -> Iterator[None]:
    """Raise `CancelledError` if the task was cancelled within the context, however that ends."""
    task = asyncio.current_task()
    requests = task.cancelling() if task else 0
    try:
        yield
    finally:
        if task and task.cancelling() > requests:
            raise asyncio.CancelledError


def mqtt_client(settings: MqttSettings, **options: Any) -> aiomqtt.Client:
    """A new, unconnected client for `settings`, with any further aiomqtt `options`.

    Make one for each attempt: a client that has failed cannot be trusted to connect again.
    """
    url = urlsplit(settings.url)
    return _Client(
        url.hostname or "",
        url.port or (8883 if settings.uses_tls else 1883),
        username=settings.username,
        password=settings.password.get_secret_value() if settings.password else None,
        tls_context=tls_context(settings),
        keepalive=KEEP_ALIVE_S,
        timeout=KEEP_ALIVE_S,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        **options,
    )


async def subscribe(client: aiomqtt.Client, topics: Sequence[tuple[str, int]]) -> None:
    """Subscribe to `topics`, each with its QoS. Unlike aiomqtt, raise if the broker refuses."""
    codes = await client.subscribe(list(topics))
    refused = [topic for (topic, _), code in zip(topics, codes, strict=False) if code == REFUSED]
    if refused:
        raise RefusedError(f"it refuses a subscription to {', '.join(refused)}")


async def send_command(client: aiomqtt.Client, command: Command) -> None:
    """Publish `command` on its bed's topic, at QoS 1."""
    arguments = command.model_dump_json(exclude={"command", "bed"})
    await client.publish(f"eupnea/{command.bed}/{command.command}", arguments, qos=1)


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
