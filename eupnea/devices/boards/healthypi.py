"""The `healthypi` driver: ECG, PPG, SpO2 and chest impedance from a HealthyPi v4."""

import math
import re
import struct
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field

from eupnea.devices import Driver, Emulator, Link, Pieces, SerialDevice, SerialSettings
from eupnea.devices.framing import FrameDecoder, Row
from eupnea.devices.oximeters import pulse_or_nan, spo2_or_nan, whole_numbers
from eupnea.signals import KINDS, Block, Channel, Kind, Samples

RATE_HZ = 125.0
LINK = Link(115200)
MEASURED = (Kind.ECG, Kind.PPG, Kind.SPO2, Kind.PULSE, Kind.THORAX)
REFRESH_S = {Kind.SPO2: 16.0}
"""The firmware computes SpO2 this seldom, and repeats it in every frame."""
CHANNELS = [
    Channel(kind, RATE_HZ, "", "healthypi", KINDS[kind].unit, refresh_s=REFRESH_S.get(kind, 0.0))
    for kind in MEASURED
]

HEADER, TRAILER = b"\x0a\xfa\x14\x00\x02", b"\x00\x0b"
LEADS_OFF = 0x1F
_PAYLOAD = struct.Struct("<hhiiHBBBBBB")
_TEXT = re.compile(rb"\A[\t\r\n -~]{2,}\Z|[\t\r\n -~]{8,}")


class HealthyPiSettings(SerialSettings):
    """The keys of the `healthypi` driver."""

    ecg_delay_ms: float = Field(640.0, ge=0, le=2000)
    """How far the firmware's filter holds the ECG back. The PPG is delayed to match."""


class HealthyPiFrame(NamedTuple):
    """The fields of a HealthyPi frame, in the order in which they are sent."""

    ecg: int
    respiration: int
    infrared: int
    red: int
    centidegrees: int
    breaths_per_min: int
    spo2: int
    heart_rate: int
    systolic_placeholder: int = 80
    diastolic_placeholder: int = 120
    lead_status: int = 0

    @classmethod
    def parse(cls, frame: bytes) -> Self:
        """Read the fields that follow the header."""
        return cls(*_PAYLOAD.unpack_from(frame, len(HEADER)))

    def pack(self) -> bytes:
        """The whole frame, with its header and trailer."""
        return HEADER + _PAYLOAD.pack(*self) + TRAILER


class _Delay:
    def __init__(self, delay_ms: float, fill: float) -> None:
        self._held: Samples = np.full(round(delay_ms * RATE_HZ / 1000), fill)

    def push(self, samples: Samples) -> Samples:
        line = np.concatenate((self._held, samples))
        self._held = line[len(samples) :].copy()
        return line[: len(samples)]


class HealthyPiDecoder(FrameDecoder):
    """Decodes a HealthyPi v4's frames, between which the firmware may print text."""

    patience_s = 3.0
    first_patience_s = 15.0  # opening the port may restart the board, which boots in about 9 s
    advice = "set the slide switch to PI, and check that the board has the v4 firmware"
    silence_advice = "The slide switch must be on PI."
    frame_size = len(HEADER) + _PAYLOAD.size + len(TRAILER)
    lock_frames = 1  # seven fixed bytes are proof enough, and text may follow any frame

    def __init__(self, settings: HealthyPiSettings) -> None:
        super().__init__(CHANNELS)
        self._ppg_delay = _Delay(settings.ecg_delay_ms, math.nan)

    def well_formed(self, window: bytes) -> bool:
        """Whether `window` has a frame's header and trailer. There is no checksum."""
        return window.startswith(HEADER) and window.endswith(TRAILER)

    def frame_bytes_in(self, skipped: bytes) -> int:
        """Count the skipped bytes, but not the firmware's text among them."""
        return len(_TEXT.sub(b"", skipped))

    def values(self, frame: bytes, number: int) -> Row:
        """One sample of each channel. With a lead off, ECG, pulse and chest are NaN."""
        fields = HealthyPiFrame.parse(frame)
        # More blood lets less light through, so the raw count dips on each beat.
        ppg, spo2 = -fields.infrared or math.nan, spo2_or_nan(fields.spo2)
        if fields.lead_status & LEADS_OFF:
            return math.nan, ppg, spo2, math.nan, math.nan
        return fields.ecg, ppg, spo2, pulse_or_nan(fields.heart_rate, 256), fields.respiration

    def blocks(self, rows: list[Row]) -> Pieces:
        """Make a block for each channel, and delay the PPG as much as the firmware does the ECG."""
        ecg, ppg, *others = super().blocks(rows)
        return [ecg, Block(ppg.channel, self._ppg_delay.push(ppg.samples)), *others]


class HealthyPiEmulator(Emulator):
    """A HealthyPi v4, with a line of text at the start and the firmware's late ECG."""

    rates_hz = dict.fromkeys(MEASURED, RATE_HZ)

    def __init__(self, settings: HealthyPiSettings) -> None:
        self._ecg_delay = _Delay(settings.ecg_delay_ms, 0.0)
        self._banner = b"HealthyPi v4 emulator starting\r\n"

    def encode(self, samples: Mapping[Kind, Samples]) -> bytes:
        """One frame for each sample. A missing ECG is sent as leads off."""
        ecg_mv = self._ecg_delay.push(samples[Kind.ECG])
        columns = zip(
            np.isnan(ecg_mv).tolist(),
            _int16(1000 * ecg_mv),
            _int16(1000 * samples[Kind.THORAX]),
            whole_numbers(100_000 - 2000 * samples[Kind.PPG], 2**21 - 1),
            whole_numbers(samples[Kind.SPO2], 100),
            whole_numbers(samples[Kind.PULSE], 255),
            strict=True,
        )
        parts, self._banner = [self._banner], b""
        for leads_off, ecg, chest, light, spo2, pulse in columns:
            frame = HealthyPiFrame(ecg, chest, light, light * 4 // 5, 3650, 0, spo2, pulse)
            if leads_off:
                frame = frame._replace(respiration=0, heart_rate=0, lead_status=1)
            parts.append(frame.pack())
        return b"".join(parts)


def _int16(samples: Samples) -> list[int]:
    counts: list[int] = np.clip(np.nan_to_num(samples), -32768, 32767).round().astype(int).tolist()
    return counts


def healthypi(settings: HealthyPiSettings) -> SerialDevice:
    """Make the serial device, which has all five channels."""
    return SerialDevice(settings.port, CHANNELS, lambda: HealthyPiDecoder(settings), link=LINK)


DRIVER = Driver(
    HealthyPiSettings,
    healthypi,
    HealthyPiEmulator,
    "HealthyPi v4: ECG, PPG, SpO2, pulse and chest impedance",
)
