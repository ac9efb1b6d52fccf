"""Estimates a device's clock from the times at which its samples arrive."""

import math
from collections import deque

HISTORY_S = 180
LEAST_HISTORY_S = 3
LARGEST_DRIFT = 0.15
"""Crystals are off by parts in a million, but a loop timed with `delay` by several per cent."""


class ClockFit:
    """The line `arrival - device time = offset + drift x device time`.

    A delivery can be late but never early, so the line follows the earliest arrivals: it goes
    through the earliest of the oldest third of the history and of the newest third.
    """

    def __init__(self, jitter_s: float = 0.0) -> None:
        """A change of lateness within `jitter_s` is put down to the link, not to the clock."""
        self.drift = 0.0
        self._jitter_s, self._batch_until_s = jitter_s, -math.inf
        self._anchor = (0.0, 0.0)
        self._earliest: deque[tuple[float, float]] = deque(maxlen=HISTORY_S)  # one a second
        self._candidate: tuple[float, float] | None = None

    @property
    def history_s(self) -> int:
        """How many seconds of arrivals the line rests on."""
        return len(self._earliest)

    def add(self, device_s: float, arrival_s: float) -> bool:
        """Note that the sample at `device_s` arrived. True if the line has been fitted anew."""
        point, held = (device_s, arrival_s - device_s), self._candidate
        # A batch's earlier reads look later than the link was, so a batch gives one point.
        in_batch = self._jitter_s and arrival_s < self._batch_until_s
        if not in_batch:
            self._batch_until_s = arrival_s + self._jitter_s
        if held is None or in_batch or int(held[0]) == int(device_s):
            self._candidate = min(point, held or point, key=self._lateness_s)
            return False
        self._earliest.append(held)
        self._candidate = point
        if self.history_s < LEAST_HISTORY_S:
            return False
        points, third = list(self._earliest), self.history_s // 3
        old, new = (min(part, key=self._lateness_s) for part in (points[:third], points[-third:]))
        change_s = new[1] - old[1]
        jitter_s = self._jitter_s / third  # the earliest of more arrivals varies less
        drift = (change_s - max(-jitter_s, min(change_s, jitter_s))) / (new[0] - old[0])
        self.drift, self._anchor = max(-LARGEST_DRIFT, min(drift, LARGEST_DRIFT)), new
        return True

    def time_of(self, device_s: float) -> float:
        """When the sample at `device_s` would arrive without delay."""
        return device_s + self._anchor[1] + self.drift * (device_s - self._anchor[0])

    def _lateness_s(self, point: tuple[float, float]) -> float:
        return point[1] - self.drift * point[0]
