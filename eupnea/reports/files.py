"""Writes result files whole: an interrupted run leaves the old file or the new one."""

import csv
import json
import math
import os
import re
import uuid
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from eupnea.errors import EupneaError

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_FORMULA_AFTER_SEPARATOR = re.compile(r"""([;\t\r\n])(?=[\s"]*[=+\-@])""")
_NEGATIVE_NUMBER = re.compile(r"-\d+(\.\d*)?(e[+-]?\d+)?")


def refuse_to_replace(inputs: Iterable[Path], folder: Path, names: Collection[str]) -> None:
    """Raise if writing results would overwrite one of the user's own files.

    Args:
        inputs: The files to protect.
        folder: Where the results go. It must exist.
        names: The names of the files that will be written there.
    """
    for path in inputs:
        if path.name in names and path.exists() and folder.samefile(path.parent):
            raise EupneaError(f"the results would replace {path}: give them another folder")


def check_writable(path: Path) -> None:
    """Refuse a hopeless place for a file before the long work that leads to it.

    Args:
        path: The file that is to be written. Its folder need not exist yet.
    """
    existing = next(folder for folder in path.absolute().parents if os.path.lexists(folder))
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        raise EupneaError(f"cannot write {path}: {existing} is no folder that may be written to")


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Make `folder`, and turn a failure to write in it into an error that names the cause.

    Args:
        folder: Where the `with` block writes.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except FileExistsError as error:
        raise EupneaError(f"cannot write to {folder}: it is a file, not a folder") from error
    except OSError as error:
        raise EupneaError(f"cannot write to {folder}: {error.strerror or error}") from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a temporary path to write, which is renamed if the `with` block succeeds.

    Args:
        path: The file whose place it then takes.
    """
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write a text file whole, in UTF-8.

    Args:
        path: The file to write or replace.
        text: Its content.
    """
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")


def write_json(path: Path, content: object) -> None:
    """Write an indented JSON file whole.

    Args:
        path: The file to write or replace.
        content: What `json` can encode. NaN is refused: use None.
    """
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a CSV file whole. Text that a spreadsheet would run gets a leading apostrophe.

    Args:
        path: The file to write or replace.
        header: The names of the columns.
        rows: The cells of each row. None and NaN are left empty.
    """
    with (
        replacing(path) as draft,
        draft.open("w", newline="", encoding="utf-8", errors="replace") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> object:
    if value is None or isinstance(value, int | float):
        return value if value is not None and math.isfinite(value) else ""
    text = str(value).replace("\r", "\n")
    if _NEGATIVE_NUMBER.fullmatch(text):
        return text
    # Where the comma is the decimal mark, a spreadsheet starts a new cell at each semicolon.
    return "'" * bool(_FORMULA.match(text)) + _FORMULA_AFTER_SEPARATOR.sub(r"\1'", text)
