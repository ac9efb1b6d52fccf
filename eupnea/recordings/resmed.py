"""Reads a night on a ResMed card: its mask-on periods on one time line, and the machine's flags."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from eupnea.errors import RecordingError
from eupnea.recordings.edf import CHECKSUM_LABEL, open_edf, read_annotations
from eupnea.recordings.folders import RESMED_FILE, night_files
from eupnea.recordings.joining import in_sequence, open_parts
from eupnea.recordings.labels import recognise, without_codes
from eupnea.recordings.recording import Flag, Recording, Track
from eupnea.signals import READING_KINDS


def is_resmed(recording: Recording) -> bool:
    """Whether an EDF file ends in the checksum signal that ResMed machines write."""
    return recording.tracks[-1].label.lower() == CHECKSUM_LABEL


def open_resmed_night(folder: Path, files: list[Path]) -> Recording:
    """Join the `files` of one night's `folder` into a recording, with the machine's flags."""
    signals = [file for file in files if _kind(file) not in ("EVE", "CSL")]
    parts, warnings = open_parts(signals, lambda file: _data_only(open_edf(file)))
    # Flow sets the clock: the other kinds of one period begin a second or two off.
    parts.sort(key=lambda part: _kind(part.path) != "BRP")
    flows = [part for part in parts if _kind(part.path) == "BRP"] or parts
    night = in_sequence(folder, parts, min(part.start for part in flows if part.start))
    if not night.tracks:
        raise RecordingError("it holds no flow and no oximetry")
    flags, unread = _flags(files, night, flows)
    return replace(night, flags=flags, warnings=night.warnings + warnings + unread)


def with_resmed_flags(period: Recording) -> Recording:
    """One signal file, with the flags that lie beside it."""
    if not (period := _data_only(period)).tracks:
        raise RecordingError("it holds no reading: no oximeter was attached to the machine")
    flags, unread = _flags(night_files(period.path.parent), period, [period])
    return replace(period, flags=flags, warnings=period.warnings + unread)


def _kind(file: Path) -> str:
    name = RESMED_FILE.fullmatch(file.name)
    return name[1].upper() if name else ""


def _data_only(period: Recording) -> Recording:
    """The file without its checksum, and without an oximeter's channels if none was attached."""
    tracks = [
        track
        for track in map(without_codes, period.tracks)
        if track.label.lower() != CHECKSUM_LABEL
        and not ((found := recognise(track)) and found[0] in READING_KINDS and _is_blank(track))
    ]
    return replace(period, tracks=tracks)


def _is_blank(track: Track) -> bool:
    pieces = (track.read(at, at + 50_000) for at in range(0, track.count, 50_000))
    return all(np.isnan(piece).all() for piece in pieces)


def _flags(
    files: list[Path], night: Recording, periods: list[Recording]
) -> tuple[list[Flag], list[str]]:
    """The flags that fall in one of the `periods`, and warnings."""
    flags, warnings = set(), []
    for file in (file for file in files if _kind(file) == "EVE"):
        try:
            start, marks = read_annotations(file)
        except (RecordingError, OSError):
            start = None
        if not (start and night.start):
            warnings.append(f"{file.name} cannot be read: the machine's own flags may be missing.")
            continue
        spans_s = [
            ((period.start - start).total_seconds(), period.duration_s)
            for period in periods
            if period.start
        ]
        delay_s = (start - night.start).total_seconds()
        for mark in marks:
            if any(0 <= mark.onset_s - from_s <= length_s for from_s, length_s in spans_s):
                end_s = delay_s + mark.onset_s  # the machine marks an event as it ends
                onset_s = max(end_s - mark.duration_s, 0.0)
                flags.add(Flag(onset_s, end_s - onset_s, mark.type))
    return sorted(flags), warnings
