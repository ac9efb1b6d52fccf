"""The `nonin` driver: Nonin OEM III and Xpod oximeters, in serial formats 2 and 7."""

import math
from functools import partial
from typing import Literal

from eupnea.devices import Driver, Emulator, Link, SerialDevice, SerialSettings
from eupnea.devices.framing import FrameDecoder, Row
from eupnea.devices.oximeters import (
    NO_READING,
    OximeterEmulator,
    oximeter_channels,
    pulse_or_nan,
    spo2_or_nan,
)

Format = Literal[2, 7]

RATE_HZ = 75.0
PACKET_FRAMES = 25
ALWAYS_SET, DISCONNECTED, OUT_OF_TRACK, SENSOR_ALARM, FIRST_FRAME = 0x80, 0x40, 0x10, 0x08, 0x01
NO_PULSE, NO_SPO2 = 511, 127
FIRMWARE_REVISION = 48


class NoninSettings(SerialSettings):
    """The keys of the `nonin` driver. With "auto", both formats are tried."""

    format: Literal["auto", 2, 7] = "auto"


def parse(frame: bytes, data_format: Format) -> tuple[int, int, int]:
    """The status, the pleth, and the byte whose meaning follows the frame's place in its packet."""
    if data_format == 2:
        return frame[1], frame[2], frame[3]
    return frame[0], frame[1] << 8 | frame[2], frame[3]


def readings(pulse_high: int, pulse_low: int, spo2: int) -> tuple[int, int]:
    """SpO2 and pulse from a packet's first frames. Later ones are held after the finger leaves."""
    return spo2, (pulse_high & 3) << 7 | pulse_low


class NoninDecoder(FrameDecoder):
    """Decodes one format. Each frame has a pleth sample; SpO2 and pulse come once in 25."""

    first_patience_s = 0.8
    advice = 'try format = "auto" if you chose one, or else the driver "cms50" or "berrymed"'
    silence_advice = 'A Contec CMS50 needs the driver "cms50".'
    frame_size = 5
    lock_frames = numbers_wrap_at = PACKET_FRAMES

    def __init__(self, data_format: Format) -> None:
        super().__init__(oximeter_channels(RATE_HZ))
        self.protocol = f"format {data_format}"
        self._format = data_format
        self._status_at = 1 if data_format == 2 else 0
        self.forget()

    def forget(self) -> None:
        """Drop the packet in progress, and the last SpO2 and pulse."""
        self._packet: list[int] = []
        self._readings = math.nan, math.nan

    def well_formed(self, window: bytes) -> bool:
        """Whether the checksum and the format's fixed bits are right."""
        return (
            sum(window[:4]) & 0xFF == window[4]
            and window[self._status_at] >= ALWAYS_SET > window[3]
            and (self._format == 7 or window[0] == 1)
        )

    def first_number(self, frames: list[bytes]) -> int | None:
        """The first frame's place in its packet, counted back from a frame that starts one."""
        starts = (at for at, frame in enumerate(frames) if self.has_number(frame, 0))
        return next((-at % PACKET_FRAMES for at in starts), None)

    def has_number(self, frame: bytes, number: int) -> bool:
        """Whether the frame is marked as a packet's first exactly when `number` is 0."""
        return bool(frame[self._status_at] & FIRST_FRAME) == (number == 0)

    def values(self, frame: bytes, number: int) -> Row:
        """This frame's pleth, with the SpO2 and pulse of the last whole packet."""
        status, pleth, byte = parse(frame, self._format)
        if number == 0:
            # Only a whole packet shows that no lost frame has moved another value into place.
            if len(self._packet) == PACKET_FRAMES:
                spo2, pulse = readings(*self._packet[:3])
                self._readings = spo2_or_nan(spo2), pulse_or_nan(pulse, NO_PULSE)
            self._packet = []
        self._packet.append(byte)
        if status & (DISCONNECTED | SENSOR_ALARM | OUT_OF_TRACK):
            self.forget()
        return NO_READING if status & (DISCONNECTED | SENSOR_ALARM) else (pleth, *self._readings)


class NoninEmulator(OximeterEmulator):
    """A Nonin oximeter, which streams one format unasked."""

    def __init__(self, data_format: Format) -> None:
        super().__init__(RATE_HZ, 0xFF if data_format == 2 else 0xFFFF, NO_PULSE - 1)
        self._format = data_format
        self._packet: list[int] = []

    def frame(self, pleth: int, spo2: int, pulse: int) -> bytes:
        """The packet's next frame. SpO2 and pulse are taken at the start of each packet."""
        status = ALWAYS_SET | (0 if pleth or spo2 or pulse else SENSOR_ALARM)
        if not self._packet:
            status |= FIRST_FRAME
            self._packet = _packet(spo2 or NO_SPO2, pulse or NO_PULSE)
        pleth = pleth or (self._largest_pleth + 1) // 2
        head = (1, status, pleth) if self._format == 2 else (status, *divmod(pleth, 256))
        body = (*head, self._packet.pop(0))
        return bytes((*body, sum(body) & 0xFF))


def _packet(spo2: int, pulse: int) -> list[int]:
    """The byte for each frame. All the averages of a value are alike here."""
    high, low = divmod(pulse, 128)
    return [
        *(high, low, spo2, FIRMWARE_REVISION, 0, 0, 0, 0, spo2, spo2, spo2, 0, 0),
        *(high, low, spo2, spo2, 0, 0, high, low, high, low, 0, 0),
    ]


def nonin(settings: NoninSettings) -> SerialDevice:
    """Make the serial device, with a decoder for each format that the settings allow."""
    formats: tuple[Format, ...] = (2, 7) if settings.format == "auto" else (settings.format,)
    decoders = (partial(NoninDecoder, data_format) for data_format in formats)
    return SerialDevice(settings.port, oximeter_channels(RATE_HZ), *decoders, link=Link(9600))


def emulate(settings: NoninSettings) -> Emulator:
    """Make an emulator of the chosen format, or of format 2 for "auto"."""
    return NoninEmulator(2 if settings.format == "auto" else settings.format)


DRIVER = Driver(NoninSettings, nonin, emulate, "Nonin OEM III or Xpod: PPG, SpO2 and pulse")
