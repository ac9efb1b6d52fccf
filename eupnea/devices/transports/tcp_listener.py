"""Decides which of the callers at a TCP port is the board."""

import contextlib
import logging
import math
import re
import selectors
import socket
import threading
import time
from collections import Counter
from dataclasses import dataclass, field

from eupnea.config.network import host_and_port
from eupnea.devices.transports.connection import LARGEST_READ, QUIET_POLL_S, Selector
from eupnea.devices.transports.network import Board
from eupnea.errors import DeviceError

log = logging.getLogger(__name__)

LONGEST_FIRST_LINE = 16384
FIRST_LINE_S = 10.0
MOST_CALLERS = 32
OVERLAP_S = 1.0
"""Samples of a connection that has ended may still be read for this long."""
LOG_EVERY_S = 60.0

_HTTP_REQUEST = re.compile(rb"[A-Z]+ \S+ HTTP/")


def open_server(address: str) -> socket.socket:
    """Listen at HOST:PORT, with a socket that never waits. Raises `DeviceError`."""
    host, port = host_and_port(address)
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        server = socket.create_server((host, port), family=family)
    except (OSError, UnicodeError) as error:
        reason = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise DeviceError(f"cannot listen on {address}: {reason}") from error
    server.setblocking(False)
    return server


@dataclass(eq=False)
class Caller:
    """One connection to the port."""

    socket: socket.socket
    host: str
    unread: bytes = b""
    is_admitted: bool = False
    """It has sent a first line, which was the token if one is needed."""
    heard_s: float = field(default_factory=time.monotonic)
    """When it connected, was admitted or, as the sender, last gave a sample."""


class Listener:
    """Listens at `address` in a thread, until `stop` is set, and admits one sender at a time.

    A caller counts only once it has sent its first line, so silent ones keep nobody out. While
    there is a sender, an admitted caller waits. It is refused if the sender goes on, and takes its
    place if that has fallen silent, as the old connection of a restarted board has.
    """

    def __init__(self, address: str, board: Board, latency_s: float, stop: threading.Event) -> None:
        self._server = open_server(address)
        self._address, self._board, self._stop = address, board, stop
        self._silent_s = latency_s + OVERLAP_S + 1 / max(c.rate_hz for c in board.channels)
        self._callers: list[Caller] = []
        self._sender: Caller | None = None
        self._refusal = ""
        self._logged_s: dict[str, float] = {}
        self._is_closed = False
        self._changed = threading.Condition()
        self._selector = Selector()
        self._selector.register(self._server, selectors.EVENT_READ)
        self._thread = threading.Thread(target=self._run, name=address, daemon=True)
        self._thread.start()

    def serves(self, stop: threading.Event) -> bool:
        """Whether it is still listening, and will until `stop` is set."""
        return stop is self._stop and self._thread.is_alive()

    def next_sender(self, patience_s: float) -> Caller | None:
        """Wait for an admitted caller, which is the sender until `release`. None once stopped."""
        with self._changed:
            if not self._changed.wait_for(lambda: self._is_closed or self._admitted(), patience_s):
                refusal, self._refusal = self._refusal, ""
                hint = refusal or "is it on, and does it have this computer's address?"
                raise DeviceError(f"no board has connected to {self._address}: {hint}")
            if self._stop.is_set():
                return None
            if self._is_closed:
                raise DeviceError(f"the port at {self._address} has closed")
            self._sender, self._refusal = self._admitted()[0], ""
            self._sender.heard_s = time.monotonic()
            self._forget(self._sender)
            return self._sender

    def release(self) -> None:
        """Close the sender's connection, and make room for the next."""
        with self._changed:
            if self._sender:
                self._sender.socket.close()
            self._sender = None

    def close(self) -> None:
        """Close the port, and every connection but the sender's."""
        self._is_closed = True
        self._thread.join(1.0)

    def _run(self) -> None:
        try:
            while not (self._stop.is_set() or self._is_closed):
                with self._changed:
                    for key, _ in self._selector.select(0):
                        if key.data is None:
                            self._accept()
                        elif key.data in self._callers:
                            self._read(key.data)
                    self._settle(time.monotonic())
                    self._changed.notify_all()
                self._stop.wait(QUIET_POLL_S)  # which also bounds the work that strangers can cause
        finally:
            with self._changed:
                self._is_closed = True
                for closable in self._selector, self._server, *(c.socket for c in self._callers):
                    closable.close()
                self._changed.notify_all()

    def _admitted(self) -> list[Caller]:
        return [caller for caller in self._callers if caller.is_admitted]

    def _accept(self) -> None:
        for _ in range(MOST_CALLERS // 2):
            try:
                link, (host, *_) = self._server.accept()
            except OSError:
                return
            link.setblocking(False)
            self._callers.append(caller := Caller(link, host))
            self._selector.register(link, selectors.EVENT_READ, caller)
            if len(self._callers) > MOST_CALLERS:
                crowd = Counter(other.host for other in self._callers)
                oldest = min(self._callers, key=lambda c: (c.is_admitted, -crowd[c.host]))
                self._refuse(oldest, "was one of too many")

    def _read(self, caller: Caller) -> None:
        try:
            data = caller.socket.recv(LARGEST_READ)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            self._drop(caller)
        elif caller.is_admitted:  # whole lines that have had to wait are no longer live
            last_line = re.split(rb"[\r\n]", caller.unread + data)[-1]
            caller.unread = last_line[:LONGEST_FIRST_LINE]
        else:
            caller.unread = (caller.unread + data).lstrip()
            self._check_first_line(caller)

    def _check_first_line(self, caller: Caller) -> None:
        line, *rest = re.split(rb"[\r\n]", caller.unread, maxsplit=1)
        if len(line) > LONGEST_FIRST_LINE:
            self._refuse(caller, "sent no line of text")
        elif not rest:
            return
        elif _HTTP_REQUEST.match(line):  # any web page can make a browser post to loopback
            self._refuse(caller, "spoke HTTP, not plain lines")
        elif self._board.token and not self._board.is_token(line):
            self._refuse(caller, "did not give the token as its first line")
        else:
            caller.is_admitted, caller.heard_s = True, time.monotonic()
            if self._board.token:
                caller.unread = rest[0]

    def _settle(self, now_s: float) -> None:
        """Refuse the callers that are too slow or not needed, and cut off a dead sender."""
        sender = self._sender
        for caller in list(self._callers):
            if not caller.is_admitted:
                if now_s - caller.heard_s > FIRST_LINE_S:
                    self._refuse(caller, "sent no line of text")
            elif sender and sender.heard_s > caller.heard_s + OVERLAP_S:
                self._refuse(caller, "is a second sender, and the first is still sending")
            elif sender and now_s - sender.heard_s > self._silent_s:
                with contextlib.suppress(OSError):
                    sender.socket.shutdown(socket.SHUT_RDWR)

    def _refuse(self, caller: Caller, reason: str) -> None:
        """Close a connection. What it sent is never quoted, as it may be a token."""
        self._drop(caller)
        self._refusal = f"a caller from {caller.host} {reason}"
        if time.monotonic() - self._logged_s.get(reason, -math.inf) > LOG_EVERY_S:
            self._logged_s[reason] = time.monotonic()
            log.warning("refused at %s: %s", self._address, self._refusal)

    def _drop(self, caller: Caller) -> None:
        self._forget(caller)
        caller.socket.close()

    def _forget(self, caller: Caller) -> None:
        self._callers.remove(caller)
        self._selector.unregister(caller.socket)
