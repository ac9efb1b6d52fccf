"""The reading loop that serial ports and network links share: polls, reads and time limits."""

import contextlib
import selectors
import sys
import time
from collections.abc import Iterator
from threading import Event
from typing import Protocol

from eupnea.devices.decoder import Decoder
from eupnea.devices.device import Pieces
from eupnea.errors import DeviceError

READ_EVERY_S = 0.01
QUIET_POLL_S = 0.05
LARGEST_READ = 65536
FULL_BUFFER = 4000
TRAILING_BYTES = 32
"""A device that is switched off may leave this many bytes: half a frame, or a goodbye."""

# select() fails on a descriptor over 1023: some 170 beds. macOS has no poll() for terminals.
Selector = selectors.PollSelector if sys.platform == "linux" else selectors.SelectSelector


class Connection(Protocol):
    """An open link to one device. Once the link is lost, its methods raise `DeviceError`."""

    def read(self) -> bytes:
        """Return the bytes that have arrived, after waiting up to `QUIET_POLL_S` for some."""

    def write(self, command: bytes) -> None:
        """Send all of `command`, without waiting."""

    def no_samples(self, decoder: Decoder, byte_count: int) -> DeviceError:
        """The error for a link that is open, but silent or (with a `byte_count`) unreadable."""


def read_connection(
    connection: Connection, decoder: Decoder, stop: Event, latency_s: float
) -> Iterator[Pieces]:
    """Yield what `decoder` makes of the connection, until `stop` is set.

    It raises `DeviceError` once no sample has come for `latency_s` and the decoder's patience.
    """
    opened_s = time.monotonic()
    give_up_s = opened_s + latency_s + (decoder.first_patience_s or decoder.patience_s)
    byte_count = excused = 0
    try:
        while not stop.is_set():
            if command := decoder.poll(time.monotonic() - opened_s):
                connection.write(command)
            data = connection.read()
            byte_count += len(data)
            decoder.is_behind = len(data) >= FULL_BUFFER
            if data and (pieces := decoder.decode(data)):
                yield pieces
                give_up_s = time.monotonic() + latency_s + decoder.patience_s
                byte_count, excused = 0, TRAILING_BYTES
            elif time.monotonic() > give_up_s:
                raise connection.no_samples(decoder, byte_count if byte_count > excused else 0)
            if 0 < len(data) < 1024:  # with more, there is a backlog to catch up on
                time.sleep(READ_EVERY_S)
    finally:
        if decoder.farewell:
            with contextlib.suppress(DeviceError):
                connection.write(decoder.farewell)
