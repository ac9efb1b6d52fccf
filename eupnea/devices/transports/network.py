"""What the network transports share: a board's token, and the bounds on what it may send."""

import hmac
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from threading import Event

from pydantic import SecretStr

from eupnea.devices.decoder import Decoder
from eupnea.devices.device import Pieces
from eupnea.errors import DeviceError
from eupnea.signals import READING_KINDS, Channel

WAVEFORM_LATENCY_S = 0.5
READING_LATENCY_S = 3.0
"""How late a board may be by default. Only waiting for a waveform can delay an apnea alert."""
BURST_S = 10.0
"""A board may send this many seconds of its allowance at once."""
BYTES_A_LINE = 64
COMMAS_A_LINE = 8
"""This many bytes, or this many values in a batch, use as much of the allowance as a line."""


@dataclass(frozen=True)
class Board:
    """A board on the network that sends lines of text, whichever way they travel."""

    channels: Sequence[Channel]
    make_decoder: Callable[[], Decoder]
    token: SecretStr | None
    most_lines_a_second: float

    def is_token(self, line: bytes) -> bool:
        """Whether `line` is the board's token. The time taken does not tell how near it came."""
        return self.token is not None and hmac.compare_digest(
            line.strip(), self.token.get_secret_value().strip().encode()
        )


class NetworkDevice(ABC):
    """A device whose board is reached over the network, at `place`."""

    speed = None

    def __init__(self, place: str, board: Board) -> None:
        self.place, self.board = place, board
        self.channels = tuple(board.channels)
        is_slow = all(channel.kind in READING_KINDS for channel in self.channels)
        self.latency_s = READING_LATENCY_S if is_slow else WAVEFORM_LATENCY_S

    @abstractmethod
    def stream(self, stop: Event) -> Iterator[Pieces]:
        """Yield the samples of one connection. A lost one raises `DeviceError`."""


class NetworkConnection:
    """The part of a `Connection` that does not depend on how the lines travel."""

    def __init__(self, place: str, board: Board) -> None:
        self._place, self._board = place, board
        self._lines_left = BURST_S * board.most_lines_a_second
        self._counted_s = time.monotonic()

    def no_samples(self, decoder: Decoder, byte_count: int) -> DeviceError:
        """The error for a link that is open, but silent or unreadable."""
        if byte_count:
            advice, token = decoder.advice, self._board.token
            if token and repr(token.get_secret_value().strip().encode()[:8])[2:-1] in advice:
                advice = "it sends the token where samples should be"
            return DeviceError(f"unreadable stream from {self._place}: {advice}")
        return DeviceError(f"nothing arrives from {self._place}: is the board on, and in range?")

    def _count(self, data: bytes) -> None:
        """Raise `DeviceError` at a flood. Reading slowly would make old samples look new."""
        now_s, most = time.monotonic(), self._board.most_lines_a_second
        self._lines_left = min(self._lines_left + (now_s - self._counted_s) * most, BURST_S * most)
        self._lines_left -= max(data.count(b"\n"), data.count(b"\r"))
        self._lines_left -= max(len(data) / BYTES_A_LINE, data.count(b",") / COMMAS_A_LINE)
        self._counted_s = now_s
        if self._lines_left < 0:
            raise DeviceError(f"far too much arrives from {self._place}: check rate_hz")
