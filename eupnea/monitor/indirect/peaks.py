"""From a model's run of probabilities to suspected events."""

from collections import deque
from dataclasses import dataclass

from eupnea.monitor.indirect.features import TICK_S

VALLEY_SHARE = 0.6
"""An event spans the ticks above this share of its peak, and a deeper valley parts two events."""

SHORTEST_S = 28
"""A dip times its event only roughly, so a sharper peak is widened to this."""

SHORTEST_SCORED_S = 10
LONGEST_S = 120


@dataclass(frozen=True)
class Peak:
    """A stretch in which the probability of an event was high, and the highest it came."""

    onset_s: float
    duration_s: float
    height: float


class PeakFinder:
    """Takes an event's probability at successive ticks, and gives each peak once it is over."""

    def __init__(self) -> None:
        self._raw: deque[float] = deque(maxlen=3)
        self._run: deque[tuple[float, float]] = deque(maxlen=LONGEST_S // TICK_S)
        """Moments and smoothed probabilities since the last valley."""
        self._valley = 0.0
        self._free_from_s = 0.0
        """An event is never widened back into the one before, or into a gap."""
        self.height = 0.0
        """The height of the peak that is under way; 0 while there is none."""

    def update(self, moment_s: float, probability: float, threshold: float) -> Peak | None:
        """Take the next tick's probability; give the peak that has just ended, if any."""
        if not self._raw:
            self._raw.extend([probability] * 2)
            self._free_from_s = max(self._free_from_s, moment_s - TICK_S)
        self._raw.append(probability)
        value = (self._raw[0] + 2 * self._raw[1] + self._raw[2]) / 4
        peak = None
        if self.height and (value < VALLEY_SHARE * self.height or self._too_long()):
            peak, self._valley = self._end(), value
        elif self.height or (value >= threshold and VALLEY_SHARE * value >= self._valley):
            self.height = max(self.height, value)
        elif value <= self._valley:
            self._valley = value
            self._run.clear()
        self._run.append((moment_s - TICK_S, value))
        return peak

    def interrupt(self) -> Peak | None:
        """End the peak that is under way, if there is one, because the next tick is missing."""
        peak = self._end() if self.height else None
        self._raw.clear()
        self._run.clear()
        self._valley = 0.0
        return peak

    def so_far(self) -> Peak:
        """The peak that is under way."""
        start = top = max(range(len(self._run)), key=lambda tick: self._run[tick][1])
        while start and self._run[start - 1][1] >= VALLEY_SHARE * self.height:
            start -= 1
        first_s, last_s = self._run[start][0], self._run[-1][0]
        duration_s = max(last_s - first_s + TICK_S, SHORTEST_S)
        end_s = (first_s + last_s + duration_s) / 2
        onset_s = max(end_s - duration_s, self._free_from_s)
        return Peak(onset_s, max(end_s - onset_s, SHORTEST_SCORED_S), self._run[top][1])

    def _too_long(self) -> bool:
        return len(self._run) == self._run.maxlen and self.so_far().duration_s >= LONGEST_S

    def _end(self) -> Peak:
        peak, self.height = self.so_far(), 0.0
        self._free_from_s = peak.onset_s + peak.duration_s
        self._run.clear()
        return peak
