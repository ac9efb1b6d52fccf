"""The `sdp8xx` driver: a nasal cannula on a Sensirion SDP8xx, through the SCC1 cable."""

import math
from collections.abc import Generator
from functools import partial
from itertools import product

import numpy as np
from pydantic import Field

from eupnea.devices import DeviceError, Driver, Link, Pieces, SerialDevice
from eupnea.devices.calibration import Calibration, PressureSettings
from eupnea.devices.decoder import Script, ScriptedDecoder
from eupnea.devices.sensirion import scc1
from eupnea.devices.sensirion.scc1 import BUFFER_HEAD, RATE_HZ, READING, Command, Scc1Emulator
from eupnea.signals import Block, Channel, Gap, Kind, Samples

POLL_EVERY_S = 0.04
REPLY_S = 0.2
SETTLING_S = 0.02
LONGEST_GAP = round(10 * RATE_HZ)
LONGEST_BRIDGE_S = 0.1
SF06_FAMILY = b"\x03"
EVERY_4_MS = b"\x00\x04"


class Sdp8xxSettings(PressureSettings):
    """The keys of the `sdp8xx` driver. `address` is the sensor's, on I2C."""

    address: int = Field(0x25, ge=0x08, le=0x77)


def pressure_pa(readings: bytes) -> Samples:
    """Convert the sensor's readings to pascals, with NaN where one has no scale factor."""
    counts, _, scale = np.frombuffer(readings, ">i2").reshape(-1, 3).T
    pressure: Samples = counts / np.where(scale > 0, scale, np.nan)
    return pressure


def _in_samples(lost: int, remaining: int, unsent: int) -> tuple[int, int]:
    """The buffer's two counts in samples, given that the clock makes their sum about `unsent`.

    Sensirion's driver calls both counts bytes, yet its example prints the first as samples. The
    units differ sixfold, so the time that has passed tells them apart.
    """
    readings = (
        (count,) if count % READING.size else (count, count // READING.size)
        for count in (lost, remaining)
    )
    lost, remaining = min(product(*readings), key=lambda counts: abs(sum(counts) - unsent))
    return lost, remaining


class Sdp8xxDecoder(ScriptedDecoder):
    """Lets the cable sample and buffer. If it will not, reads the sensor over plain I2C."""

    farewell = scc1.request(Command.STOP)

    def __init__(
        self, calibration: Calibration | None = None, name: str = "cannula", address: int = 0x25
    ) -> None:
        super().__init__()
        self.advice = "no SCC1 cable answers; check the driver"
        self._calibration, self._name, self._address = calibration, name, address
        self._frames = scc1.FrameReader(4)
        self._asked = -1
        self._answer: bytes | None = None
        self._unsettled = 0
        self._remaining = 0
        self._read_s: float | None = None
        self._reply_missed = False
        self._buffer_unfit = False
        self._last_pa = math.nan

    def decode(self, data: bytes) -> Pieces:
        """Return the pressures in the replies that `data` completes, and gaps for lost ones."""
        pieces: Pieces = []
        for frame in self._frames.push(data):
            command, state, body = frame[1], frame[2], frame[4:]
            if command == self._asked:
                self._answer = frame
            if command == Command.READ_BUFFER and not state and len(body) >= BUFFER_HEAD.size:
                pieces += self._from_buffer(body)
            elif command == Command.I2C and not state and len(body) == 9:
                pieces += self._from_i2c(body)
        return pieces

    def _from_buffer(self, body: bytes) -> Pieces:
        lost, remaining, signals = BUFFER_HEAD.unpack_from(body)
        readings = body[BUFFER_HEAD.size :]
        if readings and (signals != 3 or len(readings) % READING.size):
            self._buffer_unfit = True
            return []
        pressure = pressure_pa(readings)
        if self._read_s is not None:
            unsent = round((self._now_s - self._read_s) * RATE_HZ) + self._remaining - len(pressure)
            lost, remaining = _in_samples(lost, remaining, unsent)
            if self._reply_missed:
                # The cable does not count what it sent in a damaged reply: only the time tells.
                lost = max(lost, unsent - remaining)
        self._read_s, self._remaining, self._reply_missed = self._now_s, remaining, False
        dropped = min(self._unsettled, len(pressure))
        self._unsettled -= dropped
        gap: Pieces = [Gap(self._name, min(lost, LONGEST_GAP))] if lost else []
        return gap + self._block(pressure[dropped:])

    def _from_i2c(self, body: bytes) -> Pieces:
        words = body[0:2] + body[3:5] + body[6:8]
        if scc1.with_checks(words) != body:
            return []
        before_s, self._read_s = self._read_s, self._now_s
        before_pa, self._last_pa = self._last_pa, pressure_pa(words)[0]
        if before_s is None:
            return self._block(np.array([self._last_pa]))
        count = int(self._now_s * RATE_HZ) - int(before_s * RATE_HZ)
        if self._now_s - before_s > LONGEST_BRIDGE_S:
            return [Gap(self._name, count)]
        return self._block(np.linspace(before_pa, self._last_pa, count + 1)[1:])

    def _block(self, pressure: Samples) -> Pieces:
        samples = self._calibration.apply(pressure) if self._calibration else pressure
        return [Block(self._name, samples)] if len(samples) else []

    def _requests(self) -> Script:
        """Set the cable up and read its buffer. Fall back on plain I2C if it refuses."""
        address = bytes([self._address])
        yield from self._command(Command.STOP)
        self.advice = "the cable answers, but gives no readings; check the sensor's wiring"
        if (yield from self._command(Command.SENSOR_TYPE, SF06_FAMILY)) is not None:
            if (yield from self._command(Command.SENSOR_ADDRESS)) != address:  # spare its EEPROM
                yield from self._command(Command.SENSOR_ADDRESS, address)
            self._unsettled = round(SETTLING_S * RATE_HZ)
            start = EVERY_4_MS + scc1.START_AVERAGING
            if (yield from self._command(Command.START, start)) is not None:
                yield from self._read_buffers()
                yield from self._command(Command.STOP)
        yield from self._read_over_i2c(address)

    def _read_buffers(self) -> Script:
        while not self._buffer_unfit:
            yield from self._wait(0 if self._remaining else POLL_EVERY_S)
            if not (yield from self._ask(Command.READ_BUFFER, SF06_FAMILY)):
                self._reply_missed = True

    def _read_over_i2c(self, address: bytes) -> Script:
        # A sensor that is already measuring refuses the start, so only a read shows it missing.
        yield from self._command(Command.I2C, address + bytes([2, 0, 0, 0]) + scc1.START_AVERAGING)
        yield from self._wait(SETTLING_S)
        refusals = 0
        while refusals < 10:
            frame = yield from self._ask(Command.I2C, address + bytes([0, 9, 0, 0]))
            refusals = refusals + 1 if frame and frame[2] else 0
        raise DeviceError(
            f"the SCC1 cable finds no sensor at address {self._address:#x}: check the wiring, "
            "and set address = 0x25 for an SDP8x0 or 0x26 for an SDP8x1"
        )

    def _command(self, command: int, data: bytes = b"") -> Generator[bytes, None, bytes | None]:
        """Repeat a request until it is answered. Return the reply's data, or None if refused."""
        while not (frame := (yield from self._ask(command, data))):
            pass
        return None if frame[2] else frame[4:]

    def _ask(self, command: int, data: bytes) -> Generator[bytes, None, bytes | None]:
        self._asked, self._answer = command, None
        until_s = self._now_s + REPLY_S
        yield scc1.request(command, data)
        while self._answer is None and self._now_s < until_s:
            yield b""
        return self._answer


def sdp8xx(settings: Sdp8xxSettings) -> SerialDevice:
    """Make the serial device. It gives pressure, or with `linearise` flow."""
    if settings.linearise:
        channel = Channel(Kind.FLOW, RATE_HZ, unit="L/s" if settings.gain else "")
    else:
        channel = Channel(Kind.CANNULA, RATE_HZ, unit="Pa")
    decoder = partial(Sdp8xxDecoder, Calibration(settings, RATE_HZ), channel.name, settings.address)
    return SerialDevice(settings.port, [channel], decoder, link=Link(115200))


DRIVER = Driver(
    Sdp8xxSettings,
    sdp8xx,
    lambda settings: Scc1Emulator(Calibration(settings, RATE_HZ), settings.address),
    "a nasal cannula on a Sensirion SDP8xx, through the SCC1 cable",
)
