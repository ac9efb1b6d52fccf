"""Which columns of a table hold the time and which the values, and what its preamble states."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from eupnea.recordings.dates import COMPACT, DATE, TIME, ClockColumn, settle_dates, start_in_name
from eupnea.recordings.labels import plain, spelling
from eupnea.recordings.position import is_position_label
from eupnea.recordings.recording import ReadOptions
from eupnea.recordings.tables.cells import MISSING, NUMBER, NumberColumn, PositionColumn
from eupnea.recordings.tables.spool import Spool
from eupnea.recordings.tables.table import TIME_NAME, TextTable

_CLOCK_PARTS = ("year", "month", "day", "hour", "minute", "second")
_RATE = re.compile(
    r"(?:sampl\w*[ _-]*(?:rate|freq\w*)|(?<![a-z] )\b(?:rate|fs|sfreq|srate|frequency))"
    r"[ _(\[]*(k?hz)?[)\]\s\"':=,;]*(\d+(?:[.,]\d+)?) *(khz|bpm|/min)?",
    re.IGNORECASE,
)
_HERTZ = re.compile(r"(?<![\d.,-])(\d+(?:[.,]\d+)?)[ _]*(k?)hz", re.IGNORECASE)
_FILTER = re.compile("filter|pass|notch|mains|cut", re.IGNORECASE)
_IDENTITY = {"name": r"(?:patient|user)?[ _]?name|patient", "serial_number": r"serial[ \w.]*|s/?n"}


@dataclass(frozen=True)
class Columns:
    """The role of a table's columns, each given by its index."""

    values: list[int]
    clock: list[int]
    """Those that make a clock time, when put into `clock_format`."""
    clock_format: str
    elapsed: int | None
    """The one that gives time as a number, where there is no clock."""
    worded: int | None = None
    """The one that gives body position in words. It is spooled after the values."""


def find_columns(table: TextTable) -> Columns:
    """Tell the columns of time from those of values, by their names and their first cells."""
    names = [plain(name) for name in table.names]

    def mostly(test: Callable[[str], object]) -> list[int]:
        return [c for c, cells in enumerate(table.sample) if _mostly(test, cells)]

    numeric = mostly(NUMBER.fullmatch)
    named = [c for c, name in enumerate(names) if TIME_NAME.fullmatch(name) or "timestamp" in name]
    named = named or [c for c, name in enumerate(names) if name[:4] == "time" and table.units[c]]
    times = mostly(lambda cell: TIME.search(cell) or COMPACT.fullmatch(cell))
    dotted = mostly(re.compile(r"(^|\s)\d\d?([.-])\d\d\2\d\d$").search)
    times = times or [c for c in named if c in dotted or _is_hhmmss(table.sample[c])]
    dates = [c for c in mostly(DATE.fullmatch) if c not in times]
    dates = dates or [c for c in numeric if names[c] == "date"]
    parts = [c for part in _CLOCK_PARTS for c, n in enumerate(names) if n.rstrip("s") == part]
    if times:
        own_date = _mostly(DATE.search, table.sample[times[0]]) and times[0] not in dotted
        clock = [*dates[: not own_date], times[0], *mostly(re.compile("(?i)[ap]m$").match)[:1]]
        form = " ".join(["{}"] * len(clock))
    else:
        form = {3: "{}:{}:{}", 6: "{}-{}-{} {}:{}:{}"}.get(len(parts), "")
        clock = parts if form and names[parts[-1]].startswith("sec") else []
    elapsed = None if clock else next((c for c in named if c in numeric), None)
    values = [
        column
        for column, cells in enumerate(table.sample)
        if column not in (*clock, *named, *times, *dates)
        and (
            column in numeric
            or spelling(table.names[column])
            or (table.names[column] and all(MISSING.fullmatch(cell.strip()) for cell in cells))
        )
    ]
    worded = (
        c for c, name in enumerate(table.names) if is_position_label(name) and c not in values
    )
    return Columns(values, clock, form, elapsed, next(worded, None))


def spool_table(table: TextTable, columns: Columns) -> tuple[Spool, ClockColumn, list[str]]:
    """Parses every row. Returns them, what was seen of the clock, and warnings."""
    parsers = {column: NumberColumn() for column in columns.values}
    if columns.worded is not None:
        parsers[columns.worded] = PositionColumn()
    spool, clock, elapsed = Spool(len(parsers)), ClockColumn(), NumberColumn()
    for lines, cells in table.pieces():
        times = days = np.zeros(len(lines))
        if columns.clock:
            parts = (map(str.strip, map(str, cells[column])) for column in columns.clock)
            times, days = clock.parse(list(map(columns.clock_format.format, *parts)))
        elif columns.elapsed is not None:
            times = elapsed.parse(cells[columns.elapsed], lines)
        values = [parser.parse(cells[column], lines) for column, parser in parsers.items()]
        spool.append(np.vstack([lines, times, days, *values]))
    warnings = [
        f"Cells of {table.label(column)!r} that hold no {parser.holds} are taken as missing: "
        f"{parser.unread}, the first at line {parser.first_unread_line}."
        for column, parser in parsers.items()
        if parser.unread
    ]
    return spool, clock, warnings


def stated_rate_hz(table: TextTable) -> float | None:
    """The rate that the preamble states: as in `# sample rate: 100`, or as its only Hz figure."""
    lines = [line for line in table.preamble if not _FILTER.search(line)]
    for line in table.preamble:
        if (rate := _RATE.search(line)) and (rate[3] or "k")[0] in "kK":
            text = re.sub(r"^([1-9]\d?),(?=000$)", r"\1", rate[2]).replace(",", ".")
            return float(text) * (1000 if "k" in f"{rate[1]}{rate[3]}".lower() else 1) or None
    found = _HERTZ.findall("\n".join(lines))
    rates_hz = {float(number.replace(",", ".")) * (1000 if kilo else 1) for number, kilo in found}
    return rates_hz.pop() or None if len(rates_hz) == 1 else None


def stated_start(table: TextTable, options: ReadOptions) -> datetime | None:
    """The start time from a line such as `Start: 2026-03-01 23:30:00`, or else the file's name."""
    for line in table.preamble:
        if stated := re.match(r"\W*(?:recording )?start\D*?[:=,;\t](.*\d.*)", line, re.IGNORECASE):
            clock = ClockColumn()
            (seconds,), _ = clock.parse([stated[1].strip(' ",;\t')])
            texts = {text: 1 for text, _ in clock.dates}
            dates, certain = settle_dates(texts, options.date_order, table.path.name)
            for day in dates.values() if certain else ():
                return datetime(day.year, day.month, day.day) + timedelta(seconds=seconds)
    return start_in_name(table.path.name)


def stated_identity(table: TextTable) -> dict[str, str]:
    """The patient's name and the device's serial number, where the preamble states them."""
    return {
        key: stated[1].strip(' ",;\t')
        for line in table.preamble
        for key, words in _IDENTITY.items()
        if (stated := re.match(rf'\W*(?:{words})"? *[:=,;\t](.*\w.*)', line, re.IGNORECASE))
        and table.names[-1] not in filter(None, re.split(r"\s*[,;\t]\s*", line))
    }


def _is_hhmmss(cells: Sequence[str]) -> bool:
    """Whether 235959 is a time of day: counted seconds would not skip from 59 to 100."""
    if not all(re.fullmatch(r"\d{1,6}", cell.strip()) for cell in cells):
        return False
    minutes, seconds = np.divmod([int(cell) for cell in cells], 100)
    turns = np.sum((np.diff(minutes) != 0) & (np.diff(seconds) < -55))
    return bool(turns and seconds.max() < 60 and len(set(seconds)) >= 15)


def _mostly(test: Callable[[str], object], cells: Sequence[str]) -> bool:
    filled = [cell for cell in map(str.strip, cells) if not MISSING.fullmatch(cell)][:60]
    return 2 * sum(bool(test(cell)) for cell in filled) >= max(len(filled), 1)
