"""The `sfm3x00` driver: a Sensirion SFM3200, 3300 or 3400 on the Nicolay connector."""

import math
import struct
from collections.abc import Generator
from functools import partial

import numpy as np

from eupnea.devices import DeviceError, Driver, Link, Pieces, SerialDevice
from eupnea.devices.calibration import AirflowSettings, Calibration
from eupnea.devices.decoder import Script, ScriptedDecoder
from eupnea.devices.rate import RateConverter, RateMeter
from eupnea.devices.sensirion import nicolay
from eupnea.devices.sensirion.nicolay import Function, NicolayEmulator, message
from eupnea.signals import Block, Channel, Kind, Samples

RATE_HZ = 250.0
FASTEST_HZ = 2100.0
"""The link carries 1920 packets a second at most: more is an emulator that is sped up."""
FIRST_MEASURE_S = 1.0
LATER_MEASURES_S = 10.0
PACKETS_TO_LOCK = 4
FROZEN_S = 2.0
RESTART_AFTER_S = 3.0
QUIET_S = 0.06
REPLY_S = 0.25
STOP = b"\x00"

ERRORS = {
    2: "the connector is stuck in its bootloader",
    3: "the connector is still starting",
    4: "the connector is busy",
    15: "the sensor has shut down",
}


class PacketReader:
    """Finds the packets of the stream by their period: the trailer also occurs in data."""

    def __init__(self, size: int) -> None:
        self._packet = struct.Struct(f"<i{size - 6}x2s")
        self._buffer = b""
        self._locked = False
        self._skipped: int | None = None

    def push(self, data: bytes) -> list[float]:
        """Return the flow counts that `data` completes, with NaN for damaged packets."""
        buffer, size = self._buffer + data, self._packet.size
        counts: list[float] = []
        at = 0
        while len(buffer) - at >= size * (1 if self._locked else PACKETS_TO_LOCK):
            if not self._locked:
                starts = range(at, at + PACKETS_TO_LOCK * size, size)
                if all(self._count(buffer, start) is not None for start in starts):
                    counts += [math.nan] * round((self._skipped or 0) / size)
                    self._locked, self._skipped = True, 0
            if self._locked and (count := self._count(buffer, at)) is not None:
                counts.append(count)
                at += size
            else:
                self._locked = False
                self._skipped = None if self._skipped is None else self._skipped + 1
                at += 1
        self._buffer = buffer[at:]
        return counts

    def _count(self, buffer: bytes, at: int) -> int | None:
        count: int
        count, trailer = self._packet.unpack_from(buffer, at)
        possible = abs(count) <= nicolay.LARGEST_COUNT or count == nicolay.UNREADABLE
        return count if possible and trailer == nicolay.TRAILER else None


class FrozenFilter:
    """Makes a reading that never changes invalid. Zero is left alone: that may be an apnea."""

    def __init__(self) -> None:
        self._value, self._repeats = math.nan, 0

    def push(self, flow: Samples, rate_hz: float) -> Samples:
        """Return the next samples, with NaN once one value has repeated for `FROZEN_S`."""
        index = np.arange(len(flow))
        changed = flow != np.append(self._value, flow[:-1])
        repeats = index - np.maximum.accumulate(np.where(changed, index, -1 - self._repeats))
        self._value, self._repeats = flow[-1], repeats[-1]
        return np.where((repeats > FROZEN_S * rate_hz) & (flow != 0), np.nan, flow)


class Sfm3x00Decoder(ScriptedDecoder):
    """Starts the connector's stream, measures its rate, and resamples its flow to 250 Hz."""

    farewell = STOP

    def __init__(
        self, calibration: Calibration | None = None, frozen: FrozenFilter | None = None
    ) -> None:
        super().__init__()
        self.advice = "no Nicolay connector answers; check the driver"
        self.stream_hz: float | None = None
        self._calibration, self._frozen = calibration, frozen or FrozenFilter()
        self._replies = bytearray()
        self._packets: PacketReader | None = None
        self._waiting: list[float] = []
        self._count = self._invalid = 0
        self._meter = RateMeter()
        self._converter: RateConverter | None = None

    def decode(self, data: bytes) -> Pieces:
        """Collect replies, or once streaming return flow. Flow waits until its rate is known."""
        if self._packets is None:
            self._replies += data
            del self._replies[:-256]
            return []
        counts = self._packets.push(data)
        self._count += len(counts)
        self._waiting += counts
        if not self.stream_hz and self._count > 2 * FASTEST_HZ * FIRST_MEASURE_S:
            self._set_rate(nicolay.USUAL_RATE_HZ)
        if not (self._converter and self.stream_hz and self._waiting):
            return []
        flow = self._frozen.push(nicolay.flow_lps(np.array(self._waiting)), self.stream_hz)
        self._waiting.clear()
        self._invalid = self._invalid + len(flow) if np.isnan(flow).all() else 0
        flow = self._converter.push(flow)
        flow = self._calibration.apply(flow) if self._calibration else flow
        return [Block("flow", flow)] if len(flow) else []

    def _requests(self) -> Script:
        """Greet the connector and start its stream. Restart a sensor that stays unreadable."""
        pressure_sensor = b""
        while len(pressure_sensor) != nicolay.PRESSURE_SENSOR.size:
            yield from self._stop_stream()
            if (yield from self._ask(Function.LINK_TEST)) == nicolay.LINK_OK:
                pressure_sensor = (yield from self._ask(Function.PRESSURE_SENSOR, bytes(2))) or b""
        self._packets = PacketReader(8 if pressure_sensor[0] else 6)
        self.advice = "the connector answers, but sends no stream; unplug it for a moment"
        yield message(Function.STREAM)
        while self._invalid < RESTART_AFTER_S * (self.stream_hz or math.inf):
            self._measure()
            yield b""  # any byte would stop the stream
        self._packets = None
        yield from self._stop_stream()
        yield from self._ask(Function.RESTART_SENSOR)
        raise DeviceError("the flow sensor is unreadable or frozen: is it seated in its connector?")

    def _stop_stream(self) -> Script:
        until_s = self._now_s + QUIET_S
        yield STOP
        yield from self._wait(until_s - self._now_s)

    def _ask(self, function: int, data: bytes = b"") -> Generator[bytes, None, bytes | None]:
        self._replies.clear()
        until_s = self._now_s + REPLY_S
        yield message(function, data)
        while (reply := nicolay.take_message(self._replies)) or self._now_s < until_s:
            if reply and reply[0] == function:
                return reply[1]
            if reply and reply[0] == function | nicolay.ERROR_BIT and reply[1]:
                code = reply[1][0]
                problem = ERRORS.get(code, f"the connector reports error {code}")
                self.advice = f"{problem}; unplug it for a moment"
                if code == 15:
                    yield message(Function.RESTART_SENSOR)
            yield b""
        return None

    def _measure(self) -> None:
        span_s = LATER_MEASURES_S if self.stream_hz else FIRST_MEASURE_S
        if self._count and (rate_hz := self._meter.add(self._now_s, self._count, span_s)):
            rate_hz = rate_hz if rate_hz < FASTEST_HZ else self.stream_hz or nicolay.USUAL_RATE_HZ
            # The daemon steers out what is left; a change would only upset its fit.
            if not self.stream_hz or abs(rate_hz / self.stream_hz - 1) > 0.05:
                self._set_rate(rate_hz)

    def _set_rate(self, rate_hz: float) -> None:
        self.stream_hz = rate_hz
        self._converter = RateConverter(rate_hz, RATE_HZ)


def sfm3x00(settings: AirflowSettings) -> SerialDevice:
    """Make the serial device, which gives flow in L/s."""
    decoder = partial(Sfm3x00Decoder, Calibration(settings, RATE_HZ), FrozenFilter())
    channel = Channel(Kind.FLOW, RATE_HZ, unit="L/s")
    return SerialDevice(settings.port, [channel], decoder, link=Link(115200))


DRIVER = Driver(
    AirflowSettings,
    sfm3x00,
    lambda settings: NicolayEmulator(Calibration(settings, RATE_HZ)),
    "a Sensirion SFM3x00 flow sensor on the Nicolay connector",
)
