"""Small CSV files, such as lists of records and events, as spreadsheets save them."""

import csv
import io
import re
from pathlib import Path

from eupnea.errors import RecordingError
from eupnea.recordings.text import decoded


def read_rows(path: Path) -> list[dict[str, str]]:
    """Each row's cells, by the names of their columns in lower case."""
    return read_table(path)[1]


def read_table(path: Path) -> tuple[list[str], list[dict[str, str]]]:
    """The header, and the rows."""
    try:
        text = decoded(path.read_bytes())
    except OSError as error:
        raise RecordingError(f"cannot read {path}: {error.strerror}") from error
    text = re.sub(r"^\s*(sep=.\s)?\s*", "", text)
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    try:
        rows = list(csv.reader(io.StringIO(text, newline=None), delimiter=delimiter))
    except csv.Error as error:
        raise RecordingError(f"{path} is not a CSV file: {error}") from error
    header = [name.strip().lower() for name in rows[0]] if rows else []
    return header, [
        dict.fromkeys(header, "") | dict(zip(header, map(str.strip, row), strict=False))
        for row in rows[1:]
        if "".join(row).strip()
    ]


def number(text: str, path: Path, column: str) -> float:
    """A cell that must hold a number of 0 or more, with a decimal point or comma."""
    try:
        if 0 <= (value := float(text.replace(",", "."))) < 1e8:
            return value
    except ValueError:
        pass
    raise RecordingError(f"{path}: {column} must be a number of 0 or more, not {text!r}")
