"""The `bitalino` driver: ECG, PPG and belts on the one clock of a BITalino (r)evolution."""

import math
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, get_args

import numpy as np
from pydantic import Field, field_validator

from eupnea.devices import Driver, Emulator, Link, Pieces, SerialDevice, SerialSettings
from eupnea.devices.framing import FrameDecoder, Row
from eupnea.signals import Channel, Kind, Samples

Input = Literal["A1", "A2", "A3", "A4", "A5", "A6"]
INPUTS: tuple[Input, ...] = get_args(Input)

LINK = Link(115200)
STOP, STOP_ANYWAY, VERSION = 0x00, 0xFF, 0x07
SET_RATE = {1: 0x03, 10: 0x43, 100: 0x83, 1000: 0xC3}
COMMAND_EVERY_S = 0.1
GREETING = b"BITalino"
ASK_AGAIN_AFTER_S = 0.3

FRAME_SIZES = {1: 3, 2: 4, 3: 6, 4: 7, 5: 8, 6: 8}
BITS = (10, 10, 10, 10, 6, 6)
"""The width of the first enabled input, the second, and so on."""
_CRC = (0, 3, 6, 5, 12, 15, 10, 9, 11, 8, 13, 14, 7, 4, 1, 2)

RAIL_MARGIN = 0.01
STUCK_AFTER_S = 0.25
"""A clipped wave touches a rail for less than this. A lead that is off stays there."""


class Scale(NamedTuple):
    """The converter's whole range, in `unit` and in the simulator's units."""

    unit: str
    span: float
    simulated_span: float


SCALES = {
    Kind.ECG: Scale("mV", 3.0, 3.0),
    Kind.PPG: Scale("%", 100.0, 5.0),
    Kind.THORAX: Scale("%", 100.0, 8.0),
    Kind.ABDOMEN: Scale("%", 100.0, 8.0),
}


class BitalinoSettings(SerialSettings):
    """The keys of the `bitalino` driver: the rate, and what is plugged into each input."""

    rate_hz: Literal[100, 1000] = 1000
    inputs: dict[Input, Kind] = Field({"A1": Kind.ECG, "A2": Kind.PPG}, min_length=1)

    @field_validator("inputs")
    @classmethod
    def _in_wire_order(cls, inputs: dict[Input, Kind]) -> dict[Input, Kind]:
        kinds = set(inputs.values())
        if not kinds <= SCALES.keys() or len(kinds) < len(inputs):
            raise ValueError(f"use each of {', '.join(SCALES)} at most once, and no other kind")
        return dict(sorted(inputs.items()))


def bitalino_channels(settings: BitalinoSettings) -> list[Channel]:
    """One channel for each enabled input, in the order in which a frame has them."""
    return [
        Channel(kind, float(settings.rate_hz), sensor="bitalino", unit=SCALES[kind].unit)
        for kind in settings.inputs.values()
    ]


def crc(frame: bytes) -> int:
    """The check nibble that belongs in the low half of the last byte."""
    value = 0
    for byte in frame[:-1]:
        value = _CRC[_CRC[value] ^ byte >> 4] ^ byte & 0x0F
    return _CRC[_CRC[value] ^ frame[-1] >> 4]


def unpack(frame: bytes, input_count: int) -> list[int]:
    """The count of each enabled input."""
    number, place, counts = int.from_bytes(frame, "little"), 8 * len(frame) - 12, []
    for bits in BITS[:input_count]:
        place -= bits
        counts.append(number >> place & (1 << bits) - 1)
    return counts


def pack(sequence: int, counts: Sequence[int]) -> bytes:
    """The frame with this sequence number and these inputs' counts, and its CRC."""
    size = FRAME_SIZES[len(counts)]
    number, place = sequence << 8 * size - 4, 8 * size - 12
    for bits, count in zip(BITS, counts, strict=False):
        place -= bits
        number |= count << place
    frame = number.to_bytes(size, "little")
    return frame[:-1] + bytes((frame[-1] | crc(frame),))


class BitalinoDecoder(FrameDecoder):
    """Sets a BITalino up, and decodes its frames, which only a number and a CRC delimit."""

    advice = "check that this is a BITalino (r)evolution, with firmware 4.2 or later"
    first_patience_s = 15.0  # a Bluetooth link can take 10 s to come up, before the handshake
    farewell = bytes((STOP_ANYWAY,))
    lock_frames = 8
    has_start_mark = False
    numbers_wrap_at = 16

    def __init__(self, settings: BitalinoSettings) -> None:
        super().__init__(bitalino_channels(settings))
        self.frame_size = FRAME_SIZES[len(settings.inputs)]
        self._spans = [SCALES[kind].span for kind in settings.inputs.values()]
        self._stuck_after = STUCK_AFTER_S * settings.rate_hz
        self._frames_on_rail = [0] * len(self._spans)
        start = sum(1 << INPUTS.index(name) for name in settings.inputs) << 2 | 1
        self._set_up = [SET_RATE[settings.rate_hz], start]
        self._greet: list[int] = []
        self._command_at_s = 0.0
        self._draining = False
        self._drained = b""

    def poll(self, now_s: float) -> bytes:
        """Stop the board, and set it up once it has answered.

        A board switched on half-way through could otherwise miss the rate and still hear the start.
        """
        if not self._set_up or now_s < self._command_at_s:
            return b""
        if self._drained == GREETING:
            command = self._set_up.pop(0)
        else:
            self._greet = self._greet or [STOP_ANYWAY, VERSION]
            command = self._greet.pop(0)
        self._draining = bool(self._set_up)
        self._command_at_s = now_s + (ASK_AGAIN_AFTER_S if command == VERSION else COMMAND_EVERY_S)
        return bytes((command,))

    def decode(self, data: bytes) -> Pieces:
        """Look for the board's greeting during the set-up, and decode frames after it."""
        if not self._draining:
            return super().decode(data)
        # What an earlier host left running may have other inputs, or another rate.
        text = self._drained + data
        self._drained = GREETING if GREETING in text else text[-len(GREETING) :]
        return []

    def well_formed(self, window: bytes) -> bool:
        """Whether the four-bit CRC is right."""
        return crc(window) == window[-1] & 0x0F

    def first_number(self, frames: list[bytes]) -> int:
        """The first frame's sequence number."""
        return frames[0][-1] >> 4

    def has_number(self, frame: bytes, number: int) -> bool:
        """Whether `number` is the frame's sequence number."""
        return frame[-1] >> 4 == number

    def values(self, frame: bytes, number: int) -> Row:
        """Each input in its unit, or NaN once it has stuck at either end of its range."""
        row, on_rail = [], self._frames_on_rail
        for at, count in enumerate(unpack(frame, len(on_rail))):
            level = count / (1 << BITS[at]) - 0.5
            on_rail[at] = on_rail[at] + 1 if abs(level) >= 0.5 - RAIL_MARGIN else 0
            row.append(math.nan if on_rail[at] > self._stuck_after else level * self._spans[at])
        return tuple(row)


class BitalinoEmulator(Emulator):
    """A board wired as `settings` say. It sends the inputs, and the rate, that the host asks for.

    The board has no lead-off flag: a sensor that is off, like an empty input, reads 0.
    """

    def __init__(self, settings: BitalinoSettings) -> None:
        self.rates_hz = dict.fromkeys(settings.inputs.values(), float(settings.rate_hz))
        self._wiring = settings.inputs
        self._fed_hz: int = settings.rate_hz
        self._rate_hz = 1000
        self._enabled: list[Input] = []
        self._fed = self._sent = 0

    def encode(self, samples: Mapping[Kind, Samples]) -> bytes:
        """Frames at the rate that the host has set, or nothing before its start command."""
        count = len(samples[next(iter(self.rates_hz))])
        if not self._enabled:
            return b""
        due = math.ceil((self._fed + count) * self._rate_hz / self._fed_hz)
        taken = np.arange(self._sent, due) * self._fed_hz // self._rate_hz - self._fed
        columns = []
        for name, bits in zip(self._enabled, BITS, strict=False):
            level = np.zeros(len(taken))
            if kind := self._wiring.get(name):
                level = np.nan_to_num(samples[kind][taken] / SCALES[kind].simulated_span + 0.5)
            columns.append(np.clip(np.round(level * 2**bits), 0, 2**bits - 1).astype(int).tolist())
        rows = enumerate(zip(*columns, strict=True), self._sent)
        self._fed, self._sent = self._fed + count, due
        return b"".join(pack(number % 16, counts) for number, counts in rows)

    def answer(self, data: bytes) -> bytes:
        """Carry out each one-byte command. Only the request for the version has a reply."""
        return b"".join(self._execute(command) for command in data)

    def _execute(self, command: int) -> bytes:
        if command in (STOP, STOP_ANYWAY):
            self._enabled = []
        elif self._enabled:
            pass  # the other commands need an idle board
        elif command == VERSION:
            return GREETING + b"_v5.2\n"
        elif command in SET_RATE.values():
            self._rate_hz = 10 ** (command >> 6)
        elif command & 3 == 1:
            self._enabled = [name for at, name in enumerate(INPUTS) if command >> at + 2 & 1]
            self._fed = self._sent = 0
        return b""


def bitalino(settings: BitalinoSettings) -> SerialDevice:
    """Make the serial device, with a channel for each of `inputs`."""
    channels = bitalino_channels(settings)
    return SerialDevice(settings.port, channels, lambda: BitalinoDecoder(settings), link=LINK)


DRIVER = Driver(
    BitalinoSettings,
    bitalino,
    BitalinoEmulator,
    "BITalino (r)evolution: ECG, PPG and belts",
    guessed_keys={"inputs": "the board cannot tell what is plugged into it"},
)
