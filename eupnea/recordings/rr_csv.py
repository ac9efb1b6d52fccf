"""Reads a text file of RR intervals as an `rr` track: the latest interval in ms, held, at 10 Hz."""

import codecs
import contextlib
import csv
import math
import re
from datetime import datetime
from pathlib import Path

import numpy as np

from eupnea.errors import RecordingError
from eupnea.recordings.recording import Recording, Track
from eupnea.signals import Samples

RR_SUFFIXES = (".csv", ".tsv", ".txt")
RR_RATE_HZ = 10.0
LONGEST_INTERVAL_S = 5.0
"""A longer one is a stretch in which no beat was seen."""

_SLACK_S = 1.5  # stated times are often rounded, or drift from the sum of the intervals
_UNIX_TIMES_S = (1e9, 4e9)
_TIME = re.compile(r"(time|t|elapsed|timestamp)(s|secs?|seconds)?")
_INTERVAL = re.compile(r"(rri?|ibi|nn|(rr|nn)?intervals?)(ms|msec|s|secs?|seconds)?")
_CELL_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")  # from a spreadsheet, and no comment
_MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "-")
_FORMS = "the columns time_s and rr_ms, or one column of RR intervals in ms or s"

Row = tuple[int, list[str]]
"""A line's number, and its cells."""


def open_rr_csv(path: Path) -> Recording:
    """Intervals that are timed at their ends or, without times, follow one another from 0."""
    rows = _rows(path.read_bytes())
    time_column, interval_column, rows = _columns(rows)
    intervals_s = _in_seconds(_numbers(rows, interval_column))
    warnings, start = [], None
    known = intervals_s > 0
    if time_column is None:
        # Leaving a missing interval out would bring all later beats forward.
        ends_s = np.cumsum(np.where(known, intervals_s, np.median(intervals_s[known])))
    else:
        ends_s = _numbers(rows, time_column)
        _check_times(rows, ends_s)
        if _UNIX_TIMES_S[0] < ends_s[0] < _UNIX_TIMES_S[1]:
            first_s = math.floor(ends_s[0])
            start, ends_s = datetime.fromtimestamp(first_s), ends_s - first_s
    if missing := int((~known).sum()):
        warnings.append(f"{path.name} gives no interval in {missing} of its rows: they are gaps.")
    return Recording(path, start, [held_intervals(ends_s, intervals_s)], warnings)


def held_intervals(ends_s: Samples, intervals_s: Samples) -> Track:
    """Each interval from its end to the next beat; for its own length where that is missing."""
    values_s = np.where(
        (intervals_s > 0) & (intervals_s <= LONGEST_INTERVAL_S), intervals_s, np.nan
    )
    follows = np.append(np.diff(ends_s) <= values_s[1:] + _SLACK_S, False)
    until_s = np.where(follows, np.inf, ends_s + values_s)

    def fetch(start: int, stop: int) -> Samples:
        time_s = np.arange(start, stop) / RR_RATE_HZ + 1e-6
        last = np.searchsorted(ends_s, time_s, side="right") - 1
        return np.where((last >= 0) & (time_s < until_s[last]), 1000 * values_s[last], np.nan)

    return Track("rr_ms", "ms", RR_RATE_HZ, math.ceil(ends_s[-1] * RR_RATE_HZ) + 1, fetch)


def _rows(content: bytes) -> list[Row]:
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = content.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    if "\0" in text:
        raise RecordingError(f"it is not text: it needs {_FORMS}")
    lines = [
        (number, line)
        for number, line in enumerate(text.splitlines(), 1)
        if line.strip() and (line[0] != "#" or _CELL_ERROR.match(line))
    ]
    delimiter = _delimiter([line for _, line in lines])
    cells = csv.reader((line for _, line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(n, [*map(str.strip, row)]) for (n, _), row in zip(lines, cells, strict=True)]
    except (csv.Error, ValueError) as error:
        raise RecordingError(f"a quotation mark in it is not closed: it needs {_FORMS}") from error
    if not (rows := [row for row in rows if any(row[1])]):
        raise RecordingError("it is empty")
    return rows


def _delimiter(lines: list[str]) -> str:
    sample = "".join(lines[-20:])
    delimiter = next((mark for mark in ";\t," if mark in sample), " ")
    if delimiter == "," and _INTERVAL.fullmatch(_plain(lines[0])):
        return ";"  # one column, with decimal commas
    return delimiter


def _plain(name: str) -> str:
    return re.sub("[^a-z0-9]", "", name.lower())


def _columns(rows: list[Row]) -> tuple[int | None, int, list[Row]]:
    """The columns of times and of intervals, and the rows below the header."""
    for index, (_, cells) in enumerate(rows):
        if _number(cells[0]) is not None and cells[0]:
            break
        names = [_plain(cell) for cell in cells]
        if _INTERVAL.fullmatch("".join(names)):
            names = ["".join(names)]  # one name with spaces in it
        times, intervals = (
            [column for column, name in enumerate(names) if pattern.fullmatch(name)]
            for pattern in (_TIME, _INTERVAL)
        )
        if intervals and (times or sum(map(bool, names)) == 1):
            return next(iter(times), None), intervals[0], rows[index + 1 :]
    if _number(rows[0][1][0]) is not None and not any(any(cells[1:]) for _, cells in rows):
        return None, 0, rows
    raise RecordingError(f"it begins with {', '.join(rows[0][1])[:60]!r}, and needs {_FORMS}")


def _number(cell: str) -> float | None:
    try:
        value = math.nan if cell.lower() in _MISSING else float(cell.replace(",", "."))
    except ValueError:
        return None
    return None if math.isinf(value) else value


def _numbers(rows: list[Row], column: int) -> Samples:
    with contextlib.suppress(ValueError, IndexError):  # the quick way, for plain numbers
        if np.isfinite(plain := np.array([float(cells[column]) for _, cells in rows])).all():
            return plain
    values = []
    for line, cells in rows:
        value = _number(cells[column]) if column < len(cells) else math.nan
        if value is None:
            raise RecordingError(f"line {line}: {cells[column][:40]!r} is not a number")
        values.append(value)
    return np.array(values)


def _in_seconds(intervals: Samples) -> Samples:
    """No heart's intervals in ms can be taken for intervals in seconds, so the values tell."""
    if not (intervals > 0).any():
        raise RecordingError("it holds no interval")
    known = intervals[intervals > 0]
    usual = np.median(known)
    for scale, other in (1, 1000), (1000, 1):
        if 0.2 <= usual / scale <= 3:
            if np.sum((known >= 0.2 * other) & (known <= 3 * other)) > max(len(known) / 200, 2):
                raise RecordingError(
                    "some of its intervals look like ms and others like s: "
                    "use one unit, and no thousands separator"
                )
            return intervals / scale
    raise RecordingError(f"its usual value, {usual:g}, is no RR interval in ms or in s")


def _check_times(rows: list[Row], ends_s: Samples) -> None:
    if (wrong := np.flatnonzero(~(np.diff(ends_s, prepend=0) >= 0))).size:
        raise RecordingError(f"line {rows[wrong[0]][0]}: its time is missing, or goes backwards")
    if len(ends_s) > 20 and np.median(np.diff(ends_s)) > 2 * LONGEST_INTERVAL_S:
        raise RecordingError("its times are too far apart for heartbeats: give them in seconds")
