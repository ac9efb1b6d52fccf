"""Puts a table's rows on an even time grid, whatever their order, repeats and gaps."""

import math
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from eupnea.errors import RecordingError
from eupnea.recordings.recording import Track, check_duration
from eupnea.recordings.tables.spool import LINE, TIME_S, VALUES, Spool
from eupnea.recordings.tables.times import gather_bursts, timed_rows, usual_step
from eupnea.signals import Samples

MOST_UNSORTED_PIECES = 40
JITTER_S = 0.05


class Grid:
    """A table's rows as evenly sampled tracks.

    Each sample is the row nearest in time, or missing if no row is near.
    """

    def __init__(self, spool: Spool, rate_hz: float | None = None) -> None:
        """Measure the rate from the rows' times or, given `rate_hz`, take the rows as even."""
        self._spool = spool
        self.warnings: list[str] = []
        self.first_s, self._shared_s, self._reach = 0.0, 0.0, 0.51
        self._by_row = rate_hz is not None
        self.rate_hz = rate_hz or self._measure()
        if self._by_row:
            edges_s = np.array(spool.edges) / self.rate_hz
            self._spans_s = np.column_stack((edges_s[:-1], edges_s[1:] - 1 / self.rate_hz))
        self._last_s = float(np.nanmax(self._spans_s))
        if self._shared_s and not self._by_row:
            self._last_s = float(self._rows(self._last_s, math.inf, [])[0, -1])

    def track(self, label: str, unit: str, column: int) -> Track:
        """The track of the spool's value column number `column`."""
        stride = self._stride(column)
        count = round(self._last_s * self.rate_hz) // stride + 1
        return Track(
            label, unit, self.rate_hz / stride, count, partial(self._fetch, column, stride)
        )

    def _fetch(self, column: int, stride: int, start: int, stop: int) -> Samples:
        step_s = stride / self.rate_hz
        reach_s = step_s * (max(self._reach, 0.75) if stride > 1 else self._reach)
        wanted_s = np.arange(start, stop) * step_s
        times_s, values = self._rows(wanted_s[0] - reach_s, wanted_s[-1] + reach_s, [column])
        if stride > 1:
            times_s, values = times_s[~np.isnan(values)], values[~np.isnan(values)]
        if not len(times_s):
            return np.full(stop - start, np.nan)
        nearest = np.searchsorted((times_s[1:] + times_s[:-1]) / 2, wanted_s - step_s * 1e-3)
        nearest = np.searchsorted(times_s, times_s[nearest])  # the first of repeated rows
        return np.where(np.abs(times_s[nearest] - wanted_s) <= reach_s, values[nearest], np.nan)

    def _rows(self, from_s: float, to_s: float, columns: list[int]) -> Samples:
        """The times and values of at least the rows in that span, in order of time."""
        fields = [TIME_S, *(VALUES + column for column in columns)]
        parts = [np.empty((len(fields), 0))]
        from_s -= self._shared_s
        for index in np.flatnonzero(
            (self._spans_s[:, 1] >= from_s) & (self._spans_s[:, 0] <= to_s)
        ):
            part = self._spool.read(int(index))[fields]
            if self._by_row:
                part[0] = np.arange(*self._spool.edges[index : index + 2]) / self.rate_hz
            else:
                part[0] -= self.first_s
            parts.append(part[:, (part[0] >= from_s) & (part[0] <= to_s)])
        rows = np.hstack(parts)
        rows = rows[:, np.argsort(rows[0], kind="stable")]
        if self._shared_s and not self._by_row:
            first, stop = (np.searchsorted(rows[0], rows[0], side) for side in ("left", "right"))
            steps_s = np.minimum(1 / self.rate_hz, self._shared_s / (stop - first))
            rows[0] += (np.arange(len(first)) - first) * steps_s
        return rows

    def _stride(self, column: int) -> int:
        """Rows for each sample of a column: a slow channel in a fast table skips rows."""
        for piece in self._spool:
            steps = np.diff(np.flatnonzero(~np.isnan(piece[VALUES + column])))
            if len(steps) >= 3:
                usual = round(np.median(steps))
                return usual if np.mean(np.abs(steps - usual) <= usual // 10) >= 0.8 else 1
        return 1

    def _measure(self) -> float:
        """Find the rows' rate, and whether they can be taken in order or must be placed by time."""
        gather_bursts(self._spool)
        spool, tick_s = self._spool, usual_step(self._spool)
        times = (timed_rows(piece)[TIME_S] for piece in spool)
        spans_s = np.array([(t.min(), t.max()) if len(t) else (np.nan, np.nan) for t in times])
        self.first_s = float(np.nanmin(spans_s))
        self._spans_s = spans_s - self.first_s
        check_duration(span_s := float(np.nanmax(self._spans_s)))
        backwards_line = self._survey_order(tick_s)
        step_s, even, exact = self._survey_steps(tick_s)
        rows = spool.edges[-1]
        slack_s = max(self._shared_s, 0 if exact else JITTER_S)
        steps_s = [step_s] if exact and rows < 200 else [step_s, span_s / (rows - 1)]
        for each_s in steps_s:
            rate_hz = _round_rate(each_s, rows)
            if not backwards_line and self._is_even(rate_hz, max(slack_s, 0.48 / rate_hz)):
                self._by_row = True
                return rate_hz
        self.rate_hz = _round_rate(step_s, rows)
        if self._shared_s or not exact:
            self._reach = 1.0 if even else 3.0
        if not even:
            self.warnings.append(
                f"Its rows are unevenly timed, and are read at {1 / step_s:.3g} Hz."
            )
        self._check_repeats(backwards_line)
        return self.rate_hz

    def _survey_order(self, tick_s: float) -> int:
        """Find the line where time first goes back, or 0, and whether rows share coarse times."""
        line = shared = changing = 0
        last_s = -math.inf
        for piece in map(timed_rows, self._spool):
            steps_s = np.diff(piece[TIME_S], prepend=last_s)
            line = line or int(piece[LINE, steps_s < 0][:1].sum())
            shared += int((steps_s == 0).sum())
            changing += int(((steps_s[1:] == 0) & _changes(piece[VALUES:])).sum())
            last_s = piece[TIME_S, -1] if len(steps_s) else last_s
        share = shared / self._spool.edges[-1]
        if share > 0.7 or (shared > 5 and share > 0.15 and changing > 0.02 * shared):
            self._shared_s = tick_s
        return line

    def _survey_steps(self, tick_s: float) -> tuple[float, bool, bool]:
        """The step between rows, and whether most steps are about that long, or exactly."""
        total_s = rows = regular = exact = count = 0
        rough_s, carried_s = [], np.empty(0)
        for piece in self._spool:
            stated_s = np.append(carried_s, timed_rows(piece)[TIME_S])
            carried_s = stated_s[
                stated_s == stated_s[-1:]
            ]  # their time may go on in the next piece
            times_s, sizes = np.unique(stated_s, return_counts=True)
            steps_s = np.diff(times_s)
            usual = (steps_s > 0.45 * tick_s) & (steps_s < 1.6 * tick_s)
            regular, count = regular + usual.sum(), count + len(usual)
            exact += (np.abs(steps_s - tick_s) < 0.02 * tick_s).sum()
            if self._shared_s:
                usual &= times_s[:-1] > self.first_s  # which may have only some of its rows
            total_s += steps_s[usual].sum()
            rows += sizes[:-1][usual].sum() if self._shared_s else usual.sum()
            if len(steps_s):
                times_s = np.repeat(times_s, sizes)
                apart = min(50, len(times_s) // 4 + 1)
                rough_s.append(np.median(times_s[apart:] - times_s[:-apart]) / apart)
        even = rows > 0 and (regular >= 0.7 * count or exact >= 0.6 * count)
        step_s = total_s / rows if even else float(np.median(rough_s)) or tick_s
        return step_s, bool(even), bool(exact >= 0.6 * count)

    def _is_even(self, rate_hz: float, slack_s: float) -> bool:
        for piece, (first, stop) in zip(self._spool, pairwise(self._spool.edges), strict=True):
            errors_s = piece[TIME_S] - self.first_s - np.arange(first, stop) / rate_hz
            if not (np.abs(errors_s) <= slack_s).all():
                return False
        return True

    def _check_repeats(self, backwards_line: int) -> None:
        lows_s, highs_s = self._spans_s.T
        edges_s = np.append(np.unique(lows_s[lows_s >= 0]), math.inf)
        if max(((lows_s <= t) & (t <= highs_s)).sum() for t in edges_s) > MOST_UNSORTED_PIECES:
            raise RecordingError(
                "its rows are in no order, and too many to sort: sort them by time"
            )
        repeats = clashes = 0
        columns = list(range(len(self._spool.read(0)) - VALUES))
        for from_s, to_s in pairwise(edges_s):
            rows = self._rows(from_s, np.nextafter(to_s, 0), columns)
            same = np.diff(rows[0]) < (0.5 / self.rate_hz if backwards_line else 1e-9)
            repeats += int((np.diff(rows[0]) == 0).sum())
            clashes += int((same & _changes(rows[1:])).sum())
        if backwards_line and self._reach < 1 and clashes > max(10, self._spool.edges[-1] / 200):
            raise RecordingError(
                f"at line {backwards_line} its clock goes back, and {clashes} rows give other "
                "values for the same times. If it holds two recordings, split it there"
            )
        if backwards_line:
            self.warnings.append(f"Rows are out of order from line {backwards_line}: now sorted.")
        if repeats:
            self.warnings.append(f"Rows that repeat an earlier row's time are left out: {repeats}.")


def _changes(values: Samples) -> NDArray[np.bool_]:
    """For each row but the first, whether it differs from the one before."""
    return np.asarray((np.abs(np.diff(values)) > 0).any(axis=0))


def _round_rate(step_s: float, rows: int) -> float:
    """The simplest rate that moves no row by more than a third of a step."""
    if not step_s > 1e-9:
        raise RecordingError("its times are too close together: give their unit with --time-unit")
    for digits in range(1, 10):
        for rate_hz in float(f"{1 / step_s:.{digits}g}"), 1 / float(f"{step_s:.{digits}g}"):
            if abs(rate_hz * step_s - 1) <= min(0.3 / rows, 1e-3):
                return rate_hz
    return 1 / step_s
