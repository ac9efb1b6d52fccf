"""The `pc60fw` driver: the PC-60FW fingertip oximeter, with its pulse wave."""

import math
import re
import struct
from collections import deque
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from eupnea.devices import DeviceError, Driver, Pieces
from eupnea.devices.crc import crc8_maxim
from eupnea.devices.gatt import NORDIC_UART, BluetoothSettings, GattDecoder, GattEmulator
from eupnea.devices.oximeters import (
    NUMBER_CHANNELS,
    oximeter_channels,
    pulse_or_nan,
    spo2_or_nan,
    whole_pleth,
    whole_readings,
)
from eupnea.devices.readings import HeldReadings
from eupnea.devices.transports.bluetooth import BluetoothDevice
from eupnea.signals import Block, Gap, Kind, Samples

GATT = replace(NORDIC_UART, names=("PC-60F",))
RATE_HZ = 50
WAVE_SIZE = 5
CHANNELS = [oximeter_channels(RATE_HZ)[0], *NUMBER_CHANNELS]

SYNC = b"\xaa\x55"
# Each frame's group, length and type.
READING, WAVE, MODE, BATTERY = b"\x0f\x08\x01", b"\x0f\x07\x02", b"\x0f\x06\x21", b"\xf0\x03\x03"
_HEADER = re.compile(SYNC + rb"[\x0f\xf0][\x02-\x20]")

PROBE_OFF, SEARCHING = 0x02, 0x04
SPOT_CHECK, CONTINUOUS = 1, 2
BATTERY_PERCENT = (5, 33, 67, 100)
"""What each of its four levels is taken for."""
STALE_S = 3
"""It repeats its last numbers, unflagged, for about this long after the pulse wave has gone."""


def frame(header: bytes, data: bytes) -> bytes:
    """A whole frame, with its sync bytes and check."""
    body = SYNC + header + data
    return body + bytes([crc8_maxim(body)])


class Pc60fwDecoder(GattDecoder):
    """Decodes the PC-60FW's frames. The count of pleth samples is the clock of all channels."""

    gatt = GATT
    latency_s = 0.5
    unprompted = True
    silence_advice = "It switches off a few seconds after the finger leaves."

    def __init__(self) -> None:
        self._rest = b""
        self._readings = HeldReadings(NUMBER_CHANNELS, hold_s=2.5)
        self._recent: deque[int] = deque(maxlen=RATE_HZ)
        self._count = 0
        self._stale_until = 0
        self._count_at_reading: int | None = None
        self._is_damaged = False
        """Bytes were lost since the last reading."""
        self._is_probe_off = False
        self._mode = CONTINUOUS

    def poll(self, now_s: float) -> bytes:
        """Send nothing, but refuse a spot check, whose result stays on show."""
        if self._mode == SPOT_CHECK:
            raise DeviceError("the oximeter is set to spot checks: choose Continuous in its menu")
        return b""

    def decode(self, data: bytes) -> Pieces:
        """Return the samples of the frames that `data` completes, and gaps for lost ones."""
        buffer, pieces = self._rest + data, []
        while header := _HEADER.search(buffer):
            self._is_damaged |= header.start() > 1
            buffer = buffer[header.start() :]
            size = 4 + buffer[3]
            if len(buffer) < size:
                break
            # A frame that was cut short runs into the next, and passes its check once in 256.
            if crc8_maxim(buffer[:size]) == 0 and SYNC not in buffer[2:size]:
                pieces += self._read(buffer[2:5], buffer[5 : size - 1])
                buffer = buffer[size - 1 :]  # a lost check byte may have been the next sync byte
            else:
                pieces += self._lose(WAVE_SIZE) if buffer[2:5] == WAVE else []
                self._is_damaged, buffer = True, buffer[1:]
        if not header and len(buffer) > 4:
            self._is_damaged, buffer = True, buffer[-4:]
        self._rest = buffer
        return pieces

    def _read(self, header: bytes, data: bytes) -> Pieces:
        if header == WAVE:
            pleth = [byte & 0x7F for byte in data]  # the top bit marks a beat
            if self._is_probe_off:
                return self._lose(WAVE_SIZE)
            self._watch(pleth)
            return self._advance(Block(Kind.PPG.value, np.array(pleth, float)), WAVE_SIZE)
        if header == READING:
            return self._read_numbers(*struct.unpack_from("<BHxB", data))
        if header == MODE:
            self._mode = data[0]
        elif header == BATTERY and data[0] < len(BATTERY_PERCENT):
            self.battery_percent = BATTERY_PERCENT[data[0]]
        return []

    def _watch(self, pleth: list[int]) -> None:
        """Distrust the numbers after half a second of zeros, or a second that is flat."""
        self._recent += pleth
        recent = list(self._recent)
        has_collapsed = recent[-RATE_HZ // 2 :].count(0) == RATE_HZ // 2
        if has_collapsed or (len(recent) == RATE_HZ and max(recent) - min(recent) <= 1):
            self._stale_until = self._count + STALE_S * RATE_HZ

    def _read_numbers(self, spo2: int, pulse: int, flags: int) -> Pieces:
        pieces = self._complete_second()
        self._is_probe_off = bool(flags & PROBE_OFF)
        is_stale = self._count < self._stale_until
        is_valid = not (flags & (PROBE_OFF | SEARCHING) or is_stale) and self._mode == CONTINUOUS
        row = (spo2_or_nan(spo2), pulse_or_nan(pulse)) if is_valid else (math.nan, math.nan)
        return pieces + self._readings.take(row, self._count / RATE_HZ)

    def _complete_second(self) -> Pieces:
        """A gap for wave frames that were lost whole: ten belong between two readings."""
        missing = 0
        if self._count_at_reading is not None:
            count = self._count - self._count_at_reading
            missing = RATE_HZ * max(round(count / RATE_HZ), 1) - count
        # Without a sign of damage, one frame fewer may only have changed places with the reading.
        pieces = self._lose(missing) if missing > (0 if self._is_damaged else WAVE_SIZE) else []
        self._count_at_reading, self._is_damaged = self._count, False
        return pieces

    def _lose(self, count: int) -> Pieces:
        has_begun = self._count or self._count_at_reading is not None
        return self._advance(Gap(Kind.PPG.value, count), count) if has_begun else []

    def _advance(self, pleth: Block | Gap, count: int) -> Pieces:
        self._count += count
        # A second is left open for its reading until half of it has passed.
        return [pleth, *self._readings.until(self._count / RATE_HZ - 0.5)]


class Pc60fwEmulator(GattEmulator):
    """A PC-60FW in continuous mode, which streams unasked."""

    gatt = GATT
    name = "PC-60F_SN000001"

    def __init__(self) -> None:
        self.rates_hz = dict.fromkeys((Kind.PPG, Kind.SPO2, Kind.PULSE), RATE_HZ)
        self._wave: list[int] = []
        self._count = 0

    def encode(self, samples: Mapping[Kind, Samples]) -> bytes:
        """Ten wave frames a second, after a reading, the mode and the battery's level."""
        frames, level = [], min(self.battery_percent // 25, 3)
        pleths = whole_pleth(samples[Kind.PPG], 127)
        for pleth, numbers in zip(pleths, whole_readings(samples), strict=True):
            if self._count % RATE_HZ == 0:
                flags = 0 if pleth else PROBE_OFF
                frames += [
                    frame(READING, struct.pack("<BHBBB", *numbers, 50, flags, 0xC0)),
                    frame(MODE, bytes([CONTINUOUS, 0, 0, 0])),
                    frame(BATTERY, bytes([level])),
                ]
            self._count += 1
            self._wave.append(pleth)
            if len(self._wave) == WAVE_SIZE:
                frames.append(frame(WAVE, bytes(self._wave)))
                self._wave.clear()
        return b"".join(frames)


DRIVER = Driver(
    BluetoothSettings,
    lambda settings: BluetoothDevice(settings.address, CHANNELS, Pc60fwDecoder),
    lambda _: Pc60fwEmulator(),
    "PC-60FW oximeter: PPG, SpO2 and pulse",
)
