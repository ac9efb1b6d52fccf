"""Writes a scored night's files."""

import csv
import json
import math
from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path

from eupnea.dsp.tables import field_names
from eupnea.errors import EupneaError
from eupnea.screening.night import Night
from eupnea.signals import Kind, Table

BEAT_COLUMNS = ("r_s", "pulse_s", "ptt_ms", "dptt_ms", "damp", "ratio", "energy")


def write_night(
    night: Night,
    folder: str | PathLike[str],
    *,
    features: bool = False,
    report: bool = True,
    identify: bool = False,
) -> None:
    """Write `night` into `folder`, in place of what an earlier run left there."""
    folder = Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for optional in "beats.csv", "features.csv":
            (folder / optional).unlink(missing_ok=True)
        _write_csv(
            folder / "events.csv",
            ("onset_s", "duration_s", "type", "probability"),
            ((e.onset_s, e.duration_s, e.type, e.probability) for e in night.events),
        )
        _write_table(folder / "minutes.csv", night.minutes, ("onset_s", "probability"), ".0f")
        lines = (message.to_json() + "\n" for message in night.alert_messages())
        (folder / "alerts.jsonl").write_text("".join(lines), encoding="utf-8")
        if {Kind.ECG, Kind.PPG} & set(night.summary["channels"]):
            _write_table(folder / "beats.csv", night.beats, BEAT_COLUMNS)
        if features:
            _write_table(folder / "features.csv", night.frames, field_names(night.frames.dtype))
        summary = json.dumps(night.summary, indent=2, allow_nan=False)
        (folder / "summary.json").write_text(summary + "\n", encoding="utf-8")
    except FileExistsError as error:
        raise EupneaError(f"cannot write to {folder}: it is a file, not a folder") from error
    except OSError as error:
        raise EupneaError(f"cannot write to {folder}: {error.strerror}") from error


def _write_table(path: Path, table: Table, columns: Sequence[str], times: str = ".3f") -> None:
    formats = [times if name.endswith("_s") else ".6g" for name in columns]
    rows = (
        [
            format(value, spec) if math.isfinite(value) else ""
            for value, spec in zip(row, formats, strict=True)
        ]
        for start in range(0, len(table), 10_000)
        for row in table[list(columns)][start : start + 10_000].tolist()
    )
    _write_csv(path, columns, rows)


def _write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)
