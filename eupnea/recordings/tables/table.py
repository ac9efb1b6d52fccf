"""The one way to read a table of text: finds its separator and header, and gives its columns."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from eupnea.errors import RecordingError
from eupnea.recordings.dates import DATE, TIME
from eupnea.recordings.labels import plain, spelling
from eupnea.recordings.recording import MOST_CHANNELS
from eupnea.recordings.tables.cells import MISSING, NUMBER, NumberColumn
from eupnea.recordings.text import Line, read_lines
from eupnea.signals import Samples

SAMPLE_LINES = 400
TIME_NAME = re.compile(
    r"(elapsed|rel(ative)?|unix|epoch)?(t|time|timestamp|elapsed|epoch|zeit|temps|tiempo|tijd|"
    r"(?=sec|milli|ms$))(?P<unit>s|secs?|seconds?|ms|msec|millis(econds?)?|us|micros(econds?)?|ns|"
    r"min|minutes?|h|hours?)?"
)
_ONE_COLUMN = "\n"
_NO_DATA = re.compile(
    r"""[\s,;|"]*($|#(?![A-Z/0]+[!?]|N/A)|//|```|(totals?|sum|mean|average|summe)\b)""", re.I
)


@dataclass(frozen=True)
class TextTable:
    """A text file's layout: its separator, its columns, and where its data begins."""

    path: Path
    separator: str
    names: list[str]
    """Empty for a column without one."""
    units: list[str]
    preamble: list[str]
    """The lines above the data. They may name the patient, so no message quotes them."""
    first_line: int
    sample: Sequence[Sequence[str]]
    """The top of each column."""

    def label(self, column: int) -> str:
        """A column's name, or `column N` if it has none."""
        return self.names[column] or f"column {column + 1}"

    def sample_numbers(self, column: int) -> Samples:
        """The top of a column as numbers, with NaN for any other cell."""
        return NumberColumn().parse(self.sample[column], range(len(self.sample[column])))

    def pieces(self) -> Iterator[tuple[list[int], list[Sequence[str]]]]:
        """Read the data in pieces: line numbers and columns, without comments or totals."""
        width = len(self.names)
        for lines in read_lines(self.path):
            lines = [line for line in lines if line[0] >= self.first_line and _is_row(line[1])]
            numbers, rows = _split(lines, self.separator)
            kept = [i for i, row in enumerate(rows) if row != self.names]
            if kept:
                columns = zip(*(_fitted(rows[i], width) for i in kept), strict=True)
                yield [numbers[i] for i in kept], list(columns)


def open_table(path: Path) -> TextTable:
    """Work out the layout of a text table from its first lines."""
    top = list(islice(chain.from_iterable(read_lines(path)), SAMPLE_LINES))
    lines = [line for line in top if _is_row(line[1])]
    if not lines:
        raise RecordingError("it holds no rows" if top else "it is empty")
    separator = _separator([text for _, text in lines])
    numbers, rows = _split(lines, separator)
    shapes = Counter(_value_columns(row) for row in rows[len(rows) // 2 :])
    usual = max(shapes, key=lambda shape: shapes[shape] * bool(shape))
    # An oximeter may give nothing but dashes at first.
    usual = usual or tuple(c for c, cell in enumerate(rows[-1]) if cell and MISSING.fullmatch(cell))
    if not usual:
        raise RecordingError("it holds no rows of numbers")
    first = next((i for i, row in enumerate(rows) if _is_data(row, usual)), len(rows) - 1)
    width = Counter(map(_width, rows[first:])).most_common(1)[0][0]
    above = [line for line in top if line[0] < numbers[first]]
    header_line, names = _header(above, separator, width)
    if width == len(names) + 1 and dict(top)[numbers[first]].startswith('"1"'):
        names = ["", *names]  # R names no column for its row numbers
    if names and width > len(names):
        raise RecordingError(
            f"its rows have {width} cells, and its header (line {header_line}) has {len(names)}. "
            "If commas both part the cells and mark decimals, save it with semicolons"
        )
    names = names or [""] * max(map(_width, rows[first:]))
    if len(names) > MOST_CHANNELS:
        raise RecordingError(f"it has {len(names)} columns, and the limit is {MOST_CHANNELS}")
    units = [unit_in(name) for name in names]
    while header_line and first and numbers[first - 1] > header_line:
        under_header = first == 1 or numbers[first - 2] <= header_line
        if under_header and not _value_columns(rows[first - 1]) and len(names) > 1:
            stated = (cell.strip(" ()[]") for cell in _fitted(rows[first - 1], len(names)))
            units = [unit or below for unit, below in zip(units, stated, strict=True)]
            break
        if len(names) == 1 and re.fullmatch(r"[(\[].*|m?s|%", rows[first - 1][0]):
            break
        first -= 1  # a row of data with a bad cell
    sample = list(zip(*(_fitted(row, len(names)) for row in rows[first:]), strict=True))
    lasts = (NUMBER.fullmatch(cells[-1].strip()) for cells in sample)
    units = [(last and last["unit"]) or unit for unit, last in zip(units, lasts, strict=True)]
    preamble = [text for _, text in above]
    return TextTable(path, separator, names, units, preamble, numbers[first], sample)


def _is_value(cell: str) -> bool:
    cell = cell.strip()
    timed = TIME.search(cell) and len(re.findall(r"[^\W\d]", cell)) <= 20 and ": " not in cell
    return bool(NUMBER.fullmatch(cell) or DATE.fullmatch(cell) or timed)


def _is_row(text: str) -> bool:
    return text[0].isdigit() or text == '""' or not _NO_DATA.match(text)


def _separator(lines: list[str]) -> str:
    if stated := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE):
        return stated[1]
    body = [re.sub(r'"[^"]*"', "0", line) for line in lines[len(lines) // 2 :]]
    for mark in "\t;|,":
        if sum(mark in line for line in body) > len(body) / 2:
            return _ONE_COLUMN if mark == "," and _has_decimal_commas(lines) else mark
    spaced = sum(sum(map(_is_value, line.split())) > 1 for line in body)
    return " " if spaced > len(body) / 2 else _ONE_COLUMN


def _has_decimal_commas(lines: list[str]) -> bool:
    """Whether lines such as 0,812 are one column."""
    numeric = [bool(re.fullmatch(r"\s*[+-]?\d+(,\d+(e[+-]?\d+)?)?\s*", x, re.I)) for x in lines]
    if sum(numeric[len(lines) // 2 :]) < 0.45 * len(lines):
        return False
    above = lines[: numeric.index(True)]
    if any("," not in line and spelling(line.strip('" ')) for line in above):
        return True
    whole_parts = {line.split(",")[0].strip() for line in lines[len(above) :]}
    return not any("," in line for line in above) and whole_parts <= {"-1", "-0", "0", "1"}


def _split(lines: list[Line], separator: str) -> tuple[list[int], list[list[str]]]:
    numbers: list[int] = []
    rows: list[list[str]] = []
    skip = False
    for index, (number, text) in enumerate(lines):
        if skip:
            skip = False
            continue
        numbers.append(number)
        if '"' not in text:
            rows.append(text.split(None if separator == " " else separator))
            continue
        following = lines[index + 1][1] if index + 1 < len(lines) else ""
        if skip := bool(text.count('"') % 2 and following.count('"') % 2):
            text = f"{text} {following}"  # a line break inside a quoted cell
        mark = "\x1f" if separator in _ONE_COLUMN + '"' else separator
        try:
            rows.append(next(csv.reader([text], delimiter=mark, skipinitialspace=True)))
        except csv.Error:
            rows.append(["unreadable"])
    return numbers, rows


def _fitted(row: list[str], width: int) -> list[str]:
    if len(row) == width:
        return row
    if _width(row) > width:  # which cell is which can no longer be told
        return ["unreadable"] * width
    return (row + [""] * width)[:width]


def _width(row: list[str]) -> int:
    return max((count for count, cell in enumerate(row, 1) if cell.strip()), default=1)


def _value_columns(row: list[str]) -> tuple[int, ...]:
    return tuple(column for column, cell in enumerate(row[: MOST_CHANNELS + 1]) if _is_value(cell))


def _is_data(row: list[str], usual: tuple[int, ...]) -> bool:
    cells = [row[column].strip() for column in usual if column < len(row)]
    if len(cells) < len(usual) or any(map(_is_column_name, row)):
        return _value_columns(row) == usual
    values = sum(map(_is_value, cells))
    words = sum(not (_is_value(cell) or MISSING.fullmatch(cell)) for cell in cells)
    return values > 2 * words or (not words and all(cells) and set(cells) != {"-"})


def _is_column_name(name: str) -> bool:
    return bool(spelling(name) or TIME_NAME.fullmatch(plain(name)))


def _header(above: list[Line], separator: str, width: int) -> tuple[int, list[str]]:
    """The line that names the columns best, and its names; or else 0 and none."""
    candidates = []
    for number, text in above:
        if "{" in text:
            continue
        (names,) = _split([(number, text.lstrip("#/ "))], separator)[1]
        if separator == " ":
            names = re.sub(r" +(?=[(\[])", "", " ".join(names)).split()
        names = [name.strip() for name in names]
        known = sum(map(_is_column_name, names))
        if (separator == " " or (text[0] == "#" and not known)) and len(names) != width:
            continue
        # An unknown word above one column is as likely a title, with the patient's name.
        worded = width == 1 and not re.fullmatch(r"\w+( ?[(\[].*)?", text.strip('" '))
        fits = len(names) >= width and all(names[1:width]) and not worded
        if any(names) and (
            (fits and not any(map(_is_value, names))) or known > (len(names) < width)
        ):
            candidates.append((known, sum(map(len, names)) > 3 * len(names), number, names))
    return max(candidates)[2:] if candidates else (0, [])


def unit_in(name: str) -> str:
    """The unit at the end of a column's name, or empty."""
    unit = re.search(r"[(\[]([^()\[\]]*)[)\]]$|_(ms|mv|uv|m?lps|[bl]pm)$", name, re.IGNORECASE)
    return (unit[1] or unit[2] or "").strip() if unit else ""
