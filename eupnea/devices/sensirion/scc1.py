"""Sensirion's SCC1 cable: its SHDLC frames, and an emulator of it with an SDP8xx attached."""

import re
import struct
from collections import deque
from collections.abc import Mapping
from enum import IntEnum

import numpy as np

from eupnea.devices import Emulator
from eupnea.devices.calibration import Calibration
from eupnea.devices.crc import crc8
from eupnea.signals import Kind, Samples

FLAG = b"\x7e"
LONGEST_FRAME = 2 * (4 + 255 + 1)
BUFFER_HEAD = struct.Struct(">IHH")
"""How much was lost, how much remains, and the signals in each sample."""
READING = struct.Struct(">hhh")
"""Pressure, temperature, and the pressure's counts per Pa."""
SAMPLES_A_REPLY = 41
START_AVERAGING = b"\x36\x15"
RATE_HZ = 250.0


class Command(IntEnum):
    """The SHDLC commands that the driver sends to the cable."""

    SENSOR_TYPE = 0x24
    SENSOR_ADDRESS = 0x25
    I2C = 0x2A
    START = 0x33
    STOP = 0x34
    READ_BUFFER = 0x36


def request(command: int, data: bytes = b"") -> bytes:
    """The frame in which the host sends a command."""
    return _frame(bytes([0, command, len(data)]) + data)


def reply(command: int, data: bytes = b"", state: int = 0) -> bytes:
    """The frame in which the cable answers. A `state` other than 0 is an error code."""
    return _frame(bytes([0, command, state, len(data)]) + data)


def _frame(body: bytes) -> bytes:
    body += bytes([~sum(body) & 0xFF])
    return (
        FLAG + re.sub(rb"[\x7e\x7d\x11\x13]", lambda m: bytes([0x7D, m[0][0] ^ 0x20]), body) + FLAG
    )


class FrameReader:
    """Splits a stream into SHDLC frames, and drops those with a wrong length or checksum."""

    def __init__(self, head_size: int) -> None:
        """The head, which ends with the length, has 3 bytes in a request and 4 in a reply."""
        self._head_size = head_size
        self._rest = b""

    def push(self, data: bytes) -> list[bytes]:
        """Return the head and data of each intact frame that `data` completes."""
        *parts, rest = (self._rest + data).split(FLAG)
        self._rest = rest[: LONGEST_FRAME + 1]
        frames = (re.sub(rb"(?s)\x7d(.)", lambda m: bytes([m[1][0] ^ 0x20]), p) for p in parts)
        size = self._head_size
        return [
            frame[:-1]
            for frame in frames
            if len(frame) > size
            and (frame[0], frame[size - 1], sum(frame) & 0xFF) == (0, len(frame) - size - 1, 0xFF)
        ]


def with_checks(words: bytes) -> bytes:
    """Words as the sensor sends them over I2C, each followed by its CRC."""
    pairs = (words[i : i + 2] for i in range(0, len(words), 2))
    return b"".join(pair + bytes([crc8(pair, 0xFF)]) for pair in pairs)


class Scc1Emulator(Emulator):
    """An SCC1 cable with an SDP8xx. If not `buffered`, its old firmware only passes I2C."""

    def __init__(
        self, calibration: Calibration, address: int = 0x25, buffered: bool = True
    ) -> None:
        self.rates_hz = {Kind.CANNULA: RATE_HZ}
        self._calibration, self._address, self._buffered = calibration, address, buffered
        self._stored_address = b"\x08"
        self._frames = FrameReader(3)
        self._measuring = False
        self._buffer = deque[bytes](maxlen=500)
        self._lost = 0
        self._latest = READING.pack(0, 0, 0)

    def encode(self, samples: Mapping[Kind, Samples]) -> bytes:
        """Measure the samples, and send nothing: the cable speaks only when asked."""
        counts = np.round(60 * self._calibration.to_raw(samples[Kind.CANNULA])).clip(-32768, 32767)
        for count in counts.tolist():
            self._latest = READING.pack(int(count), 5000, 60) if count == count else bytes(6)
            if self._measuring:
                self._lost += len(self._buffer) == self._buffer.maxlen
                self._buffer.append(self._latest)
        return b""

    def answer(self, data: bytes) -> bytes:
        """Reply to each request that `data` completes."""
        return b"".join(self._reply(frame[1], frame[3:]) for frame in self._frames.push(data))

    def _reply(self, command: int, data: bytes) -> bytes:
        match command:
            case Command.STOP:
                self._measuring, self._lost = False, 0
                self._buffer.clear()
            case Command.SENSOR_TYPE if not self._buffered:
                return reply(command, state=4)
            case Command.SENSOR_TYPE:
                pass
            case Command.SENSOR_ADDRESS if not data:
                return reply(command, self._stored_address)
            case Command.SENSOR_ADDRESS:
                self._stored_address = data
            case Command.START if self._stored_address[0] == self._address:
                self._measuring = True
            case Command.READ_BUFFER:
                count = min(len(self._buffer), SAMPLES_A_REPLY)
                readings = b"".join(self._buffer.popleft() for _ in range(count))
                lost, self._lost = self._lost, 0
                return reply(command, BUFFER_HEAD.pack(lost, len(self._buffer), 3) + readings)
            case Command.I2C if len(data) >= 5 and data[0] == self._address:
                return reply(command, with_checks(self._latest)[: data[2]])
            case Command.START | Command.I2C:
                return reply(command, state=4)
            case _:
                return reply(command, state=2)
        return reply(command)
