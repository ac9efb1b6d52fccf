"""The Nicolay flow meter connector's messages, and an emulator of it."""

import struct
from collections.abc import Mapping
from enum import IntEnum

import numpy as np

from eupnea.devices import Emulator
from eupnea.devices.calibration import Calibration
from eupnea.devices.crc import crc8
from eupnea.signals import Kind, Samples

ADDRESS = 1
ERROR_BIT = 0x80
UNREADABLE = 0x7FFFFFFF
COUNTS_PER_LPS = 60_000
LARGEST_COUNT = 400_000
"""400 L/min: beyond the range of every sensor of the family."""
TRAILER = b"\xff\x03"
USUAL_RATE_HZ = 1100.0
LINK_OK = b"\x55\xaa"
LONGEST_DATA = 9


class Function(IntEnum):
    """The function codes of the connector's messages."""

    LINK_TEST = 0x05
    PRESSURE_SENSOR = 0x06
    FLOW_AND_PRESSURE = 0x09
    RESTART_BOARD = 0x0B
    RESTART_SENSOR = 0x0C
    FLOW = 0x10
    STREAM = 0x1E


PRESSURE_SENSOR = struct.Struct("<Bhhhh")
"""Its type (0 where none is fitted), lowest and highest mbar, and lowest and highest count."""


def message(function: int, data: bytes = b"") -> bytes:
    """Build a request or a reply: address, function, length, data and CRC."""
    body = bytes([ADDRESS, function, len(data)]) + data
    return body + bytes([crc8(body, 0x00)])


def take_message(buffer: bytearray) -> tuple[int, bytes] | None:
    """Remove the first intact message, and all before it. Return its function and data."""
    for start in range(len(buffer) - 3):
        if buffer[start] == ADDRESS and buffer[start + 2] <= LONGEST_DATA:
            end = start + 4 + buffer[start + 2]
            function, data = buffer[start + 1], bytes(buffer[start + 3 : end - 1])
            if buffer[start:end] == message(function, data):
                del buffer[:end]
                return function, data
    del buffer[: -(LONGEST_DATA + 3)]
    return None


def flow_lps(counts: Samples) -> Samples:
    """Convert counts to L/s, with NaN for those beyond any sensor's range."""
    return np.where(np.abs(counts) <= LARGEST_COUNT, counts / COUNTS_PER_LPS, np.nan)


class NicolayEmulator(Emulator):
    """A Nicolay connector with a flow sensor, and with `pressure` a pressure sensor too."""

    def __init__(
        self, calibration: Calibration, rate_hz: float = USUAL_RATE_HZ, pressure: bool = False
    ) -> None:
        self.rates_hz = {Kind.FLOW: rate_hz}
        self._calibration = calibration
        self._sensor = (12, -200, 200, 1638, 14745) if pressure else None
        self._requests = bytearray()
        self._streaming = False
        self._flow = bytes(4)
        self._pressure = struct.pack("<H", 8191)

    def encode(self, samples: Mapping[Kind, Samples]) -> bytes:
        """One packet for each sample, or nothing unless the stream has been started."""
        raw = self._calibration.to_raw(samples[Kind.FLOW]) * COUNTS_PER_LPS
        counts = np.nan_to_num(np.round(raw).clip(-250_000, 250_000), nan=UNREADABLE)
        flows = [struct.pack("<i", int(count)) for count in counts]
        self._flow = flows[-1] if flows else self._flow
        tail = (self._pressure if self._sensor else b"") + TRAILER
        return b"".join(flow + tail for flow in flows) if self._streaming else b""

    def answer(self, data: bytes) -> bytes:
        """Reply to the requests that `data` completes. Any byte stops the stream."""
        replies = b""
        for byte in data:
            self._streaming = False
            self._requests.append(byte)
            if request := take_message(self._requests):
                replies += self._reply(request[0])
        return replies

    def _reply(self, function: int) -> bytes:
        if function == Function.STREAM:
            self._streaming = True
            return b""
        replies: dict[int, bytes] = {
            Function.LINK_TEST: LINK_OK,
            Function.PRESSURE_SENSOR: PRESSURE_SENSOR.pack(*self._sensor or [0] * 5),
            Function.FLOW: self._flow,
            Function.FLOW_AND_PRESSURE: self._flow + self._pressure,
            Function.RESTART_BOARD: b"",
            Function.RESTART_SENSOR: b"",
        }
        if function not in replies:
            return message(function | ERROR_BIT, b"\x01")
        return message(function, replies[function])
