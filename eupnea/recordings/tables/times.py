"""Turns the times that a table's rows state into seconds that run on.

Clock times run past midnight and daylight saving, and times that cannot be meant are put right.
"""

import math
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from itertools import islice

import numpy as np

from eupnea.errors import RecordingError
from eupnea.recordings.dates import DAY_S, ClockColumn, settle_dates, start_in_name, zone_offset_s
from eupnea.recordings.recording import ReadOptions
from eupnea.recordings.tables.spool import DAY, LINE, TIME_S, Spool
from eupnea.signals import Samples

HOUR_S = 3600
NOON_S = 12 * HOUR_S
SPRING_MONTHS = (3, 4, 9, 10)
"""Clocks go forward at a weekend in these, in one hemisphere or the other."""

STRAY_S = 12 * 3600
"""A row this far from both its neighbours has a damaged time."""


@dataclass
class Epoch:
    """What time 0 of a time column stands for."""

    moment: datetime | None = None
    dated: bool = True
    """If not, only the time of day of `moment` is known."""
    warnings: list[str] = field(default_factory=list)


def settle_clock(spool: Spool, clock: ClockColumn, options: ReadOptions, file_name: str) -> Epoch:
    """Rewrites the spool's times as seconds from the epoch that is returned."""
    uses = sum(
        np.bincount(p[DAY, p[TIME_S] >= 0].astype(int), minlength=len(clock.dates)) for p in spool
    )
    rows: Counter[str] = Counter()
    for (text, _), count in zip(clock.dates, np.atleast_1d(uses), strict=False):
        rows[text] += int(count)
    if not rows:
        raise RecordingError("none of its times can be read")
    dates, certain = settle_dates(rows, options.date_order, file_name)
    if not dates and not clock.has_seconds and not clock.has_am_pm and _is_mm_ss(clock, options):
        _run_on(spool, np.zeros(len(clock.dates)), HOUR_S, Epoch(), scale=1 / 60)
        return Epoch()
    named = start_in_name(file_name)
    first_day = min(dates.values(), default=named.date() if named else date(2001, 1, 1))
    epoch = Epoch(datetime.combine(first_day, datetime.min.time()), certain and bool(dates))
    if not certain:
        epoch.warnings.append(
            f"The date {next(iter(dates))} can be read in several ways, so the night is left "
            "undated. Settle it with --date-order dmy, mdy or ymd."
        )
    zones = [zone for (text, zone) in clock.dates if text in dates or not dates]
    midnights_s = np.array(
        [
            (dates[text] - first_day).days * DAY_S - zone_offset_s(zone) + zone_offset_s(zones[0])
            if text in dates
            else (np.nan if dates and text else 0)
            for text, zone in clock.dates
        ]
    )
    first_s = next(t[0] for p in spool if len(t := p[TIME_S, p[TIME_S] >= 0]))
    assert epoch.moment
    if not clock.has_am_pm and _is_twelve_hour(spool):
        _run_on(spool, np.zeros(len(clock.dates)), NOON_S, Epoch())
        overnight = len(set(dates.values())) != 1
        epoch.moment += timedelta(seconds=NOON_S * overnight)
        half = "midnight" if overnight else "noon"
        epoch.warnings.append(f"Its 12-hour times lack AM and PM: 12:00 is taken as {half}.")
    else:
        _run_on(spool, midnights_s, DAY_S, epoch, local=not zones[0])
    if zones[0].upper() in ("Z", "UTC", "GMT"):
        first = (epoch.moment + timedelta(seconds=first_s)).replace(tzinfo=UTC)
        epoch.moment += first.astimezone().utcoffset() or timedelta()
    if not dates and first_s < 5:  # a stopwatch
        return Epoch(None, True, epoch.warnings)
    if not dates and named:
        epoch.dated = abs((named - epoch.moment).total_seconds() - first_s) < HOUR_S
    return epoch


def _is_mm_ss(clock: ClockColumn, options: ReadOptions) -> bool:
    if not clock.has_fractions and options.time_unit not in ("s", "min"):
        raise RecordingError(
            "its times have two parts. Give the unit of the second: "
            "--time-unit s for minutes and seconds, --time-unit min for hours and minutes"
        )
    return clock.has_fractions or options.time_unit == "s"


def _is_twelve_hour(spool: Spool) -> bool:
    """Hours stay within 1 to 12, and either 1 follows 12 or the date changes at 12."""
    turns, last = False, np.empty((2, 0))
    for piece in spool:
        seconds, days = last = np.hstack(
            (last[:, -1:], piece[TIME_S : DAY + 1, piece[TIME_S] >= 0])
        )
        hours = seconds // HOUR_S
        if ((hours < 1) | (hours > 12)).any():
            return False
        wraps = (hours[:-1] == 12) & (hours[1:] == 1) & (np.diff(days) == 0)
        turns |= bool((wraps | (hours[:-1] == 11) & (hours[1:] == 12) & (np.diff(days) > 0)).any())
    return turns


def _run_on(
    spool: Spool,
    midnights_s: Samples,
    period_s: int,
    epoch: Epoch,
    scale: float = 1.0,
    local: bool = False,
) -> None:
    """Rewrite times of day as seconds that keep rising when the clock wraps at `period_s`."""
    last, added_s = None, 0.0
    for index, piece in enumerate(spool):
        midnight_s = midnights_s[piece[DAY].astype(int)]
        piece[TIME_S] = piece[TIME_S] * scale + midnight_s
        if (timed := ~np.isnan(piece[TIME_S])).any():
            now = np.vstack((piece[TIME_S, timed], midnight_s[timed]))
            both = np.hstack((now[:, :1] if last is None else last, now))
            steps_s, same_date = np.diff(both[0]), np.diff(both[1]) == 0
            turns = (steps_s < -period_s / 2).astype(int) - (steps_s > period_s * 23 / 24)
            shifts_s = turns * same_date * float(period_s)
            for row in np.flatnonzero(local & (np.abs(np.abs(steps_s) - HOUR_S) <= 60)):
                line = int(piece[LINE, timed][row])
                shifts_s[row] += _daylight_saving_s(both[0, row], steps_s[row], line, epoch)
            piece[TIME_S, timed] += added_s + np.cumsum(shifts_s)
            last, added_s = now[:, -1:], added_s + shifts_s.sum()
        spool.write(index, piece)


def _daylight_saving_s(before_s: float, step_s: float, line: int, epoch: Epoch) -> int:
    """What undoes a jump of one hour, if it comes as clocks are changed: on the hour, at night."""
    hour_s = (before_s // HOUR_S + 1) * HOUR_S
    shift_s = HOUR_S if step_s < 0 else -HOUR_S
    if not (hour_s % DAY_S <= 4 * HOUR_S and 0 <= before_s + step_s + shift_s - hour_s < 60):
        return 0
    if step_s + shift_s <= 0 or not epoch.moment:
        return 0
    day = epoch.moment + timedelta(seconds=hour_s)
    if step_s > 0 and not (epoch.dated and day.month in SPRING_MONTHS and day.weekday() >= 4):
        return 0
    if len(epoch.warnings) < 3:
        epoch.warnings.append(
            f"At line {line} the clock goes {'back' if step_s < 0 else 'forward'} an hour, which "
            "is taken as daylight saving: later times are still given by the earlier clock."
        )
    return shift_s


def timed_rows(piece: Samples) -> Samples:
    """The rows of a piece that have a time."""
    return piece[:, ~np.isnan(piece[TIME_S])]


def usual_step(spool: Spool) -> float:
    """The usual difference between one stated time and the next."""
    steps = (np.diff(np.unique(timed_rows(piece)[TIME_S])) for piece in spool)
    medians = [np.quantile(each, 0.5, method="lower") for each in steps if len(each)]
    if not medians:
        raise RecordingError("it needs at least two rows with different times")
    return float(np.median(medians))


def drop_strays(spool: Spool) -> list[str]:
    """Takes impossible times out. Returns a warning about all rows that have no time."""
    count = first_line = 0
    for index, piece in enumerate(spool):
        rows = np.flatnonzero(~np.isnan(piece[TIME_S]))
        far = np.abs(np.diff(piece[TIME_S, rows])) > STRAY_S
        if far.any() and far.mean() < 0.5:
            piece[TIME_S, rows[np.r_[True, far] & np.r_[far, True]]] = np.nan
            spool.write(index, piece)
        lines = piece[LINE, np.isnan(piece[TIME_S])]
        count, first_line = count + len(lines), first_line or int(lines[:1].sum())
    warning = f"Rows without a usable time are left out: {count}, the first at line {first_line}."
    return [warning] if count else []


def gather_bursts(spool: Spool) -> None:
    """Give rows that were timed as their packet arrived the time of the packet's first row."""
    steps_s = np.diff(np.concatenate([timed_rows(piece)[TIME_S] for piece in islice(spool, 3)]))
    if len(steps_s) < 20 or (steps_s < 0).any() or not 0 < (within_s := np.median(steps_s)) < 0.02:
        return
    between_s = steps_s[steps_s > 5 * within_s]
    if len(between_s) < 5 or (apart_s := np.median(between_s)) > 2:
        return
    if within_s * len(steps_s) > 0.3 * apart_s * len(between_s):
        return
    last_s = burst_s = -math.inf
    for index, piece in enumerate(spool):
        if len(rows := np.flatnonzero(~np.isnan(piece[TIME_S]))):
            times_s = piece[TIME_S, rows]
            begins = np.abs(np.diff(times_s, prepend=last_s)) > apart_s / 3
            piece[TIME_S, rows] = np.append(burst_s, times_s[begins])[np.cumsum(begins)]
            last_s, burst_s = times_s[-1], piece[TIME_S, rows[-1]]
            spool.write(index, piece)
