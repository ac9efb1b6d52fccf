"""A table of RR intervals as an `rr` track: the latest interval in ms, held, at 10 Hz."""

import math
import re

import numpy as np

from eupnea.errors import RecordingError
from eupnea.recordings.labels import plain, spelling
from eupnea.recordings.recording import Track, check_duration
from eupnea.recordings.tables.columns import Columns
from eupnea.recordings.tables.spool import LINE, TIME_S, VALUES, Spool
from eupnea.recordings.tables.table import TextTable
from eupnea.recordings.tables.times import Epoch
from eupnea.signals import Kind, Samples

RR_RATE_HZ = 10.0
LONGEST_INTERVAL_S = 5.0
"""A longer one is a stretch in which no beat was seen."""

_SLACK_S = 1.5  # stated times are often rounded, or drift from the sum of the intervals
_INTERVAL = re.compile(r"(rri?|ibi|nn|(rr|nn)?intervals?)(ms|msec|s|secs?|seconds)?")


def find_intervals(table: TextTable, columns: Columns, rate_hz: float | None) -> int | None:
    """The column of intervals, if each row of the table is a heartbeat."""
    kinds = {found[0] for name in table.names if (found := spelling(name))}
    named = [c for c in columns.values if _INTERVAL.fullmatch(plain(table.names[c]))]
    bare = table.names == [""] and not rate_hz
    if kinds - {Kind.RR, Kind.PULSE} or not (named or bare):
        return None
    column = named[0] if named else 0
    values = table.sample_numbers(column)
    if named and len(columns.values) == 1:
        return column
    # "RR" is as often the breathing rate, and one bare column may be a waveform.
    plausible = (values > 0).any() and not (values < 0).any() and _per_second(values)
    return column if plausible else None


def usual_interval_s(spool: Spool) -> float:
    """The median interval. Raises unless the values are RR intervals in one unit, ms or s."""
    intervals = np.concatenate([piece[VALUES].copy() for piece in spool])
    if not (intervals > 0).any():
        raise RecordingError("it holds no interval")
    usual = float(np.median(intervals[intervals > 0]))
    if not (per_second := _per_second(intervals)):
        raise RecordingError(f"its usual value, {usual:g}, is no RR interval in ms or in s")
    other = intervals / (1000 / per_second)
    if np.sum((other >= 0.2) & (other <= 3)) > max(len(intervals) / 200, 2):
        raise RecordingError("some of its intervals look like ms and others like s: use one unit")
    return usual / per_second


def interval_track(
    spool: Spool, epoch: Epoch | None, named: bool
) -> tuple[Track, float, list[str]]:
    """The track, the stated time at which it begins, and warnings.

    Intervals are timed at their ends or, without an `epoch`, follow one another from 0.
    """
    usual_s = usual_interval_s(spool)
    lines, ends_s, intervals = np.hstack([piece[[LINE, TIME_S, VALUES]] for piece in spool])
    intervals_s = intervals / _per_second(intervals)
    warnings, first_s = [], 0.0
    if not named:
        warnings.append("Its one column is taken as RR intervals. If it is not, give --rate HZ.")
    if missing := int((~(intervals_s > 0)).sum()):
        warnings.append(f"It gives no interval in {missing} of its rows: they are gaps.")
    if epoch is None:
        # Leaving a missing interval out would bring all later beats forward.
        ends_s = np.cumsum(np.where(intervals_s > 0, intervals_s, usual_s))
    else:
        timed = ~np.isnan(ends_s)
        ends_s, intervals_s = _sorted(lines[timed], ends_s[timed], intervals_s[timed], warnings)
        first_s = math.floor(ends_s[0]) if epoch.moment or ends_s[0] < 0 else 0
    check_duration(ends_s[-1] - first_s)
    return held_intervals(ends_s - first_s, intervals_s), first_s, warnings


def held_intervals(ends_s: Samples, intervals_s: Samples) -> Track:
    """An `rr` track that holds each interval from its end to the next beat.

    Where the next beat is missing, an interval is held for its own length.
    """
    values_s = np.where(
        (intervals_s > 0) & (intervals_s <= LONGEST_INTERVAL_S), intervals_s, np.nan
    )
    follows = np.append(np.diff(ends_s) <= values_s[1:] + _SLACK_S, False)
    until_s = np.where(follows, np.inf, ends_s + values_s)

    def fetch(start: int, stop: int) -> Samples:
        time_s = np.arange(start, stop) / RR_RATE_HZ + 1e-6
        last = np.searchsorted(ends_s, time_s, side="right") - 1
        return np.where((last >= 0) & (time_s < until_s[last]), 1000 * values_s[last], np.nan)

    count = math.ceil(ends_s[-1] * RR_RATE_HZ) + 1
    return Track("rr_ms", "ms", RR_RATE_HZ, count, fetch, beats=(ends_s, values_s))


def _per_second(intervals: Samples) -> float:
    """1 for intervals in seconds, 1000 for ms, 0 for neither: no heart's can pass for both."""
    usual = np.median(intervals[intervals > 0])
    return next((scale for scale in (1, 1000) if 0.2 <= usual / scale <= 3), 0)


def _sorted(
    lines: Samples, ends_s: Samples, intervals_s: Samples, warnings: list[str]
) -> tuple[Samples, Samples]:
    if not len(ends_s):
        raise RecordingError("none of its times can be read")
    if len(back := lines[1:][np.diff(ends_s) < 0]):
        order = np.argsort(ends_s, kind="stable")
        ends_s, intervals_s = ends_s[order], intervals_s[order]
        steps_s = np.diff(ends_s)
        if np.sum((steps_s > 0) & (steps_s < intervals_s[1:] / 2)) > max(10, len(ends_s) / 50):
            raise RecordingError(
                f"at line {back[0]:.0f} its clock goes back, and beats overlap. "
                "If it holds two recordings, split it there"
            )
        warnings.append(f"Rows are out of order from line {back[0]:.0f}: now sorted.")
    if len(ends_s) > 20 and np.median(np.diff(ends_s)) > 2 * LONGEST_INTERVAL_S:
        raise RecordingError("its times are too far apart for heartbeats: give --time-unit")
    new = np.append(True, (np.diff(ends_s) > 0) | (np.diff(intervals_s) != 0))
    return ends_s[new], intervals_s[new]
