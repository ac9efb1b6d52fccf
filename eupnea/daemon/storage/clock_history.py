"""Remembers how the system clock was set, so that a jump of it makes nothing stored look old.

Ages are counted on a steady clock, which never goes back. While the machine is up, it measures
time. While the machine is off, only the system clock can tell how long that was: it is believed
about a short absence, but a long one looks just like a wrong date.
"""

import contextlib
import math
import os
import uuid
from pathlib import Path

from pydantic import BaseModel, Field

from eupnea.daemon.storage.clocks import Moment

FILE_NAME = ".clock.json"
DAY_S = 86_400
NOTE_EVERY_S = 3600
SLACK_S = 2 * NOTE_EVERY_S
"""What was stored after the last note before a kill belongs to that note's period."""

SMALLEST_STEP_S = 60
PROBATION_S = 6 * 3600
"""A long absence counts as the longest believed one, once the clock has held for this long."""

MOST_PERIODS = 200


class _Period(BaseModel):
    """A span of the system clock in which `steady time = system time + offset_s`."""

    start_s: float
    end_s: float
    offset_s: float = 0.0


class _History(BaseModel):
    noted: Moment
    periods: list[_Period] = Field(min_length=1)
    probation_ends_s: float | None = None
    """On the steady clock."""

    @property
    def steady_s(self) -> float:
        return self.periods[-1].end_s + self.periods[-1].offset_s

    def advance(self, now: Moment, believed_s: float) -> None:
        """Move on to `now`. An absence of up to `believed_s` counts in full."""
        measured_s = now.measured_since_s(self.noted)
        steady_s = self.steady_s + (measured_s or 0.0)
        # Not always the last period: a board without a battery starts each time in 1970.
        ended = (period for period in self.periods if period.end_s <= now.system_s)
        before = max(ended, key=lambda period: period.end_s, default=None)
        if before and now.system_s - before.end_s <= believed_s + (measured_s or 0.0):
            steady_s = max(steady_s, now.system_s + before.offset_s)
        elif before and self.probation_ends_s is None:
            self.probation_ends_s = steady_s + PROBATION_S
        if now.system_s < self.noted.system_s - SMALLEST_STEP_S:
            self.probation_ends_s = None
        elif self.probation_ends_s is not None and steady_s >= self.probation_ends_s:
            steady_s, self.probation_ends_s = steady_s + believed_s, None
        self._extend(now.system_s, steady_s - now.system_s, measured_s or 0.0)
        self.noted = now

    def _extend(self, system_s: float, offset_s: float, measured_s: float) -> None:
        last = self.periods[-1]
        if abs(offset_s - last.offset_s) < SMALLEST_STEP_S:
            last.end_s = system_s
        else:  # the step may have come at any time since the last note
            last.end_s += measured_s
            new = _Period(start_s=system_s - measured_s, end_s=system_s, offset_s=offset_s)
            self.periods = [*self.periods, new][-MOST_PERIODS:]


def recent_spans(folder: Path, keep_days: float | None) -> list[tuple[float, float]]:
    """Note the time in `folder`, and give the spans of the system clock that are still recent.

    Call it before a run stores anything, and then every `NOTE_EVERY_S` at least.
    """
    path, now = folder / FILE_NAME, Moment.now()
    keep_s = (keep_days or math.inf) * DAY_S
    stored = None
    with contextlib.suppress(OSError, ValueError):
        stored = _History.model_validate_json(path.read_bytes())
    history = stored or _first_history(folder, now)
    history.advance(now, believed_s=min(max(keep_s / 4, DAY_S), 7 * DAY_S))
    try:
        _save(path, history)
    except OSError:
        if not stored:  # the next call would take what this run has stored for proof of the date
            return [(0.0, now.system_s)]
    oldest_s = history.steady_s - keep_s
    spans = [
        (max(period.start_s - SLACK_S, oldest_s - period.offset_s), period.end_s + SLACK_S)
        for period in history.periods
    ]
    return [(start_s, end_s) for start_s, end_s in spans if start_s < end_s]


def _first_history(folder: Path, now: Moment) -> _History:
    """Begin a history, taking the newest file's time as when the clock was last seen."""
    written_s = []
    for pattern in "journal.sqlite", "journal.sqlite-wal", "*/*.edf":
        with contextlib.suppress(OSError):
            written_s += [path.stat().st_mtime for path in folder.glob(pattern)]
    seen_s = max(written_s, default=now.system_s)
    return _History(noted=Moment(system_s=seen_s), periods=[_Period(start_s=0, end_s=seen_s)])


def _save(path: Path, history: _History) -> None:
    """Write the history whole or not at all, even beside another daemon."""
    draft = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}")
    path.parent.mkdir(0o700, parents=True, exist_ok=True)
    try:
        draft.touch(0o600)
        with draft.open("w") as file:
            file.write(history.model_dump_json())
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
