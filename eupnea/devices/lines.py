"""The `lines` driver: a microcontroller that prints one line of numbers a sample."""

import re
from collections.abc import Sequence

import numpy as np
from pydantic import Field

from eupnea.devices.device import Driver, Pieces
from eupnea.devices.serial_port import Decoder, Link, SerialDevice, SerialSettings
from eupnea.signals import Block, Channel, Kind

LONGEST_LINE = 512
_SEPARATOR = re.compile(rb"[\s,;]+")


class LinesSettings(SerialSettings):
    baud: int = Field(115200, gt=0)
    rate_hz: float = Field(250.0, gt=0, le=20_000)
    channels: list[Kind] = Field([Kind.FLOW], min_length=1)


class LinesDecoder(Decoder):
    patience_s = 5.0  # opening the port restarts many boards

    def __init__(self, names: Sequence[str], baud: int = 115200) -> None:
        self.link = Link(baud)
        self._names = names
        self._rest = b""
        self._in_half_line = True

    def poll(self, now_s: float) -> bytes:
        if now_s > 0.04 and not self._rest:
            self._in_half_line = False  # the port opened between lines
        return b""

    def decode(self, data: bytes) -> Pieces:
        *lines, rest = (self._rest + data).split(b"\n")
        self._rest = rest[: LONGEST_LINE + 1]
        rows = [row for line in lines if (row := self._numbers(line))]
        if not rows:
            return []
        return [Block(name, row) for name, row in zip(self._names, np.array(rows).T, strict=True)]

    def _numbers(self, line: bytes) -> list[float] | None:
        whole, self._in_half_line = not self._in_half_line, False
        try:
            row = [float(field) for field in _SEPARATOR.split(line) if field]
        except ValueError:
            return None
        if len(line) > LONGEST_LINE or len(row) != len(self._names):
            return None
        return row if whole else [np.nan] * len(row)


def lines(settings: LinesSettings) -> SerialDevice:
    sensor = "+".join(settings.channels)
    channels = [Channel(kind, settings.rate_hz, sensor=sensor) for kind in settings.channels]
    names = [channel.name for channel in channels]
    return SerialDevice(settings.port, channels, lambda: LinesDecoder(names, settings.baud))


DRIVER = Driver(LinesSettings, lines)
