"""The daemon's ZeroMQ sockets: one publishes, one answers requests, and one may stream."""

import asyncio
import contextlib
import json
import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any

import zmq
import zmq.asyncio
from zmq.auth.thread import ThreadAuthenticator

from eupnea.config.network import ZmqSettings
from eupnea.daemon.outputs.sink import Sink, in_background
from eupnea.errors import ConfigError, EupneaError
from eupnea.messages.commands import LONGEST_REQUEST, Command, Missed, parse_request
from eupnea.messages.envelope import Message

QUEUED_MESSAGES = 1000
"""For each bed and subscriber. One that stops reading loses what comes after, as `seq` shows."""

QUEUED_STREAM_MESSAGES = 50
"""The same for waveforms and features, which are worth little once they are old."""

STATUS_NOW = b"\x01status-now"
"""The subscription by which a command asks for a status, to learn the control address at once."""

POLL_S = 0.05

Handler = Callable[[Command | Missed], Awaitable[dict[str, Any]]]


class _KnownClients:
    def __init__(self, public_keys: list[str]) -> None:
        self._public_keys = {key.encode() for key in public_keys}

    def callback(self, _domain: str, key: bytes) -> bool:
        return key in self._public_keys


class ZmqServer:
    """Binds the sockets. With a secret key, they admit only the listed clients."""

    def __init__(self, settings: ZmqSettings, bed_count: int) -> None:
        self._context = zmq.Context()
        self._secret_key = settings.secret_key
        self._authenticator = None
        if settings.secret_key:
            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.start()
            own_key = zmq.curve_public(settings.secret_key.get_secret_value().encode()).decode()
            clients = _KnownClients([own_key, *settings.client_keys])
            self._authenticator.configure_curve_callback("*", clients)
        self._publisher = self._context.socket(zmq.XPUB)
        self._publisher.xpub_verbose = True
        self._publisher.sndhwm = QUEUED_MESSAGES * min(bed_count, 20)
        self._control = self._context.socket(zmq.ROUTER)
        self._control.sndhwm = 10
        self._async_control = zmq.asyncio.Socket.from_socket(self._control)
        # A subscriber has one queue a socket, so a shared one would let streams crowd out alerts.
        self._streamer = self._context.socket(zmq.XPUB)
        self._stream_prefixes: set[bytes] = set()
        self._streamer.sndhwm = QUEUED_STREAM_MESSAGES * min(bed_count, 20)
        try:
            self.address = self._bind(self._publisher, settings.publish)
            """Where it publishes, with a port of `*` filled in."""
            control = settings.control or _beside(settings.publish)
            self.control_address = self._bind(self._control, control)
            if settings.streams:
                self._bind(self._streamer, settings.streams)
        except ConfigError:
            self.close()
            raise

    def publish(self, message: Message) -> None:
        """Send a message to every subscriber that keeps up. It never waits."""
        self._publisher.send_multipart(_frames(message))

    def stream(self, message: Message) -> None:
        """The same for waveforms and features."""
        self._streamer.send_multipart(_frames(message))

    def stream_prefixes(self) -> tuple[bytes, ...]:
        """The beginnings of the topics that someone subscribes to on the streams' socket."""
        for change in _subscriptions(self._streamer):
            if change.startswith(b"\x01"):
                self._stream_prefixes.add(change[1:])
            else:
                self._stream_prefixes.discard(change[1:])
        return tuple(self._stream_prefixes)

    async def answer(self, handle: Handler) -> None:
        """Serve requests until cancelled."""
        control = self._async_control
        while True:
            *envelope, text = await control.recv_multipart()
            try:
                reply = await handle(parse_request(text))
            except EupneaError as error:
                reply = {"error": str(error)}
            await control.send_multipart([*envelope, json.dumps(reply).encode()])
            await asyncio.sleep(0)  # while requests wait, pyzmq's calls never yield to the beds

    async def watch_subscriptions(self, publish_status: Callable[[], object]) -> None:
        """Call `publish_status` after a subscription to `status-now`, until cancelled."""
        while True:
            if STATUS_NOW in _subscriptions(self._publisher):
                publish_status()
            await asyncio.sleep(POLL_S)

    def close(self) -> None:
        """Free the ports, after at most a second for the messages that are still queued."""
        self._publisher.close(linger=1000)
        self._control.close(linger=0)
        self._streamer.close(linger=0)
        if self._authenticator:
            self._authenticator.stop()
        self._context.term()

    def _bind(self, server: zmq.Socket[bytes], address: str) -> str:
        _refuse_ipc_in_use(address)
        server.maxmsgsize = LONGEST_REQUEST
        server.ipv6 = address.startswith("tcp://[")
        try:
            if self._secret_key:
                server.curve_secretkey = self._secret_key.get_secret_value().encode()
                server.curve_server = True
            server.bind(address)
        except zmq.ZMQError as error:
            cause = zmq.strerror(error.errno or 0)
            raise ConfigError(f"zmq: cannot listen on {address}: {cause}") from error
        return server.getsockopt_string(zmq.LAST_ENDPOINT)


class ZmqSink(Sink):
    """Publishes every bed's messages on `server`, and has `handle` answer its requests."""

    name = "zeromq"
    failure = "ZeroMQ has failed: its subscribers may miss alerts"

    def __init__(
        self, server: ZmqServer, handle: Handler, publish_status: Callable[[], object]
    ) -> None:
        self._server, self._handle, self._publish_status = server, handle, publish_status

    @contextlib.asynccontextmanager
    async def connect(self) -> AsyncIterator[None]:
        """Answer requests while the context is open."""
        async with (
            in_background(self._server.answer(self._handle)),
            in_background(self._server.watch_subscriptions(self._publish_status)),
        ):
            yield

    async def send(self, message: Message) -> None:
        """Publish a message."""
        self._server.publish(message)


def _frames(message: Message) -> tuple[bytes, bytes]:
    return message.topic.encode(), message.to_json().encode()


def _subscriptions(publisher: zmq.Socket[bytes]) -> list[bytes]:
    """What has been subscribed to (after a byte of 1) or left (0) since the last call."""
    changes: list[bytes] = []
    while len(changes) < QUEUED_MESSAGES and publisher.poll(0):
        changes.append(publisher.recv())
    return changes


def _beside(address: str) -> str:
    """The default address for requests: a free port on the same interface, or a path beside."""
    is_tcp = address.startswith("tcp://")
    return address.rpartition(":")[0] + ":*" if is_tcp else address + ".control"


def _refuse_ipc_in_use(address: str) -> None:
    """Raise `ConfigError` if a daemon listens at an IPC path: ZeroMQ would silently take it."""
    if address.startswith("ipc://"):
        with socket.socket(socket.AF_UNIX) as probe:
            try:
                probe.connect(address.removeprefix("ipc://"))
            except OSError:
                return
        raise ConfigError(f"zmq: cannot listen on {address}: Address already in use")
