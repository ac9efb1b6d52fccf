"""Writes a scored night's files."""

import re
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import edfio
import numpy as np

from eupnea.dsp.tables import field_names
from eupnea.errors import EupneaError
from eupnea.reports import (
    refuse_to_replace,
    replacing,
    write_csv,
    write_json,
    write_text,
    writing_to,
)
from eupnea.screening.night import KEPT_FEATURES, Night
from eupnea.screening.privacy import identity_of
from eupnea.screening.report import render_report
from eupnea.signals import Kind, Table

BEAT_COLUMNS = ("r_s", "pulse_s", "ptt_ms", "dptt_ms", "damp", "ratio", "energy")
CLEARED_FIRST = ("summary.json", "beats.csv", "features.csv", "report.html")
REPLACED = ("events.csv", "minor_events.csv", "events.edf", "minutes.csv", "alerts.jsonl")
LABEL_FILES = ("events.csv", "minutes.csv")

RECORD_S = 64
"""A power of two: with others, edfio finds durations that differ by rounding, and refuses."""

EDF_YEARS = range(1985, 2085)


def write_night(
    night: Night,
    folder: str | PathLike[str],
    *,
    features: bool = False,
    report: bool = True,
    identify: bool = False,
) -> None:
    """Write a scored night's files, in place of what an earlier run left.

    `summary.json` comes last, so a folder that has one is complete.

    Args:
        night: What `score` returned.
        folder: Where to write. It is made if need be.
        features: Also write `features.csv`. The night must have been scored with `features=True`.
        report: Also write `report.html`.
        identify: Name the file, the patient and the device in the summary and the report.
    """
    if features and night.frames.dtype == KEPT_FEATURES:
        raise EupneaError("this night has not kept its features: score it with features=True")
    folder = Path(folder)
    with writing_to(folder):
        refuse_to_replace(_users_files(night), folder, CLEARED_FIRST + REPLACED)
        for name in CLEARED_FIRST:
            (folder / name).unlink(missing_ok=True)
        for name, minor in ("events.csv", False), ("minor_events.csv", True):
            events = (event for event in night.events if event.type.is_minor == minor)
            rows = ((e.onset_s, e.duration_s, e.type, e.probability) for e in events)
            write_csv(folder / name, ("onset_s", "duration_s", "type", "probability"), rows)
        write_annotations(night, folder / "events.edf")
        _write_table(folder / "minutes.csv", night.minutes, ("onset_s", "probability"), ".0f")
        lines = (message.to_json() + "\n" for message in night.alert_messages())
        write_text(folder / "alerts.jsonl", "".join(lines))
        if {Kind.ECG, Kind.PPG} & {signal["kind"] for signal in night.summary["signals"].values()}:
            _write_table(folder / "beats.csv", night.beats, BEAT_COLUMNS)
        if features:
            _write_table(folder / "features.csv", night.frames, field_names(night.frames.dtype))
        if report:
            write_text(folder / "report.html", render_report(night, identify=identify))
        identity = {"identity": identity_of(night.recording)} if identify else {}
        write_json(folder / "summary.json", night.summary | identity)


def _users_files(night: Night) -> list[Path]:
    """The night's own files, and a scorer's labels beside them: those have no probabilities."""
    path = night.recording.path
    labels = [(path if path.is_dir() else path.parent) / name for name in LABEL_FILES]
    labels = [file for file in labels if file.is_file() and b"probability" not in file.read_bytes()]
    return [path, *labels, *(t.added_from for t in night.recording.tracks if t.added_from)]


def _write_table(path: Path, table: Table, columns: Sequence[str], times: str = ".3f") -> None:
    line = ",".join("%" + (times if name.endswith("_s") else ".6g") for name in columns) + "\n"
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        file.write(",".join(columns) + "\n")
        for start in range(0, len(table), 2000):
            rows = table[list(columns)][start : start + 2000].tolist()
            file.write(re.sub("-?inf|nan", "", "".join(line % row for row in rows)))


def write_annotations(night: Night, path: Path) -> None:
    """Write a night's events as EDF+ annotations.

    Viewers want a signal, so the file has one: 1 in each valid second, and otherwise 0.
    """
    monitored = night.frames["monitored"] > 0
    valid = np.zeros(RECORD_S * (max(len(monitored) - 1, 0) // RECORD_S + 1))
    valid[: len(monitored)] = monitored
    start = night.recording.start
    edf = edfio.Edf(
        [
            edfio.EdfSignal(
                valid, 1, label="Valid time", physical_range=(0, 1), digital_range=(0, 1)
            )
        ],
        recording=edfio.Recording(
            startdate=start.date() if start and start.year in EDF_YEARS else None
        ),
        starttime=start.time() if start else night.recording.time_of_day,
        data_record_duration=RECORD_S,
        annotations=[
            edfio.EdfAnnotation(e.onset_s, e.duration_s, e.type)
            for e in night.events
            if not e.type.is_minor
        ],
    )
    with replacing(path) as draft:
        edf.write(draft)
