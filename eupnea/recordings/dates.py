"""Dates and times of day as people and devices write them."""

import math
import re
from collections.abc import Mapping, Sequence
from datetime import date, datetime

import numpy as np

from eupnea.errors import RecordingError
from eupnea.recordings.recording import DATE_ORDERS
from eupnea.signals import Samples

DAY_S = 86_400
UNIX_TIMES_S = (9e8, 4e9)
MOST_DATES = 5000
_AFTER = r"\s*(?:([ap])\.? ?m\b\.?)?\s*((?:z|utc|gmt)?(?: ?[+-]\d\d(?::?\d\d)?(?![\d/.-]))?)"
TIME = re.compile(rf"(?<![\d:])(\d{{1,3}}):(\d\d?)(?::(\d\d?))?(?:[.,:](\d+))?{_AFTER}", re.I)
_DOTTED_TIME = re.compile(rf"(?:^|[\sT_])(\d\d?)[.-](\d\d)[.-](\d\d)(?:[.,](\d+))?{_AFTER}$", re.I)
COMPACT = re.compile(r"(?<!\d)((?:19|20)\d\d)-?(\d\d)-?(\d\d)[ T_-]?(\d\d)(\d\d)(\d\d)(?!\d)")
DATE = re.compile(
    r"\d{1,4}([-/.]) ?\d\d?\1 ?\d{1,4}\.?|\d{4}\D\d\d?\D\d\d?\D"
    r"|(\w+,? )?(\d\d?\w*[-. ]+[^\W\d]{3,9}|[^\W\d]{3,9}[-. ]+\d\d?\w*)[-., ]+\d{2,4}"
)
_HALF_DAYS = {"a": re.compile("午前|上午|오전"), "p": re.compile("午後|下午|오후")}
_MONTHS = (
    *("jan|ene|gen", "f[eé][bv]", "m[aä]r|mrt|mrz|maa", "a[pvb]r", "ma[yigj]|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|ao[uû]|ago", "se[pt]", "o[ckt]t|out", "nov", "d[eéi][cz]"),
)


class ClockColumn:
    """Parses a column of clock times, and collects the dates written beside them.

    The dates are settled later, as it takes all of them to tell day from month.
    """

    def __init__(self) -> None:
        self.dates: dict[tuple[str, str], int] = {}
        """A number for each date and zone, as written."""
        self.has_am_pm = self.has_seconds = self.has_fractions = False

    def parse(self, cells: Sequence[str]) -> tuple[Samples, Samples]:
        """Seconds since midnight (NaN if there is no time), and the date's number."""
        known = {cell: self._parse(cell.strip()) for cell in dict.fromkeys(cells)}
        if len(self.dates) > MOST_DATES:
            raise RecordingError(f"its time column holds over {MOST_DATES} different dates")
        seconds, dates = np.array([known[cell] for cell in cells], float).reshape(-1, 2).T
        return seconds, dates

    def _parse(self, cell: str) -> tuple[float, int]:
        if ":" not in cell:
            cell = COMPACT.sub(r"\1-\2-\3 \4:\5:\6", cell)
        if ":" not in cell and (bare := re.fullmatch(r"(|\S+ )(\d{1,6})", cell)):
            cell = bare[1] + re.sub(r"(..)(..)(..)", r"\1:\2:\3", bare[2].zfill(6))
        if not (time := TIME.search(cell) or _DOTTED_TIME.search(cell)):
            return math.nan, 0
        hour, minute, second = int(time[1]), int(time[2]), int(time[3] or 0)
        day, half = f"{cell[: time.start()]} {cell[time.end() :]}".strip(), time[5]
        if not day.isascii():
            half = next((h for h, words in _HALF_DAYS.items() if words.search(day)), half)
        if minute > 59 or second > 60:
            return math.nan, 0
        if half and hour <= 12:
            hour, self.has_am_pm = hour % 12 + 12 * (half in "pP"), True
        self.has_seconds |= bool(time[3])
        self.has_fractions |= bool(time[4])
        # In 59:58.5 the parts are minutes and seconds, and the caller divides by 60.
        fraction = float(f"0.{time[4]}") * (1 if time[3] else 60) if time[4] else 0
        number = self.dates.setdefault((day, time[6].strip()), len(self.dates))
        return 3600 * hour + 60 * minute + second + fraction, number


def zone_offset_s(zone: str) -> int:
    """The offset from UTC that a zone such as `+01:00` states, or 0."""
    offset = re.search(r"([+-])(\d\d):?(\d*)", zone)
    return int(f"{offset[1]}60") * (60 * int(offset[2]) + int(offset[3] or 0)) if offset else 0


def settle_dates(
    rows: Mapping[str, int], order: str | None, file_name: str
) -> tuple[dict[str, date], bool]:
    """The date that each text stands for, and whether that is certain. `rows` counts their uses."""
    readings = {
        each: {text: day for text in rows if (day := _date(text, each))} for each in DATE_ORDERS
    }
    read = {each: sum(rows[text] for text in days) for each, days in readings.items()}
    if not (most := max(read.values())):
        return {}, True
    if order:
        if read[order] < 0.99 * most:
            raise RecordingError(f"its dates cannot be read with --date-order {order}")
        return readings[order], True
    fitting = [each for each in DATE_ORDERS if read[each] >= 0.99 * most]
    spans = {each: max(readings[each].values()) - min(readings[each].values()) for each in fitting}
    fitting = [each for each in fitting if spans[each] == min(spans.values())]
    digits, usual = re.sub(r"\D", "", file_name), max(rows, key=lambda text: rows[text])
    named = [e for e in fitting if any(f"{d:%Y%m%d}" in digits for d in readings[e].values())]
    if stamp := start_in_name(file_name):
        named = named or [each for each in fitting if stamp.date() in readings[each].values()]
    customary = ["dmy"] if "." in usual else ["dmy", "mdy"] if "/" in usual else DATE_ORDERS
    fitting = named or [each for each in fitting if each in customary] or fitting
    return readings[fitting[0]], all(readings[each] == readings[fitting[0]] for each in fitting)


def start_in_name(file_name: str) -> datetime | None:
    """The start time in a file's name, if any: YYYYMMDDHHMMSS or Unix milliseconds."""
    if stamp := COMPACT.search(file_name):
        try:
            return datetime.strptime("".join(stamp.groups()), "%Y%m%d%H%M%S")
        except ValueError:
            return None
    unix = re.search(r"(?<!\d)(1[4-9]\d{8})\d{3}(?!\d)", file_name)
    return datetime.fromtimestamp(int(unix[1])) if unix else None


def _date(text: str, order: str) -> date | None:
    parts = re.findall(r"\d{1,9}", re.sub(r"^(\d{4})(\d\d)(\d\d)\b", r"\1-\2-\3", text))
    words = re.findall(r"[^\W\d]{3,}", text.lower())
    months = [n for word in words for n, name in enumerate(_MONTHS, 1) if re.match(name, word)]
    if len(parts) == 2 and months:
        parts.insert(1, str(months[-1]))
        order = "dmy"
    if len(parts) != 3:
        return None
    by_letter = dict(zip("ymd" if len(parts[0]) == 4 else order, map(int, parts), strict=True))
    if order == "ymd" and len(parts[2]) == 4:
        return None
    year = by_letter["y"] + (0 if by_letter["y"] > 99 else 1900 if by_letter["y"] >= 85 else 2000)
    try:
        return date(year, by_letter["m"], by_letter["d"]) if 1900 <= year < 2200 else None
    except ValueError:
        return None
