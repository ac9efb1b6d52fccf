"""The `heart_rate` driver: straps and watches with the Bluetooth SIG's Heart Rate service."""

import math
import struct
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

from eupnea.devices import Driver, Pieces
from eupnea.devices.gatt import BluetoothSettings, Gatt, PacketEmulator, standard_uuid
from eupnea.devices.oximeters import pulse_or_nan, whole_numbers
from eupnea.devices.readings import ArrivalDecoder, HeldReadings
from eupnea.devices.transports.bluetooth import BluetoothDevice
from eupnea.signals import KINDS, Channel, Kind, Samples

HEART_RATE = Gatt(standard_uuid(0x180D), notify=(standard_uuid(0x2A37),))
RR_RATE_HZ = 10
PULSE = Channel(Kind.PULSE, 1.0, sensor="strap", unit=KINDS[Kind.PULSE].unit)
RR = Channel(Kind.RR, RR_RATE_HZ, sensor="strap", unit=KINDS[Kind.RR].unit)

WIDE_RATE, CONTACT, SENSES_CONTACT, HAS_ENERGY, HAS_INTERVALS = 1, 2, 4, 8, 16
TICKS_A_SECOND = 1024
REPORTED_WITHIN_S = 1.5
"""A beat is told of within this time. The `rr` channel is as late, so that each has its place."""
HOLD_S = 3.0


class Measurement(NamedTuple):
    """What one notification says."""

    pulse_bpm: int
    intervals_s: list[float]
    is_off: bool


def read_measurement(data: bytes) -> Measurement | None:
    """Read a notification. None if its length does not fit its flags."""
    flags = data[0] if data else 0
    rate_end = 3 if flags & WIDE_RATE else 2
    end = rate_end + (2 if flags & HAS_ENERGY else 0)
    rest = data[end:] if flags & HAS_INTERVALS else b""
    if len(data) < end or len(rest) % 2:
        return None
    return Measurement(
        int.from_bytes(data[1:rate_end], "little"),
        [ticks / TICKS_A_SECOND for (ticks,) in struct.iter_unpack("<H", rest) if ticks],
        is_off=flags & (CONTACT | SENSES_CONTACT) == SENSES_CONTACT,
    )


class HeartRateDecoder(ArrivalDecoder):
    """Decodes the pulse and, `with_rr`, lays the intervals end to end."""

    gatt = HEART_RATE
    latency_s = 2.0
    first_patience_s = 15.0
    silence_advice = "Wet the strap's electrodes, and put it on."

    def __init__(self, with_rr: bool = True) -> None:
        self._pulse = HeldReadings([PULSE], HOLD_S)
        self._rr = HeldReadings([RR], HOLD_S) if with_rr else None
        self._beat_s: float | None = None
        """When the latest interval ended. None while the device has given none."""

    def decode(self, data: bytes) -> Pieces:
        """Return the samples up to this notification, which must be whole."""
        if (measurement := read_measurement(data)) is None:
            return []
        now_s, pulse = self._arrival_s(), pulse_or_nan(measurement.pulse_bpm, 351)
        if measurement.is_off or math.isnan(pulse):
            pulse = math.nan
            self._add_interval(math.nan, now_s - REPORTED_WITHIN_S)
        elif measurement.intervals_s:
            self._place(measurement.intervals_s, now_s)
        elif self._beat_s is not None and now_s - self._beat_s > HOLD_S + REPORTED_WITHIN_S:
            pulse = math.nan  # straps go on repeating their last rate when the beats stop
        self._pulse.add((pulse,), now_s - 0.5)
        if self._rr is None:
            return self._pulse.until(now_s + 0.5)
        return self._pulse.until(now_s) + self._rr.until(now_s)

    def _place(self, intervals_s: list[float], now_s: float) -> None:
        latest_start_s = now_s - sum(intervals_s)
        beat_s = latest_start_s if self._beat_s is None else min(self._beat_s, latest_start_s)
        if latest_start_s - beat_s > REPORTED_WITHIN_S:
            # There is no counter: a loss shows only as time that the intervals do not fill.
            self._add_interval(math.nan, beat_s + 1 / RR_RATE_HZ)
            beat_s = latest_start_s
        for interval_s in intervals_s:
            beat_s += interval_s
            self._add_interval(1000 * interval_s, beat_s)
        self._beat_s = beat_s

    def _add_interval(self, interval_ms: float, end_s: float) -> None:
        if self._rr:
            self._rr.add((interval_ms,), end_s + REPORTED_WITHIN_S)


class HeartRateEmulator(PacketEmulator):
    """A strap that senses contact, and notifies once a second."""

    gatt = HEART_RATE
    name = "Heart Rate Strap"

    def __init__(self) -> None:
        self.rates_hz = {Kind.RR: RR_RATE_HZ}
        self._count = 0
        self._since_beat_ms = 0.0
        self._ticks: list[int] = []

    def packets(self, samples: Mapping[Kind, Samples]) -> list[bytes]:
        """At the end of each second, the rate and the intervals that ended in it."""
        packets, pulses = [], whole_numbers(60_000 / samples[Kind.RR], 255)
        for rr_ms, pulse in zip(samples[Kind.RR].tolist(), pulses, strict=True):
            self._since_beat_ms = self._since_beat_ms + 1000 / RR_RATE_HZ if pulse else 0.0
            if self._since_beat_ms >= rr_ms:
                self._since_beat_ms -= rr_ms
                self._ticks.append(round(rr_ms * TICKS_A_SECOND / 1000))
            self._count += 1
            if self._count % RR_RATE_HZ == 0:
                ticks, self._ticks = self._ticks, []
                flags = SENSES_CONTACT | (CONTACT if pulse else 0) | (HAS_INTERVALS if ticks else 0)
                packets.append(struct.pack(f"<BB{len(ticks)}H", flags, pulse, *ticks))
        return packets


class HeartRateSettings(BluetoothSettings):
    """The keys of the `heart_rate` driver. `rr` is false for a device that sends no intervals."""

    rr: bool = True


def heart_rate(settings: HeartRateSettings) -> BluetoothDevice:
    """Make the device."""
    channels = [PULSE, RR] if settings.rr else [PULSE]
    return BluetoothDevice(settings.address, channels, partial(HeartRateDecoder, settings.rr))


DRIVER = Driver(
    HeartRateSettings,
    heart_rate,
    lambda _: HeartRateEmulator(),
    "standard Bluetooth heart rate strap: pulse and RR intervals",
)
