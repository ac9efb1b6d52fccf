"""A clinic's labelled loops: a folder of recordings, and a table that lists them."""

import hashlib
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from eupnea.errors import EupneaError, RecordingError
from eupnea.exams.sources import FileOptions, read_signal
from eupnea.exams.spirometry import Air, Person, Sensor, analyse
from eupnea.exams.spirometry.analysis import INPUT_KINDS, LONGEST_S
from eupnea.exams.spirometry.obstruction import with_stand_ins
from eupnea.exams.spirometry.reference import read_sex
from eupnea.recordings import ReadOptions
from eupnea.training.data.sheets import read_rows

TABLES = ("records.csv", "labels.csv", "subjects.csv")
_COLUMNS = {
    "file": ("file", "filename", "file_name", "record", "recording", "name", "subject"),
    "label": ("label", "group", "uao", "diagnosis"),
    "person": ("person", "patient", "patient_id", "subject"),
    "sex": ("sex", "gender"),
    "age": ("age", "age_years", "age_y"),
    "height": ("height", "height_cm"),
    "temperature": ("temperature", "temperature_c"),
    "unit": ("unit",),
}
_LABELS = {
    True: "1|yes|true|uao|upper.airway(.obstruction)?|fixed|variable|(in|ex)trathoracic",
    False: "0|no|false|normal|healthy|control|copd|asthma|other",
}


@dataclass(frozen=True)
class LabelledLoop:
    """The indices of one recording's best loop, and whether its upper airway is obstructed."""

    name: str
    person: str
    obstructed: bool
    inputs: dict[str, float]


def read_loops(
    folder: Path,
    channels: Mapping[str, str],
    progress: Callable[[str], None],
    options: ReadOptions | None = None,
) -> tuple[list[LabelledLoop], list[str]]:
    """The best loop of each recording, and a warning for each one that is left out."""
    table = next((path for name in TABLES if (path := folder / name).is_file()), None)
    rows = [_named(row) for row in read_rows(table)] if table else []
    if not rows or not any(row["file"] for row in rows) or not any(row["label"] for row in rows):
        raise RecordingError(
            f"{folder} needs a records.csv with the columns file and label (uao, normal or copd), "
            "and if possible person, sex, age and height"
        )
    if any(row["person"] for row in rows) and (odd := [r for r in rows if not r["person"]]):
        raise RecordingError(f"{table} gives no person for {odd[0]['file']}")
    labels = [_is_obstructed(row) for row in rows]
    files = [path for path in sorted(folder.rglob("*")) if path.is_file() and path != table]
    asked = FileOptions(channels, options or ReadOptions())
    progress(f"Measuring {len(rows)} recordings")
    loops, warnings, seen = [], [], dict[bytes, str]()
    for row, obstructed in zip(rows, labels, strict=True):
        name = row["file"]
        try:
            signal = read_signal(_find(folder, name, files), INPUT_KINDS, LONGEST_S, asked)
            person = Person(read_sex(row["sex"]), _number(row, "age"), _number(row, "height"))
            temperature_c = _number(row, "temperature")
            air = None if temperature_c is None else Air(temperature_c)
            signal = replace(signal, unit=row["unit"] or signal.unit)
            inputs = with_stand_ins(analyse(signal, person, Sensor(air=air)).indices)
        except EupneaError as error:
            warnings.append(f"{name} is left out: {error}")
            continue
        # A copy in another fold would be tested on itself.
        if (mark := hashlib.sha256(signal.samples.tobytes()).digest()) in seen:
            warnings.append(f"{name} is left out: it repeats {seen[mark]}")
            continue
        seen[mark] = name
        loops.append(LabelledLoop(name, (row["person"] or name).casefold(), obstructed, inputs))
    if not rows[0]["person"]:
        warnings.append("The table has no column person, so each file is taken as another person.")
    return loops, warnings


def _named(row: dict[str, str]) -> dict[str, str]:
    """`Height (cm)` is `height_cm`, and `File name` is `file_name`."""
    row = {"_".join(re.findall("[a-z]+", name)): cell for name, cell in row.items()}
    return {key: next((row[n] for n in names if n in row), "") for key, names in _COLUMNS.items()}


def _is_obstructed(row: dict[str, str]) -> bool:
    for obstructed, words in _LABELS.items():
        if re.fullmatch(words, row["label"].lower()):
            return obstructed
    raise RecordingError(
        f"{row['file']} has the label {row['label']!r}: use uao (or 1) for upper airway "
        "obstruction, and normal, copd, other (or 0) for the rest"
    )


def _number(row: dict[str, str], column: str) -> float | None:
    text = re.sub(r"\s*(cm|y|years|°?c)$", "", row[column].lower()).replace(",", ".")
    try:
        return None if text in ("", "-", "na", "n/a", "nan") else float(text)
    except ValueError as error:
        raise RecordingError(f"its {column} is {row[column]!r}, which is no number") from error


def _find(folder: Path, name: str, files: list[Path]) -> Path:
    if (path := folder / name.replace("\\", "/")).is_file():
        return path
    found = [
        each for each in files if path.name in (each.name, each.stem) and each.suffix != ".dat"
    ]
    if len(found) != 1:
        raise RecordingError(f"{'several files have' if found else 'no file has'} that name")
    return found[0]
