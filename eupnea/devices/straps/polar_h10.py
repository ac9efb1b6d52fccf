"""The `polar_h10` driver: the Polar H10's ECG, and body position from its accelerometer."""

import math
import struct
from collections.abc import Mapping
from functools import partial

import numpy as np

from eupnea.devices import DeviceError, Driver, Pieces
from eupnea.devices.gatt import BluetoothSettings, Gatt, GattDecoder, Notification, PacketEmulator
from eupnea.devices.position import (
    POSITION_CHANNEL,
    PositionSettings,
    PositionTracker,
    Vector,
    accelerations,
)
from eupnea.devices.readings import HeldReadings
from eupnea.devices.transports.bluetooth import BluetoothDevice
from eupnea.signals import Block, Channel, Gap, Kind, Samples

CONTROL, DATA = "fb005c81-02e7-f387-1cad-8acd2d8df0c8", "fb005c82-02e7-f387-1cad-8acd2d8df0c8"
GATT = Gatt(
    "fb005c80-02e7-f387-1cad-8acd2d8df0c8",
    notify=(DATA, CONTROL),
    write=CONTROL,
    write_with_response=True,
    names=("Polar H10",),
)

ECG, ACCELERATION = 0, 2
RATES_HZ = {ECG: 130, ACCELERATION: 25}
ECG_CHANNEL = Channel(Kind.ECG, RATES_HZ[ECG], sensor="strap", unit="mV")
CHANNELS = [ECG_CHANNEL, POSITION_CHANNEL]

START, STOP, REPLY = 2, 3, 0xF0
STARTS = {
    ECG: bytes.fromhex("02 00 00 01 82 00 01 01 0E 00"),  # 130 Hz, 14 bits
    ACCELERATION: bytes.fromhex("02 02 00 01 19 00 01 01 10 00 02 01 02 00"),  # 25 Hz, 16 bits, 2 g
}
ALREADY_RUNNING, SMALL_MTU = 6, 10
REPLY_WITHIN_S = 5.0

HEADER = struct.Struct("<BQB")
"""The stream, the time of the last sample in ns, and the type of frame."""

LONGEST_GAP_S = 10.0
LARGEST_ECG_MV = 10.0
"""From trough to peak. A heart gives a few mV, and a strap off the chest about 30."""
SETTLING_S = 2.0
POSITION_HOLD_S = 4.0


def read_frame(data: bytes) -> tuple[int, int, Samples] | None:
    """A frame's stream, time in ns, and samples in mV or as rows in g. None for any other bytes."""
    if len(data) <= HEADER.size:
        return None
    (stream, stamp_ns, frame_type), body = HEADER.unpack_from(data), data[HEADER.size :]
    if (stream, frame_type) == (ECG, 0) and len(body) % 3 == 0:
        micro_v = [
            int.from_bytes(x, "little", signed=True) for (x,) in struct.iter_unpack("3s", body)
        ]
        return stream, stamp_ns, np.array(micro_v) / 1000
    if (stream, frame_type) == (ACCELERATION, 1) and len(body) % 6 == 0:
        return stream, stamp_ns, np.frombuffer(body, "<i2").reshape(-1, 3) / 1000
    return None


class LossCounter:
    """Finds one stream's lost samples from the times that its frames carry."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._last: tuple[int, float] | None = None

    def lost_before(self, count: int, stamp_ns: int, now_s: float) -> int | None:
        """How many are missing before a frame of `count` samples. None if it is a repeat."""
        last, self._last = self._last, (stamp_ns, now_s)
        if last is None:
            return 0
        if stamp_ns == last[0]:
            return None
        elapsed_s = (stamp_ns - last[0]) / 1e9  # as floats, the stamps would lose their last digits
        if not 0 < elapsed_s < LONGEST_GAP_S:  # its clock has been set: only ours is left
            return max(round((now_s - last[1]) * self._rate_hz) - count, 1)
        lost = round(elapsed_s * self._rate_hz) - count
        return lost if lost > count / 10 else 0  # fewer is a rate that is slightly off


class PolarSettings(BluetoothSettings, PositionSettings):
    """The keys of the `polar_h10` driver. The strap's x runs along the body, and y across it."""

    left: Vector = (0.0, 1.0, 0.0)


class PolarDecoder(GattDecoder):
    """Starts both streams and decodes them. The count of ECG samples is the clock of both."""

    gatt = GATT
    latency_s = 0.6
    first_patience_s = 40.0  # the first frame can take 30 s
    silence_advice = "Pair and trust the strap once with bluetoothctl, and wet its electrodes."

    def __init__(self, settings: PositionSettings) -> None:
        self._tracker = PositionTracker(settings, RATES_HZ[ACCELERATION])
        self._positions = HeldReadings([POSITION_CHANNEL], POSITION_HOLD_S)
        self._losses = {stream: LossCounter(rate_hz) for stream, rate_hz in RATES_HZ.items()}
        self._requests = list(STARTS.values())
        self._awaited, self._asked_s = b"", -math.inf
        self._restarted: set[int] = set()
        self._now_s = 0.0
        self._count = 0
        self._off_until_s = -math.inf

    def poll(self, now_s: float) -> bytes:
        """Send the next request, once the last is answered or given up."""
        if not self._requests or (self._awaited and now_s - self._asked_s < REPLY_WITHIN_S):
            return b""
        self._awaited, self._asked_s = self._requests.pop(0), now_s
        return self._awaited

    def last_writes(self) -> list[bytes]:
        """Stop both streams, which would otherwise drain the battery."""
        return [bytes([STOP, stream]) for stream in STARTS]

    def notified(self, characteristic: str, data: bytes, now_s: float) -> Pieces:
        """Take a reply from the control point, or decode a frame."""
        self._now_s = now_s
        if characteristic == DATA:
            return self.decode(data)
        if self._awaited and len(data) >= 4 and data[:3] == bytes([REPLY]) + self._awaited[:2]:
            self._awaited = b""
            if data[1] == START and data[3]:
                self._refused(stream=data[2], error=data[3])
        return []

    def decode(self, data: bytes) -> Pieces:
        """Return the samples of one whole frame, after a gap for any that were lost."""
        if (frame := read_frame(data)) is None:
            return []
        stream, stamp_ns, samples = frame
        lost = self._losses[stream].lost_before(len(samples), stamp_ns, self._now_s)
        if lost is None:
            return []
        if stream == ECG:
            return self._take_ecg(samples, lost)
        codes = self._tracker.push(np.vstack((np.full((lost, 3), np.nan), samples)))
        for code in codes[-1:]:
            is_off = self._clock_s < self._off_until_s
            self._positions.add((math.nan if is_off else code,), self._clock_s)
        return []

    @property
    def _clock_s(self) -> float:
        return self._count / ECG_CHANNEL.rate_hz

    def _take_ecg(self, ecg_mv: Samples, lost: int) -> Pieces:
        self._count += lost + len(ecg_mv)
        if np.ptp(ecg_mv) > LARGEST_ECG_MV:
            self._off_until_s = self._clock_s + SETTLING_S
        if self._clock_s < self._off_until_s:
            ecg_mv = np.full(len(ecg_mv), np.nan)
        gap: Pieces = [Gap(ECG_CHANNEL.name, lost)] if lost else []
        return [*gap, Block(ECG_CHANNEL.name, ecg_mv), *self._positions.until(self._clock_s)]

    def _refused(self, stream: int, error: int) -> None:
        if error == ALREADY_RUNNING and stream not in self._restarted:
            # A client that crashed has left it running, and it then sends nothing.
            self._restarted.add(stream)
            self._requests[:0] = bytes([STOP, stream]), STARTS[stream]
        elif stream == ECG:  # without the accelerometer, only the position is missing
            advice = (
                "this Bluetooth adapter's packets are too small: try another"
                if error == SMALL_MTU
                else "pair and trust it once with bluetoothctl, and close other apps that use it"
            )
            raise DeviceError(f"the strap refuses to send its ECG (error {error}): {advice}")


class PolarEmulator(PacketEmulator):
    """A Polar H10, worn as its settings say. Where the ECG is NaN, it is off the chest."""

    gatt = GATT
    name = "Polar H10 00000001"

    def __init__(self, settings: PositionSettings) -> None:
        self.rates_hz = {Kind.ECG: RATES_HZ[ECG], Kind.POSITION: RATES_HZ[ACCELERATION]}
        self.running: set[int] = set()
        self._settings = settings
        self._noise = np.random.default_rng(0)
        self._waiting: dict[int, list[bytes]] = {ECG: [], ACCELERATION: []}
        self._counts = {ECG: 0, ACCELERATION: 0}

    def written(self, data: bytes) -> list[Notification]:
        """Start or stop a stream, and reply."""
        command, stream = data[:2]
        error = ALREADY_RUNNING if command == START and stream in self.running else 0
        if command == STOP:
            self.running.discard(stream)
        elif data == STARTS.get(stream):
            self.running.add(stream)
        return [Notification(CONTROL, bytes([REPLY, command, stream, error, 0]))]

    def packets(self, samples: Mapping[Kind, Samples]) -> list[bytes]:
        """A frame for each 73 samples of ECG, and for each 36 of acceleration."""
        ecg_mv = samples[Kind.ECG]
        ecg_mv = np.where(np.isnan(ecg_mv), self._noise.uniform(-15, 15, len(ecg_mv)), ecg_mv)
        ecg = [round(1000 * mv).to_bytes(3, "little", signed=True) for mv in ecg_mv.tolist()]
        xyz_g = np.nan_to_num(accelerations(self._settings, samples[Kind.POSITION]))
        xyz = [row.tobytes() for row in np.round(1000 * xyz_g).astype("<i2")]
        return self._frames(ECG, 0, ecg, size=73) + self._frames(ACCELERATION, 1, xyz, size=36)

    def _frames(self, stream: int, frame_type: int, samples: list[bytes], size: int) -> list[bytes]:
        frames, waiting = [], self._waiting[stream]
        waiting += samples
        while len(waiting) >= size:
            self._counts[stream] += size
            stamp_ns = 599_616_000 * 10**9 + self._counts[stream] * 10**9 // RATES_HZ[stream]
            frames.append(HEADER.pack(stream, stamp_ns, frame_type) + b"".join(waiting[:size]))
            del waiting[:size]
        return frames if stream in self.running else []


DRIVER = Driver(
    PolarSettings,
    lambda settings: BluetoothDevice(settings.address, CHANNELS, partial(PolarDecoder, settings)),
    PolarEmulator,
    "Polar H10 chest strap: ECG and body position",
)
