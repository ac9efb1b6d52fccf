"""Makes evenly sampled channels of readings that come when they please."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from eupnea.devices.device import Pieces
from eupnea.devices.framing import Row
from eupnea.devices.gatt import GattDecoder
from eupnea.signals import Block, Channel


class HeldReadings:
    """Samples the latest reading, for channels of one rate. After `hold_s` it becomes NaN."""

    def __init__(self, channels: Sequence[Channel], hold_s: float) -> None:
        self._names = [channel.name for channel in channels]
        self._rate_hz, self._hold_s = channels[0].rate_hz, hold_s
        self._nothing: Row = (math.nan,) * len(channels)
        self._held = (-math.inf, self._nothing)
        self._waiting: deque[tuple[float, Row]] = deque(maxlen=64)
        self._count = 0

    def add(self, row: Row, from_s: float) -> None:
        """Note a reading that holds from `from_s`, or from the next sample if that is later."""
        self._waiting.append((from_s, row))

    def until(self, time_s: float) -> Pieces:
        """Return the samples up to and at `time_s` that have not been returned yet."""
        rows = []
        while (at_s := self._count / self._rate_hz) <= time_s:
            while self._waiting and self._waiting[0][0] <= at_s:
                self._held = self._waiting.popleft()
            from_s, row = self._held
            rows.append(row if at_s - from_s < self._hold_s else self._nothing)
            self._count += 1
        columns = np.array(rows, dtype=np.float64).T.copy()
        return [Block(*named) for named in zip(self._names, columns, strict=True)] if rows else []

    def take(self, row: Row, at_s: float) -> Pieces:
        """Put a reading in the sample nearest to `at_s`, and return the samples up to that one."""
        half_step_s = 0.5 / self._rate_hz
        self.add(row, at_s - half_step_s)
        return self.until(at_s + half_step_s)


class ArrivalDecoder(GattDecoder):
    """Decodes a protocol that tells no time, so that a reading is timed by its arrival."""

    _now_s = 0.0
    _first_s: float | None = None

    def notified(self, characteristic: str, data: bytes, now_s: float) -> Pieces:
        """Note the time, and decode."""
        self._now_s = now_s
        return self.decode(data)

    def _arrival_s(self) -> float:
        """When the latest notification came, counted from the first for which this was asked."""
        if self._first_s is None:
            self._first_s = self._now_s
        return self._now_s - self._first_s
