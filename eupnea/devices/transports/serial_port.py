"""The transport that every serial protocol shares."""

import contextlib
import errno
import os
import selectors
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from threading import Event

import serial

from eupnea.config.validation import Section
from eupnea.devices.device import Pieces
from eupnea.errors import DeviceError
from eupnea.signals import Channel

READ_EVERY_S = 0.01
QUIET_POLL_S = 0.05
LARGEST_READ = 65536
FULL_BUFFER = 4000
LAST_WORDS = 32
"""A device that is switched off may leave this many bytes: half a frame, or a goodbye."""

# pyserial's `read` and `write` use select(), which fails on a descriptor over 1023: some 170 beds.
# So it only opens the port. macOS has no poll() for terminals.
_Selector = selectors.PollSelector if sys.platform == "linux" else selectors.SelectSelector


class SerialSettings(Section):
    port: str


@dataclass(frozen=True)
class Link:
    """A port's settings. Every protocol here has 8 data bits and 1 stop bit."""

    baud: int
    parity: str = "N"

    def __str__(self) -> str:
        return f"{self.baud} 8{self.parity}1"


class Decoder(ABC):
    """The host's side of one connection. It does no I/O and reads no clock."""

    link: Link
    patience_s: float = 3.0
    """The connection is given up after this long without a sample."""
    first_patience_s: float | None = None
    """The same before the first sample, if it differs. Short where other decoders wait to try."""
    advice: str = "check the driver and the baud rate"
    """What to try when the bytes make no sense."""
    silence_advice: str = ""
    """A sentence on what else to try when no bytes come."""
    farewell: bytes = b""
    """Sent before the port closes, to stop a stream that `poll` started."""
    unprompted: bool = False
    """The device keeps its own time and needs no prompt `poll`, so reads may be far apart."""
    is_behind: bool = False
    """Set by the transport: the last read found the port's buffer full."""
    protocol: str = ""
    """Tells a driver's decoders apart, for people."""

    @abstractmethod
    def decode(self, data: bytes) -> Pieces:
        """The samples that `data` completes, however the stream is split. NaN is invalid."""

    def poll(self, now_s: float) -> bytes:
        """What to send now, `now_s` after the port opened. Asked many times a second."""
        return b""


class SerialDevice:
    """A device on a serial port. Of several `decoders`, it finds the one that fits."""

    speed = None

    def __init__(
        self, port: str, channels: Sequence[Channel], *decoders: Callable[[], Decoder]
    ) -> None:
        self.port = port
        self.channels = tuple(channels)
        self._decoders = list(decoders)
        self._has_worked = False
        self.can_wait = False
        """What it sends may lie in the port's buffer for a while."""

    @property
    def decoders(self) -> tuple[Callable[[], Decoder], ...]:
        """Each makes the decoder of one connection. The one that last worked comes first."""
        return tuple(self._decoders)

    def stream(self, stop: Event) -> Iterator[Pieces]:
        complaints = []
        attempts = list(self._decoders)
        if self._has_worked and len(attempts) > 1:
            # The same device is the likeliest to return. It should not have to sit out both the
            # other decoders' turns and the pause before the next try.
            attempts.append(attempts[0])
        for make in attempts:
            decoder, understood = make(), False
            try:
                for pieces in converse(self.port, decoder, stop):
                    understood = True
                    self.can_wait = decoder.unprompted and not decoder.is_behind
                    yield pieces
                return
            except NoSamplesError as error:
                if understood:
                    raise
                complaints.append(error)
            finally:
                if understood:  # next time, try this one first
                    self._decoders.sort(key=lambda other: other is not make)
                    self._has_worked = True
        raise max(complaints, key=lambda error: error.byte_count)


class NoSamplesError(DeviceError):
    """The port is open, but silent or unreadable."""

    def __init__(self, port: str, decoder: Decoder, byte_count: int) -> None:
        self.byte_count = byte_count
        silence = f"no bytes arrive on {port}: is the device switched on, and its cable in?"
        super().__init__(
            f"unreadable stream on {port} at {decoder.link}: wrong bytes arrive; {decoder.advice}"
            if byte_count
            else f"{silence} {decoder.silence_advice}".strip()
        )


def converse(path: str, decoder: Decoder, stop: Event) -> Iterator[Pieces]:
    """Open the port, and yield what `decoder` makes of it until `stop` is set."""
    with open_port(path, decoder.link) as port, _Selector() as readable:
        readable.register(port, selectors.EVENT_READ)
        try:
            yield from _exchange(port.fileno(), readable, path, decoder, stop)
        finally:
            if decoder.farewell:
                with contextlib.suppress(OSError):
                    _write(port.fileno(), decoder.farewell)


def _exchange(
    fd: int, readable: selectors.BaseSelector, path: str, decoder: Decoder, stop: Event
) -> Iterator[Pieces]:
    opened_s = time.monotonic()
    give_up_s = opened_s + (decoder.first_patience_s or decoder.patience_s)
    byte_count = excused = 0
    while not stop.is_set():
        try:
            if command := decoder.poll(time.monotonic() - opened_s):
                _write(fd, command)
            data = _read(fd) if readable.select(QUIET_POLL_S) else b""
        except OSError as error:
            raise DeviceError(f"{path} has gone: was it unplugged?") from error
        byte_count += len(data)
        decoder.is_behind = len(data) >= FULL_BUFFER
        if data and (pieces := decoder.decode(data)):
            yield pieces
            give_up_s, byte_count, excused = time.monotonic() + decoder.patience_s, 0, LAST_WORDS
        elif time.monotonic() > give_up_s:
            raise NoSamplesError(path, decoder, byte_count if byte_count > excused else 0)
        if 0 < len(data) < 1024:  # with more, there is a backlog to catch up on
            time.sleep(READ_EVERY_S)


def _read(fd: int) -> bytes:
    try:
        if data := os.read(fd, LARGEST_READ):
            return data
    except BlockingIOError:  # another program has taken the bytes
        return b""
    raise OSError("an unplugged port is always readable, and empty")


def _write(fd: int, command: bytes) -> None:
    """A command is far smaller than the port's buffer, so that is full only if nothing leaves."""
    while command:
        command = command[os.write(fd, command) :]


def open_port(path: str, link: Link) -> serial.Serial:
    """Open a port for this program alone. A link such as `by-id/...` is followed afresh."""
    try:
        return serial.Serial(
            path,
            link.baud,
            parity=link.parity,
            timeout=QUIET_POLL_S,
            write_timeout=1.0,
            exclusive=True,
        )
    except Exception as error:  # termios.error is no OSError
        code = error.args[0] if error.args else None
        if code == errno.EINVAL and link.parity != "N":  # a pseudo-terminal has no parity
            return open_port(path, Link(link.baud))
        raise DeviceError(f"cannot open {path}: {_reason(code) or error}") from error


def _reason(code: object) -> str | None:
    if code == errno.ENOENT:
        return "there is no such port. Is the device plugged in?"
    if code == errno.EACCES:
        return "permission denied. Add this user to the port's group, often 'dialout'"
    if code in (errno.EAGAIN, errno.EBUSY):
        return "another program is using it"
    return os.strerror(code) if isinstance(code, int) else None
