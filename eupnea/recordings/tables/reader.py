"""Reads CSV and its kin: oximeters' exports, plain tables of samples, and RR intervals."""

import math
import re
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from eupnea.errors import RecordingError
from eupnea.recordings.dates import DAY_S, TIME, UNIX_TIMES_S
from eupnea.recordings.labels import plain, recognise, spelling, without_codes
from eupnea.recordings.position import OWN_LEGEND
from eupnea.recordings.recording import TIME_UNITS_S, ReadOptions, Recording, Track, check_duration
from eupnea.recordings.tables.columns import (
    Columns,
    find_columns,
    spool_table,
    stated_identity,
    stated_rate_hz,
    stated_start,
)
from eupnea.recordings.tables.grid import Grid
from eupnea.recordings.tables.intervals import find_intervals, interval_track, usual_interval_s
from eupnea.recordings.tables.spool import LINE, TIME_S, VALUES, Spool
from eupnea.recordings.tables.table import TIME_NAME, TextTable
from eupnea.recordings.tables.times import Epoch, drop_strays, settle_clock, timed_rows, usual_step
from eupnea.signals import READING_KINDS, Kind

SPREADSHEET_EPOCH = datetime(1899, 12, 30)
SPREADSHEET_DAYS = (36_526, 73_051)
_UNIT_WORDS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msec|millis.*",
    "us": "us|micros.*",
    "ns": "ns",
    "min": "min|minutes?",
    "h": "h|hours?",
}


def read_table(table: TextTable, options: ReadOptions, zero: datetime | None = None) -> Recording:
    """Read a text table as a recording: its columns, then its times, then its tracks.

    `zero` is the moment from which a column of elapsed time counts, where that is known.
    """
    columns = find_columns(table)
    if not columns.values and columns.worded is None:
        raise RecordingError("it has no column of numbers besides the time")
    kinds = [found[0] for c in columns.values if (found := spelling(table.names[c]))]
    rate_hz = options.rate_hz or stated_rate_hz(table)
    intervals = find_intervals(table, columns, rate_hz)
    timed = bool(columns.clock) or columns.elapsed is not None
    named = [name for name in table.names if TIME_NAME.fullmatch(plain(name))]
    if named and not timed and not rate_hz:
        raise RecordingError(
            f"its column {named[0]!r} holds neither numbers nor clock times such as 23:59:00. "
            "If its rows are evenly spaced, give --rate HZ"
        )
    warnings = []
    if intervals is not None:
        columns = replace(columns, values=[intervals], worded=None)
    elif not timed and not rate_hz:
        if set(kinds) != {Kind.SPO2, Kind.PULSE} or len(table.names) > 3:
            raise RecordingError(
                "it has no time column and states no rate: give one with --rate HZ. "
                "If each row is a heartbeat, name the column of intervals rr_ms"
            )
        rate_hz = 1.0  # as Contec's program writes them
        warnings.append("It has no times, and is taken as a row a second. If not, give --rate HZ.")
    spool, clock, unread = spool_table(table, columns)
    if not len(spool):
        raise RecordingError("it holds no rows of numbers")
    epoch: Epoch | None = None
    if columns.clock:
        epoch = settle_clock(spool, clock, options, table.path.name)
    elif columns.elapsed is not None:
        beat_hz = None if intervals is None else 1 / usual_interval_s(spool)
        epoch = _settle_elapsed(spool, table, columns.elapsed, options, beat_hz or rate_hz, kinds)
        if epoch and zero:
            epoch.moment = zero
    warnings += unread + ([*epoch.warnings, *drop_strays(spool)] if epoch else _skipped(spool))
    if intervals is not None:
        track, first_s, doubts = interval_track(spool, epoch, bool(table.names[intervals]))
        tracks = [track]
    elif epoch and not columns.values and (turns := _list_of_turns(spool, table, columns)):
        tracks, first_s = [turns[0]], turns[1]
        doubts = ["Each position is taken to last until the next row, and the last row to end it."]
    else:
        grid = Grid(spool, None if epoch else rate_hz)
        tracks, first_s, doubts = _tracks(table, columns, grid), grid.first_s, grid.warnings
        doubts += _odd_scales(table, columns)
        if rate_hz and not math.isclose(rate_hz, grid.rate_hz, rel_tol=0.02):
            doubts.append(f"Its times give {grid.rate_hz:g} Hz, not {rate_hz:g}, and are followed.")
    recording = Recording(table.path, None, tracks, warnings + doubts)
    recording = replace(recording, identity=stated_identity(table))
    if not (epoch and epoch.moment):
        return replace(recording, start=stated_start(table, options))
    start = epoch.moment + timedelta(seconds=round(first_s, 4))
    if epoch.dated:
        return replace(recording, start=start)
    return replace(recording, time_of_day=start.time())


def _tracks(table: TextTable, columns: Columns, grid: Grid) -> list[Track]:
    tracks = [grid.track(table.label(c), table.units[c], i) for i, c in enumerate(columns.values)]
    kinds = {found[0] for track in tracks if (found := recognise(track))}
    # ViHealth translates its header, but always writes the time of day before the date.
    time = columns.clock == [0] and TIME.match(table.sample[0][-1].strip())
    is_wellue = time and time.end() < len(time.string) and columns.values[:3] == [1, 2, 3]
    if is_wellue and kinds < {Kind.SPO2, Kind.PULSE} and grid.rate_hz <= 1:
        tracks[:2] = replace(tracks[0], kind=Kind.SPO2), replace(tracks[1], kind=Kind.PULSE)
    note = "\n".join(table.preamble)
    tracks = [replace(without_codes(track), note=note) for track in tracks]
    if columns.worded is not None:
        words = grid.track(table.label(columns.worded), "", len(tracks))
        # A word every half minute must not make the night longer than its signals.
        end_s = max(track.count / track.rate_hz for track in tracks or [words])
        count = min(words.count, int(end_s * words.rate_hz + 1e-6))
        tracks.append(replace(words, count=count, note=OWN_LEGEND))
    return tracks


def _list_of_turns(spool: Spool, table: TextTable, columns: Columns) -> tuple[Track, float] | None:
    """A track and its start, for a table that has a row only when the position changes."""
    times_s, codes = np.hstack([timed_rows(piece)[[TIME_S, VALUES]] for piece in spool])
    in_order = len(times_s) > 1 and (np.diff(times_s) > 0).all()
    if columns.worded is None or not in_order or (np.diff(codes[:-1]) == 0).any():
        return None
    check_duration(span_s := times_s[-1] - times_s[0])
    held = codes[np.searchsorted(times_s - times_s[0], np.arange(span_s), "right") - 1]
    label = table.label(columns.worded)
    return Track(label, "", 1.0, len(held), lambda a, b: held[a:b], note=OWN_LEGEND), times_s[0]


def _odd_scales(table: TextTable, columns: Columns) -> list[str]:
    warnings = []
    for column in columns.values:
        if (spelling(table.names[column]) or [None])[0] is Kind.SPO2:
            values, varies = table.sample_numbers(column), len(set(table.sample[column])) > 1
            if np.mean((values > 255) & (values <= 10_000)) > 0.5 and varies:
                warnings.append(f"{table.label(column)!r} is not in percent, and cannot be used.")
    return warnings


def _settle_elapsed(
    spool: Spool,
    table: TextTable,
    column: int,
    options: ReadOptions,
    rate_hz: float | None,
    kinds: list[Kind],
) -> Epoch | None:
    """Rewrites the spool's times as seconds. None if they only count the rows."""
    step, epoch, zero = usual_step(spool), Epoch(), 0.0
    top = next(t for piece in spool if len(t := piece[TIME_S, np.isfinite(piece[TIME_S])]))
    usual = np.quantile(top, 0.5, method="lower")
    unit_s = TIME_UNITS_S.get(options.time_unit or _unit_named(table, column))
    scales = [unit_s] if unit_s else [1.0, 1e-3, 1e-6, 1e-9]
    unix = [each for each in scales if UNIX_TIMES_S[0] < usual * each < UNIX_TIMES_S[1]]
    is_days = SPREADSHEET_DAYS[0] < usual < SPREADSHEET_DAYS[1] and step * DAY_S < 20
    if unix:
        unit_s, zero = unix[0], math.floor(usual * unix[0])
        epoch.moment = datetime.fromtimestamp(zero)
    elif not unit_s and is_days:
        unit_s, zero = DAY_S, math.floor(usual) * DAY_S
        epoch.moment = SPREADSHEET_EPOCH + timedelta(seconds=zero)
    elif not unit_s and rate_hz:
        unit_s = next((u for u in TIME_UNITS_S.values() if 0.6 < step * u * rate_hz < 1.6), None)
        if not unit_s and step == 1:
            return None
    if not unit_s:
        unit_s = _likely_unit_s(step, kinds, table.label(column), epoch)
    for index, piece in enumerate(spool):
        piece[TIME_S] = piece[TIME_S] * unit_s - zero
        spool.write(index, piece)
    return epoch


def _unit_named(table: TextTable, column: int) -> str:
    name = TIME_NAME.fullmatch(plain(table.names[column]))
    word = plain(table.units[column]) or (name and name["unit"]) or ""
    return next((unit for unit, words in _UNIT_WORDS.items() if re.fullmatch(words, word)), "")


def _likely_unit_s(step: float, kinds: list[Kind], label: str, epoch: Epoch) -> float:
    """Seconds, or milliseconds where no such signal could be sampled that slowly."""
    readings = bool(kinds) and set(kinds) <= set(READING_KINDS)
    sixtieths = readings and any(math.isclose(step * n, 1, rel_tol=0.05) for n in (60, 3600))
    if (step < 0.9 or (readings and step <= 10)) and not sixtieths:
        return 1.0
    if kinds and (100 <= step <= 10_000 if readings else 1.5 < step <= 250):
        epoch.warnings.append(f"{label!r} is taken to be in ms. If it is not, give --time-unit.")
        return 1e-3
    raise RecordingError(
        f"its column {label!r} goes up by {step:g} and names no unit: give --time-unit "
        f"({', '.join(TIME_UNITS_S)}), or --rate HZ if it counts samples"
    )


def _skipped(spool: Spool) -> list[str]:
    """A warning of empty rows in a table without times: they may be a gap of unknown length."""
    for piece in spool:
        if len(after := piece[LINE, :-1][np.diff(piece[LINE]) > 3]):
            return [
                f"The empty rows after line {after[0]:.0f} are skipped. If they are missing "
                "samples, write NaN in them, or later times will be early."
            ]
    return []
