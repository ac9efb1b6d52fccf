"""The daemon's ZeroMQ sockets: one publishes, one answers requests."""

import asyncio
import json
import socket
from collections.abc import Awaitable, Callable
from typing import Any

import zmq
import zmq.asyncio
from zmq.auth.thread import ThreadAuthenticator

from eupnea.config.network import ZmqSettings
from eupnea.errors import ConfigError, EupneaError
from eupnea.messages.commands import LONGEST_REQUEST, Command, Missed, parse_request
from eupnea.messages.envelope import Message

QUEUED_MESSAGES = 1000
"""For each bed and subscriber. One that stops reading loses what comes after, as `seq` shows."""


class _KnownClients:
    def __init__(self, public_keys: list[str]) -> None:
        self._public_keys = {key.encode() for key in public_keys}

    def callback(self, _domain: str, key: bytes) -> bool:
        return key in self._public_keys


class ZmqServer:
    def __init__(self, settings: ZmqSettings, bed_count: int) -> None:
        self._context = zmq.Context()
        self._secret_key = settings.secret_key
        self._authenticator = None
        if settings.secret_key:
            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.start()
            own_key = zmq.curve_public(settings.secret_key.get_secret_value().encode()).decode()
            known = _KnownClients([own_key, *settings.client_keys])
            self._authenticator.configure_curve_callback("*", known)
        self._publisher = self._context.socket(zmq.PUB)
        self._publisher.sndhwm = QUEUED_MESSAGES * min(bed_count, 20)
        self._control = self._context.socket(zmq.ROUTER)
        self._control.sndhwm = 10
        try:
            self.address = self._bind(self._publisher, settings.publish)
            """Where it publishes, with a port of `*` filled in."""
            control = settings.control or _beside(settings.publish)
            self.control_address = self._bind(self._control, control)
        except ConfigError:
            self.close()
            raise

    def publish(self, message: Message) -> None:
        self._publisher.send_multipart((message.topic.encode(), message.to_json().encode()))

    async def answer(self, handle: Callable[[Command | Missed], Awaitable[dict[str, Any]]]) -> None:
        """Serve requests until cancelled."""
        control = zmq.asyncio.Socket.from_socket(self._control)
        while True:
            *envelope, text = await control.recv_multipart()
            try:
                reply = await handle(parse_request(text))
            except EupneaError as error:
                reply = {"error": str(error)}
            await control.send_multipart([*envelope, json.dumps(reply).encode()])
            await asyncio.sleep(0)  # while requests wait, pyzmq's calls never yield to the beds

    def close(self) -> None:
        self._publisher.close(linger=1000)
        self._control.close(linger=0)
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


def _beside(address: str) -> str:
    is_tcp = address.startswith("tcp://")
    return address.rpartition(":")[0] + ":*" if is_tcp else address + ".control"


def _refuse_ipc_in_use(address: str) -> None:
    """ZeroMQ would silently take the path from the daemon that has it."""
    if address.startswith("ipc://"):
        with socket.socket(socket.AF_UNIX) as probe:
            try:
                probe.connect(address.removeprefix("ipc://"))
            except OSError:
                return
        raise ConfigError(f"zmq: cannot listen on {address}: Address already in use")
