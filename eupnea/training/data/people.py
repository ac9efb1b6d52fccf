"""Whose night is whose, and how people are dealt into folds."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path, PurePosixPath

from eupnea.errors import RecordingError
from eupnea.training.data.sheets import read_rows

FOLDS = 5
BY_NAME = "the first part of each night's sub-folder or, without one, of its name"

_PERSON_COLUMNS = ("person", "subject", "patient")
_NAME_COLUMNS = ("record", "recording", "night", "name", "file")
_FIRST_PART = re.compile(r"((sub|subj|subject|patient|person|participant|pt|id)[-_ ]+)?[^-_ .]+")
_FILE_SUFFIX = re.compile(r"(\.rr)?\.(edf|bdf|rec|hea|csv|tsv|txt)$", re.IGNORECASE)


def listed_records(folder: Path, names: Sequence[str]) -> dict[str, dict[str, str]]:
    """The row of `records.csv` for each of the nights `names` that has one."""
    path = folder / "records.csv"
    rows = {}
    for row in read_rows(path) if path.is_file() else ():
        column = next((name for name in _NAME_COLUMNS if name in row), next(iter(row)))
        rows[_FILE_SUFFIX.sub("", row[column].replace("\\", "/"))] = row
    found = {}
    for name in names:
        keys = name, PurePosixPath(name).name, str(PurePosixPath(name).parent)
        if key := next((key for key in keys if key in rows), None):
            found[name] = rows[key]
    if rows and not found and set(_PERSON_COLUMNS) & set(row):
        raise RecordingError(f"{path} lists none of the nights: its column {column} must name them")
    return found


def find_people(
    names: Sequence[str], records: dict[str, dict[str, str]]
) -> tuple[dict[str, str], str]:
    """The person of each night, and the rule that was followed."""
    columns = next(iter(records.values()), {})
    column = next((name for name in _PERSON_COLUMNS if name in columns), None)
    if column is None:
        return {name: _first_part(name) for name in names}, BY_NAME
    people = {name: records.get(name, {}).get(column, "") for name in names}
    if unlisted := [name for name, person in people.items() if not person]:
        raise RecordingError(f"records.csv gives no {column} for {', '.join(unlisted[:5])}")
    return people, f"the column {column} of records.csv"


def deal_folds(people: Iterable[str]) -> list[set[str]]:
    """Five sets of people, or one for each of fewer. Names that sort together are spread out."""
    ordered = sorted(set(people))
    return [set(ordered[fold::FOLDS]) for fold in range(min(FOLDS, len(ordered)))]


def _first_part(name: str) -> str:
    top = PurePosixPath(name).parts[0]
    match = _FIRST_PART.search(top.lower())
    return match[0] if match else top
