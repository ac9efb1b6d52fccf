"""The `viatom` driver: Viatom and Wellue rings, which answer polls in one of two protocols."""

import hashlib
import math
import re
import struct
import time
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

from eupnea.devices import DeviceError, Driver, Pieces
from eupnea.devices.crc import crc8
from eupnea.devices.gatt import BluetoothSettings, Gatt, GattEmulator
from eupnea.devices.oximeters import NUMBER_CHANNELS, pulse_or_nan, spo2_or_nan, whole_readings
from eupnea.devices.readings import ArrivalDecoder, HeldReadings
from eupnea.devices.transports.bluetooth import BluetoothDevice
from eupnea.signals import Kind, Samples

O2RING = Gatt(
    "14839ac4-7d7e-415c-9a42-167340cf2339",
    notify=("0734594a-a8e7-4b1a-a6b1-cd5243059a57",),
    write="8b00ace7-eb0b-49b0-bbe9-9aee0a26e1a3",
    names=(
        "O2",
        "Checkme",
        "CheckO2",
        "SleepU",
        "SleepO2",
        "BabyO2",
        "KidsO2",
        "Oxylink",
        "WearO2",
    ),
)
O2RING_S = Gatt(
    "e8fb0001-a14b-98f9-831b-4e2941d01248",
    notify=("e8fb0003-a14b-98f9-831b-4e2941d01248",),
    write="e8fb0002-a14b-98f9-831b-4e2941d01248",
    names=("S8-AW", "SHQO2Pro", "T8520_"),
    changes_address=True,
)

HEADER_SIZE = 7
REPLY_WITHIN_S = 3.0
OFF_FOR_S = 1.5
"""A ring that says for this long that it is not worn has been taken off."""
SAVING_S = 12.0
"""It then counts down for 10 s and saves its night, which a connection may interrupt."""


def frame(start: int, command: int, data: bytes = b"", flag: int = 0) -> bytes:
    """A request or reply of either protocol. `flag` is 1 in an O2Ring-S's replies."""
    body = struct.pack("<BBBHH", start, command, command ^ 0xFF, flag, len(data)) + data
    return body + bytes([_crc(body)])


def _crc(data: bytes) -> int:
    return crc8(data, 0, polynomial=0x07)


def greeting(unix_s: int) -> bytes:
    """The first request to an O2Ring-S, without which it answers no other."""
    mask = hashlib.md5(b"lepucloud", usedforsecurity=False).digest()
    key = mask[::2] + b"0000" + bytes(unix_s >> shift & 0xFF for shift in range(4))
    return frame(0xA5, 0xFF, bytes(a ^ b for a, b in zip(mask, key, strict=True)))


# These and the greeting are all that is ever sent. Other commands reset a ring or tell its number.
O2RING_POLL = frame(0xAA, 0x17)
O2RING_S_SETUP = frame(0xA5, 0x10, b"\x00")
O2RING_S_POLL = frame(0xA5, 0x04)


class Live(NamedTuple):
    """The live values in a ring's reply."""

    spo2: int
    pulse: int
    battery_percent: int
    sensor: int
    """`WORN`, `OFF`, or a state whose meaning is disputed, and whose readings are not used."""


OFF, WORN = 0, 1


class RingDecoder(ArrivalDecoder):
    """Polls a ring, one request at a time, and lets go of it once it is taken off."""

    patience_s = 4.0
    silence_advice = "Take the ring off, and put it on again."
    poll_request: bytes
    poll_every_s: float
    reply_header: re.Pattern[bytes]
    """Matches the start of a good reply to the poll, and bounds its length."""
    least_data: int

    def __init__(self, *opening: bytes) -> None:
        self.latency_s = self.poll_every_s + 0.5
        self._opening = list(opening)
        self._readings = HeldReadings(NUMBER_CHANNELS, hold_s=self.poll_every_s + 1)
        self._rest = b""
        self._asked_s, self._wait_s = -math.inf, 0.0
        self._off_since_s = math.inf

    @abstractmethod
    def live(self, data: bytes) -> Live:
        """Read the data of a reply to the poll."""

    def poll(self, now_s: float) -> bytes:
        """Send the opening requests, and then a poll once the last is answered or given up."""
        if self.rest_s:
            raise DeviceError("the ring is not on a finger")
        if now_s - self._asked_s < self._wait_s:
            return b""
        self._asked_s = now_s
        if self._opening:
            self._wait_s = 0.3
            return self._opening.pop(0)
        self._wait_s, self._rest = REPLY_WITHIN_S, b""  # half a reply must not swallow the next
        return self.poll_request

    def decode(self, data: bytes) -> Pieces:
        """Return the seconds up to the reply that `data` completes."""
        buffer, pieces = self._rest + data, []
        while header := self.reply_header.search(buffer):
            buffer = buffer[header.start() :]
            size = HEADER_SIZE + int.from_bytes(buffer[5:7], "little") + 1
            if len(buffer) < size:
                break
            if size > HEADER_SIZE + self.least_data and _crc(buffer[:size]) == 0:
                pieces += self._take(self.live(buffer[HEADER_SIZE : size - 1]))
                buffer = buffer[size:]
            else:
                buffer = buffer[1:]
        self._rest = buffer if header else buffer[-HEADER_SIZE:]
        return pieces

    def _take(self, live: Live) -> Pieces:
        now_s, self._wait_s = self._arrival_s(), self.poll_every_s
        if live.battery_percent <= 100:
            self.battery_percent = live.battery_percent
        self._off_since_s = min(self._off_since_s, now_s) if live.sensor == OFF else math.inf
        if now_s - self._off_since_s >= OFF_FOR_S:
            self.rest_s = SAVING_S
        row = spo2_or_nan(live.spo2), pulse_or_nan(live.pulse)
        return self._readings.take(row if live.sensor == WORN else (math.nan, math.nan), now_s)


class O2RingDecoder(RingDecoder):
    """The protocol of the O2Ring, Checkme O2, SleepU and BabyO2."""

    protocol = "o2ring"
    gatt = O2RING
    poll_request = O2RING_POLL
    poll_every_s = 2.0  # no public client asks more often
    reply_header = re.compile(rb"\x55\x00\xff\x00\x00[\x00-\x3f]\x00")
    least_data = 12

    def live(self, data: bytes) -> Live:
        """The other bits of the byte that says "worn" count down after removal."""
        spo2, pulse, battery, state = struct.unpack_from("<BH4xB3xB", data)
        return Live(spo2, pulse, battery, state & 1)


class O2RingSDecoder(RingDecoder):
    """The protocol of the O2Ring-S. Its greeting holds the time, `unix_s`."""

    protocol = "o2ring-s"
    gatt = O2RING_S
    poll_request = O2RING_S_POLL
    poll_every_s = 1.0
    reply_header = re.compile(rb"\xa5\x04\xfb\x01..[\x00-\x07]", re.DOTALL)
    least_data = 14

    def __init__(self, unix_s: int) -> None:
        super().__init__(greeting(unix_s), O2RING_S_SETUP)

    def live(self, data: bytes) -> Live:
        """The pulse wave that follows these values is not used."""
        sensor, spo2, pulse, battery = struct.unpack_from("<5xBBxH3xB", data)
        return Live(spo2, pulse, battery, sensor)


class RingEmulator(GattEmulator):
    """A ring, which answers each poll with its latest reading. With neither number, it is off."""

    def __init__(self, is_o2ring_s: bool) -> None:
        self.rates_hz = {channel.kind: channel.rate_hz for channel in NUMBER_CHANNELS}
        self.gatt, self.name = (O2RING_S, "S8-AW 0001") if is_o2ring_s else (O2RING, "O2Ring 0001")
        self._spo2, self._pulse, self._sensor = 0, 0, WORN  # still searching
        self.disconnected()

    def disconnected(self) -> None:
        """An O2Ring-S must be greeted again."""
        self._heard, self._is_greeted = b"", False

    def encode(self, samples: Mapping[Kind, Samples]) -> bytes:
        """Keep the latest reading. Nothing is sent unasked."""
        for spo2, pulse in whole_readings(samples)[-1:]:
            self._spo2, self._pulse, self._sensor = spo2, pulse, WORN if spo2 or pulse else OFF
        return b""

    def answer(self, data: bytes) -> bytes:
        """Reply to each poll that `data` completes."""
        self._heard += data
        self._is_greeted |= greeting(0)[:-5] in self._heard
        *polls, rest = self._heard.split(O2RING_POLL if self.gatt is O2RING else O2RING_S_POLL)
        self._heard = rest[-32:]
        return self._reply() * len(polls)

    def _reply(self) -> bytes:
        spo2, pulse = (self._spo2, self._pulse) if self._sensor == WORN else (0xFF, 0xFFFF)
        if self.gatt is O2RING:
            data = struct.pack("<BH4xB3xBx", spo2, pulse, self.battery_percent, self._sensor)
            return frame(0x55, 0, data)
        data = struct.pack("<5xBBxH3xB12x", self._sensor, spo2, pulse, self.battery_percent)
        return frame(0xA5, 0x04, data, flag=1) if self._is_greeted else b""


class ViatomSettings(BluetoothSettings):
    """The keys of the `viatom` driver. With "auto", the ring's service tells its protocol."""

    protocol: Literal["auto", "o2ring", "o2ring-s"] = "auto"


def viatom(settings: ViatomSettings) -> BluetoothDevice:
    """Make the device, with the decoder of each protocol that the settings allow."""
    decoders: dict[str, Callable[[], RingDecoder]] = {
        "o2ring": O2RingDecoder,
        "o2ring-s": lambda: O2RingSDecoder(int(time.time())),
    }
    chosen = [make for name, make in decoders.items() if settings.protocol in ("auto", name)]
    return BluetoothDevice(settings.address, NUMBER_CHANNELS, *chosen)


DRIVER = Driver(
    ViatomSettings,
    viatom,
    lambda settings: RingEmulator(settings.protocol == "o2ring-s"),
    "Viatom or Wellue ring: SpO2 and pulse",
)
