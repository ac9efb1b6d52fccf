"""Decoders: a device's protocol, apart from whatever carries its bytes."""

from abc import ABC, abstractmethod
from collections.abc import Generator

from eupnea.devices.device import Pieces

Script = Generator[bytes, None, None]
"""Yields the bytes to send at each poll, which may be none."""


class Decoder(ABC):
    """Turns the bytes of one connection into samples, and says what to send to the device.

    It does no I/O and reads no clock, so a serial port, a socket or Bluetooth notifications can
    all feed it. A transport makes a new one for each connection.
    """

    latency_s: float = 0.0
    """How late a sample may be: the time between two batches, plus what the link adds."""
    patience_s: float = 3.0
    """The connection is given up after this long without a sample, beyond `latency_s`."""
    first_patience_s: float | None = None
    """The same before the first sample, if it differs. Short where other decoders wait to try."""
    advice: str = "check the driver and the baud rate"
    """What to try when the bytes make no sense."""
    silence_advice: str = ""
    """A sentence on what else to try when no bytes come."""
    farewell: bytes = b""
    """Sent before the connection closes, to stop a stream that `poll` started."""
    unprompted: bool = False
    """The device keeps its own time and needs no prompt `poll`, so reads may be far apart."""
    is_timed: bool = False
    """Set by the decoder: the samples bear time stamps, so the same bytes never come twice."""
    is_behind: bool = False
    """Set by the transport: the last read found its buffer full."""
    protocol: str = ""
    """The name that tells a driver's decoders apart."""

    @abstractmethod
    def decode(self, data: bytes) -> Pieces:
        """Return the samples that `data` completes, with NaN for invalid ones.

        Args:
            data: The next bytes from the device. How they are split must not change the samples.
        """

    def poll(self, now_s: float) -> bytes:
        """Return the bytes to send to the device now. The transport asks many times a second.

        Args:
            now_s: Seconds since the connection opened.
        """
        return b""


class ScriptedDecoder(Decoder):
    """A decoder whose requests, and waits for their replies, are written as one generator."""

    def __init__(self) -> None:
        self._now_s = 0.0
        self._script = self._requests()

    def poll(self, now_s: float) -> bytes:
        """Run the script up to its next `yield`, and return what it sends."""
        self._now_s = now_s
        return next(self._script)

    @abstractmethod
    def _requests(self) -> Script:
        """The script for a whole connection. It never returns, but may raise `DeviceError`."""

    def _wait(self, duration_s: float) -> Script:
        until_s = self._now_s + duration_s
        while self._now_s < until_s:
            yield b""
