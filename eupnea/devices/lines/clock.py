"""Follows a `millis()` or `micros()` column, to tell where lines were lost."""

import math
from collections import deque
from itertools import pairwise
from statistics import fmean, median

from eupnea.devices.lines.text import Row

WRAP = 2**32
SHORT_PROOF_LINES = 8
LONG_PROOF_S = 0.5
FALLS_OF_A_SIGNAL = 20
"""A column that fails to rise on this many lines in a row is never again taken for a clock."""
LONGEST_GAP_S = 5.0
"""A longer leap is a restart, and says nothing of the time that has passed."""

Item = Row | int | None
"""A sample, a count of lost lines, or a damaged line."""


class LineClock:
    """Finds lost lines from the steps of a column of time stamps.

    A column counts as a clock once it has risen steadily. If `needed`, rows wait for that.
    """

    def __init__(self, rate_hz: float, needed: bool) -> None:
        self._rate_hz, self._needed = rate_hz, needed
        self._long_proof = max(round(LONG_PROOF_S * rate_hz), 3)
        self._short_proof = min(SHORT_PROOF_LINES, self._long_proof)
        self._trial: list[tuple[float, Row | None]] = []
        self._steps = deque[float](maxlen=32)
        self._period = 0.0
        self._last = math.nan
        self._unstamped = 0
        self._leap: tuple[float, Row] | None = None
        self._disorder = self._falls = 0

    @property
    def proven(self) -> bool:
        """Whether the column has risen steadily enough to count as a clock."""
        return self._period > 0

    def push(self, stamp: float, row: Row | None) -> list[Item]:
        """Take a line, and return the items now settled. A damaged line has None and NaN."""
        if not self.proven:
            return self._test_column(stamp, row)
        items = self._judge_leap(stamp) if self._leap else []
        if row is None or not math.isfinite(stamp):
            self._unstamped += 1
            return [*items, row]
        step = (stamp - self._last) % WRAP
        if not self._unstamped and step < LONGEST_GAP_S * self._rate_hz * self._period:
            self._steps.append(step)
        if self._lost_in(step):
            self._leap = stamp, row  # the next line tells a true leap from a damaged digit
        else:
            self._last, self._unstamped = stamp, 0
            self._disorder = max(self._disorder - 1, 0)
            items.append(row)
        if self._disorder >= 4:  # it may be a signal that only looked like a clock
            self._period, self._leap, self._disorder = 0.0, None, 0
            self._steps.clear()
        return items

    def _lost_in(self, step: float) -> int:
        step -= self._unstamped * self._period
        if step < 1.5 * self._period:
            return 0
        self._period = _usual(list(self._steps)) or self._period
        rounded = step <= 2 and self._period > 1.05  # millis() shows 1.1 ms as steps of 1 and 2
        return 0 if rounded or step < 1.7 * self._period else round(step / self._period) - 1

    def _judge_leap(self, following: float) -> list[Item]:
        """Decide from the next stamp whether a leap was lost lines, damage or a restart."""
        assert self._leap
        (stamp, row), self._leap = self._leap, None
        leap, onward = (stamp - self._last) % WRAP, (following - stamp) % WRAP
        longest = LONGEST_GAP_S * self._rate_hz * self._period
        if not onward < longest:
            self._unstamped += 1
            self._disorder += 1
            return [None]
        lost = self._lost_in(leap) if leap < longest else 0
        if leap >= longest:
            self._disorder += 2
            if (following - self._last) % WRAP < longest:  # the old count goes on
                self._unstamped += 1
                return [None]
        self._last, self._unstamped = stamp, 0
        return [lost, row] if lost else [row]

    def _test_column(self, stamp: float, row: Row | None) -> list[Item]:
        """Take a line while the column is not yet known to be a clock."""
        if self._falls >= FALLS_OF_A_SIGNAL:
            return [] if self._needed else [row]
        stamps = [s for s, _ in self._trial if math.isfinite(s)]
        fell = stamps and math.isfinite(stamp) and not 0 < (stamp - stamps[-1]) % WRAP < WRAP / 2
        self._falls = self._falls + 1 if fell else 0
        if fell or len(self._trial) > 2 * self._long_proof:
            self._trial, stamps = [], []
        self._trial.append((stamp, row))
        stamps.append(stamp)
        if math.isfinite(stamp) and len(stamps) in (self._short_proof, self._long_proof):
            self._prove(stamps)
        if not self.proven:
            return [] if self._needed else [row]
        trial, self._trial = self._trial, []
        self._last, self._unstamped = (stamps[0] if self._needed else stamp), 0
        return [item for line in trial for item in self.push(*line)] if self._needed else [row]

    def _prove(self, stamps: list[float]) -> None:
        steps = [(after - before) % WRAP for before, after in pairwise(stamps)]
        period = _usual(steps)
        steady = sum(abs(step - period) <= 0.4 * period for step in steps) >= 0.7 * len(steps)
        on_time = any(abs(period * self._rate_hz / ticks - 1) < 0.25 for ticks in (1e3, 1e6))
        if steady and (on_time or len(stamps) == self._long_proof):
            self._period = period
            self._steps.extend(steps)


def _usual(steps: list[float]) -> float:
    """The mean step of the clock, leaving out the steps that span lost lines."""
    middle = median(steps)
    longest = 2 if middle == 1 else 1.6 * middle
    return fmean(step for step in steps if step <= longest)
