"""Publishes on ZeroMQ: two frames a message, topic and body."""

import socket

import zmq

from eupnea.errors import ConfigError
from eupnea.monitor.messages import Message

QUEUED_MESSAGES = 10_000
"""For each subscriber. One that stops reading loses what comes after, and sees that in `seq`."""


class ZmqPublisher:
    def __init__(self, address: str) -> None:
        _refuse_ipc_in_use(address)
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PUB)
        self._socket.sndhwm = QUEUED_MESSAGES
        self._socket.linger = 1000
        try:
            self._socket.bind(address)
        except zmq.ZMQError as error:
            self.close()
            hint = "; write it as tcp://127.0.0.1:PORT or ipc://PATH"
            in_use = error.errno == zmq.EADDRINUSE
            raise ConfigError(
                f"cannot publish on {address}: {zmq.strerror(error.errno or 0)}"
                + hint * (not in_use)
            ) from error
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
        """Where it listens, with a port of `*` filled in."""

    def publish(self, message: Message) -> None:
        self._socket.send_multipart((message.topic.encode(), message.to_json().encode()))

    def close(self) -> None:
        self._socket.close()
        self._context.term()


def _refuse_ipc_in_use(address: str) -> None:
    """ZeroMQ would silently take the path from the daemon that has it."""
    if address.startswith("ipc://"):
        with socket.socket(socket.AF_UNIX) as probe:
            try:
                probe.connect(address.removeprefix("ipc://"))
            except OSError:
                return
        raise ConfigError(f"cannot publish on {address}: Address already in use")
