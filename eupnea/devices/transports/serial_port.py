"""The serial transport: it pairs a decoder with line settings, and feeds it from a port."""

import errno
import os
import selectors
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from threading import Event
from typing import TYPE_CHECKING

from eupnea.config.validation import Section
from eupnea.devices.decoder import Decoder
from eupnea.devices.device import Pieces
from eupnea.devices.transports.connection import (
    LARGEST_READ,
    QUIET_POLL_S,
    Selector,
    read_connection,
)
from eupnea.errors import DeviceError
from eupnea.signals import Channel

if TYPE_CHECKING:
    import serial


class SerialSettings(Section):
    """The keys of a serial device. A driver adds its own in a subclass; others are errors.

    Args:
        port: The path of the serial port.
    """

    port: str


@dataclass(frozen=True)
class Link:
    """The line settings of a serial port, which always has 8 data bits and 1 stop bit.

    Args:
        baud: The speed, in bits a second.
        parity: "N" for none, "E" for even or "O" for odd.
    """

    baud: int
    parity: str = "N"

    def __str__(self) -> str:
        return f"{self.baud} 8{self.parity}1"


class SerialDevice:
    """A device on a serial port. Of several decoders, it finds the one that fits.

    Args:
        port: The path of the port, which only `stream` opens.
        channels: The channels that the decoders deliver.
        *decoders: One function for each protocol, which makes the decoder of a connection.
        link: The line settings, or a mapping to them from each decoder's `protocol`. Without it,
            each decoder must have a `Link` as its attribute `link`.
    """

    speed = None

    def __init__(
        self,
        port: str,
        channels: Sequence[Channel],
        *decoders: Callable[[], Decoder],
        link: Link | Mapping[str, Link] | None = None,
    ) -> None:
        self.port = port
        self.channels = tuple(channels)
        self._decoders = [partial(_with_link, make, link) if link else make for make in decoders]
        self.latency_s = max((make().latency_s for make in decoders), default=0.0)
        self._has_worked = False
        self.can_wait = False
        """Whether reads may be far apart: the device needs no polls, and no backlog waits."""

    @property
    def decoders(self) -> tuple[Callable[[], Decoder], ...]:
        """The functions that each make a decoder. The one that last worked comes first."""
        return tuple(self._decoders)

    def stream(self, stop: Event) -> Iterator[Pieces]:
        """Try each decoder on the port, and yield the samples of the first that gives any.

        Args:
            stop: Once it is set, the port is closed and the stream ends.
        """
        complaints = []
        attempts = list(self._decoders)
        if self._has_worked and len(attempts) > 1:
            # The same device is the likeliest to return. It should not have to sit out both the
            # other decoders' turns and the pause before the next try.
            attempts.append(attempts[0])
        for make in attempts:
            decoder, understood = make(), False
            try:
                for pieces in read_port(self.port, decoder, stop, self.latency_s):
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


def _with_link(make: Callable[[], Decoder], link: Link | Mapping[str, Link]) -> Decoder:
    """Make a decoder, and attach its line settings where a driver may also put them itself."""
    decoder = make()
    vars(decoder)["link"] = link if isinstance(link, Link) else link[decoder.protocol]
    return decoder


def link_of(decoder: Decoder) -> Link:
    """The line settings of a decoder that one of `SerialDevice.decoders` made."""
    if isinstance(link := getattr(decoder, "link", None), Link):
        return link
    raise DeviceError(f"{type(decoder).__name__} has no baud rate: give SerialDevice a `link`")


class NoSamplesError(DeviceError):
    """The port is open, but silent or unreadable."""

    def __init__(self, port: str, decoder: Decoder, byte_count: int) -> None:
        self.byte_count = byte_count
        silence = f"no bytes arrive on {port}: is the device switched on, and its cable in?"
        super().__init__(
            f"unreadable stream on {port} at {link_of(decoder)}: "
            f"wrong bytes arrive; {decoder.advice}"
            if byte_count
            else f"{silence} {decoder.silence_advice}".strip()
        )


def read_port(path: str, decoder: Decoder, stop: Event, latency_s: float = 0.0) -> Iterator[Pieces]:
    """Open the port, and yield what `decoder` makes of it until `stop` is set."""
    with open_port(path, link_of(decoder)) as port, Selector() as readable:
        readable.register(port.fileno(), selectors.EVENT_READ)
        connection = _SerialConnection(path, port.fileno(), readable)
        yield from read_connection(connection, decoder, stop, latency_s)


@dataclass(frozen=True)
class _SerialConnection:
    """An open port. It is used by its descriptor, since pyserial's select() fails on high ones."""

    path: str
    fd: int
    readable: selectors.BaseSelector

    def read(self) -> bytes:
        try:
            if not self.readable.select(QUIET_POLL_S):
                return b""
            data = os.read(self.fd, LARGEST_READ)
        except BlockingIOError:  # another program has taken the bytes
            return b""
        except OSError as error:
            raise self._gone() from error
        if not data:  # an unplugged port is always readable, and empty
            raise self._gone()
        return data

    def write(self, command: bytes) -> None:
        try:
            while command:
                command = command[os.write(self.fd, command) :]
        except OSError as error:  # commands are small, so even a full buffer means a dead port
            raise self._gone() from error

    def no_samples(self, decoder: Decoder, byte_count: int) -> DeviceError:
        return NoSamplesError(self.path, decoder, byte_count)

    def _gone(self) -> DeviceError:
        return DeviceError(f"{self.path} has gone: was it unplugged?")


def open_port(path: str, link: Link) -> "serial.Serial":
    """Open a port for this program alone. A link such as `by-id/...` is followed afresh."""
    import serial  # only here, so that decoders load without pyserial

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
