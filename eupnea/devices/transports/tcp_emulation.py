"""Plays a signal over TCP, as a board on Wi-Fi would."""

import contextlib
import socket
import time

from pydantic import SecretStr

from eupnea.config.network import host_and_port
from eupnea.devices.device import Emulator
from eupnea.devices.transports.emulation import EmulatedLink
from eupnea.devices.transports.tcp_listener import open_server

RETRY_S = 0.5


class EmulatedBoard(EmulatedLink):
    """A board that connects to `address` again and again, or else waits there for a caller."""

    def __init__(
        self, emulator: Emulator, address: str, token: SecretStr | None, *, connects: bool
    ) -> None:
        self._emulator, self.path = emulator, address
        self._first_line = (token.get_secret_value() if token else "").encode() + b"\n"
        self._server = None if connects else open_server(address)
        self._socket: socket.socket | None = None
        self._retry_s = 0.0

    def close(self) -> None:
        """Close the connection, and the port if it has one."""
        self._hang_up()
        if self._server:
            self._server.close()

    def _answer_until(self, due_s: float) -> None:
        if not self._socket and time.monotonic() >= self._retry_s:
            self._retry_s = time.monotonic() + RETRY_S
            with contextlib.suppress(OSError):
                self._socket = self._connect()
                self._socket.setblocking(False)
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._write(self._first_line)
        time.sleep(max(due_s - time.monotonic(), 0))

    def _connect(self) -> socket.socket:
        if self._server:
            return self._server.accept()[0]
        return socket.create_connection(host_and_port(self.path), RETRY_S)

    def _write(self, data: bytes) -> None:
        try:
            if self._socket:
                self._socket.sendall(data)
        except OSError:
            self._hang_up()

    def _hang_up(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None
