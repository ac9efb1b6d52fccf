"""The TCP transports: we connect to a board, or it connects to us."""

import socket
import time
from collections.abc import Iterator
from threading import Event

from eupnea.config.network import host_and_port
from eupnea.devices.device import Pieces
from eupnea.devices.transports.connection import LARGEST_READ, QUIET_POLL_S, read_connection
from eupnea.devices.transports.network import Board, NetworkConnection, NetworkDevice
from eupnea.devices.transports.tcp_listener import LONGEST_FIRST_LINE, Listener
from eupnea.errors import DeviceError

CONNECTING_S = 3.0


class _TcpConnection(NetworkConnection):
    """A connected socket. `unread` is what has been taken from it already."""

    def __init__(self, link: socket.socket, place: str, board: Board, unread: bytes = b"") -> None:
        super().__init__(place, board)
        self._socket, self._unread = link, unread
        link.settimeout(QUIET_POLL_S)

    def read(self) -> bytes:
        data, self._unread = self._unread, b""
        try:
            data = data or self._socket.recv(LARGEST_READ)
        except OSError as error:
            if error.errno is None:  # our own time limit, not the system's
                return b""
            raise self._lost() from error
        if not data:
            raise self._lost()
        self._count(data)
        return data

    def write(self, command: bytes) -> None:
        try:
            self._socket.sendall(command)
        except OSError as error:
            raise self._lost() from error

    def take_token(self, stop: Event) -> None:
        """Read the first line, and raise `DeviceError` unless it is the token."""
        data, give_up_s = b"", time.monotonic() + CONNECTING_S
        while b"\n" not in data and len(data) <= LONGEST_FIRST_LINE:
            if stop.is_set() or time.monotonic() > give_up_s:
                break
            data += self.read()
        line, end, rest = data.partition(b"\n")
        if not (end and self._board.is_token(line)):
            raise DeviceError(f"{self._place} did not give the token as its first line")
        self._unread = end + rest

    def _lost(self) -> DeviceError:
        return DeviceError(f"the connection with {self._place} has ended")


class TcpClientDevice(NetworkDevice):
    """A board that waits at `place`, a HOST:PORT, for us to connect."""

    def stream(self, stop: Event) -> Iterator[Pieces]:
        """Connect, and yield the board's samples until `stop` is set."""
        place = f"the board at {self.place}"
        try:
            link = socket.create_connection(host_and_port(self.place), CONNECTING_S)
        except (OSError, UnicodeError) as error:
            reason = getattr(error, "strerror", None) or error
            raise DeviceError(f"cannot connect to {place}: {reason}") from error
        with link:
            connection = _TcpConnection(link, place, self.board)
            if self.board.token:
                connection.take_token(stop)
            yield from read_connection(connection, self.board.make_decoder(), stop, self.latency_s)


class TcpServerDevice(NetworkDevice):
    """A board that connects to us at `place`, a HOST:PORT."""

    _listener: Listener | None = None

    def stream(self, stop: Event) -> Iterator[Pieces]:
        """Wait for the board, and yield its samples until `stop` is set.

        After a `DeviceError` the port stays open until then, so that the board can return at once.
        """
        if not (self._listener and self._listener.serves(stop)):
            if self._listener:
                self._listener.close()
            self._listener = Listener(self.place, self.board, self.latency_s, stop)
        listener, stays_open = self._listener, False
        try:
            yield from self._read_next_sender(listener, stop)
        except DeviceError:
            stays_open = True
            raise
        finally:
            if not stays_open:
                listener.close()

    def _read_next_sender(self, listener: Listener, stop: Event) -> Iterator[Pieces]:
        decoder = self.board.make_decoder()
        if not (sender := listener.next_sender(decoder.patience_s)):
            return
        try:
            place = f"the board at {sender.host}"
            # The line end tells the decoder that the first line is whole.
            connection = _TcpConnection(sender.socket, place, self.board, b"\n" + sender.unread)
            for pieces in read_connection(connection, decoder, stop, self.latency_s):
                sender.heard_s = time.monotonic()
                yield pieces
        finally:
            listener.release()
