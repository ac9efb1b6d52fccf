"""A preallocated ring of samples, addressed by their number since the start."""

import numpy as np

from eupnea.signals import Samples


class RingBuffer:
    """Keeps the latest `capacity` samples. Validity travels with them: an invalid one is NaN."""

    def __init__(self, capacity: int) -> None:
        self._samples = np.full(capacity, np.nan)
        self.count = 0
        """How many samples were ever written."""

    @property
    def capacity(self) -> int:
        """How many of the latest samples it holds."""
        return len(self._samples)

    def write(self, samples: Samples) -> None:
        """Append `samples`, overwriting the oldest."""
        kept = samples[-self.capacity :]
        self.count += len(samples)
        start = (self.count - len(kept)) % self.capacity
        before_wrap = min(len(kept), self.capacity - start)
        self._samples[start : start + before_wrap] = kept[:before_wrap]
        if before_wrap < len(kept):
            self._samples[: len(kept) - before_wrap] = kept[before_wrap:]

    def read(self, start: int, stop: int) -> Samples:
        """A copy of samples `start` to `stop`. Those before the very first are invalid."""
        if not self.count - self.capacity <= start <= stop <= self.count:
            raise IndexError(f"samples {start} to {stop} are not in the buffer")
        first = start % self.capacity
        last = first + stop - start
        if last <= self.capacity:
            return self._samples[first:last].copy()
        return np.concatenate((self._samples[first:], self._samples[: last - self.capacity]))

    def latest(self, count: int) -> Samples:
        """A copy of the newest `count` samples."""
        return self.read(self.count - count, self.count)

    def reserve(self, capacity: int) -> None:
        """Grow, if need be, to hold `capacity` samples. Nothing is lost."""
        if capacity > self.capacity:
            held = self.latest(self.capacity)
            self._samples = np.full(max(capacity, 2 * self.capacity), np.nan)
            self.count -= len(held)
            self.write(held)
