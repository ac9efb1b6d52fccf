"""Finds the nights in a folder."""

import re
from datetime import datetime, timedelta
from os import PathLike
from pathlib import Path

from eupnea.errors import RecordingError

RESMED_FILE = re.compile(r"\d{8}_\d{6}_(BRP|PLD|SAD|SA2|EVE|CSL)\.edf", re.IGNORECASE)
_DAEMON_FILE = re.compile(r"(\d{4}-\d\d-\d\d_\d{6})_\w+_\d+\.edf")
_SUFFIXES = (".edf", ".bdf", ".rec", ".hea", ".wav", ".flac", ".csv", ".tsv", ".txt", ".spo2")
_SIDE_FILE = re.compile(
    r"(.*[._-])?(events|minutes|beats|features|records|subjects|labels|cohort|stages|hypnogram|annotations)\.\w+"
    r"|(readme|licen[cs]e|sha\d*sums|notes).*|str\.edf",
    re.IGNORECASE,
)
_TO_NOON = timedelta(hours=12)


def find_nights(path: str | PathLike[str]) -> list[Path]:
    """List the nights at `path`, in order of name, as paths that `open_recording` takes.

    Args:
        path: A file or one night's folder, which is returned as it is. Any other folder is searched
            with its subfolders, and refused if it holds no recording.
    """
    path = Path(path)
    if not path.is_dir():
        return [path]
    try:
        nights = _search(path, set())
    except OSError as error:
        raise RecordingError(f"cannot read {error.filename}: {error.strerror}") from error
    if not nights:
        raise RecordingError(f"{path} holds no recording ({', '.join(_SUFFIXES)})")
    return nights


def night_files(folder: Path) -> list[Path]:
    """The files of a folder that is one night: a ResMed's, or several runs of the daemon."""
    files = _recordings_in(folder)
    if resmed := [file for file in files if RESMED_FILE.fullmatch(file.name)]:
        return resmed
    nights = {daemon_night(file) for file in files}
    return files if len(files) > 1 and len(nights) == 1 and None not in nights else []


def _search(folder: Path, seen: set[Path]) -> list[Path]:
    if folder.resolve() in seen:  # a link can lead in a circle
        return []
    seen.add(folder.resolve())
    if night_files(folder):
        return [folder]
    below = [entry for entry in _visible(folder) if entry.is_dir()]
    if card := [entry for entry in below if entry.name.upper() == "DATALOG"]:
        return _search(card[0], seen)
    return _recordings_in(folder) + [night for entry in below for night in _search(entry, seen)]


def _visible(folder: Path) -> list[Path]:
    hidden = (".", "~$", "System Volume Information", "lost+found", "__MACOSX")
    return sorted(entry for entry in folder.iterdir() if not entry.name.startswith(hidden))


def _recordings_in(folder: Path) -> list[Path]:
    files = [
        entry
        for entry in _visible(folder)
        if entry.suffix.lower() in _SUFFIXES
        and not _SIDE_FILE.fullmatch(entry.name)
        and entry.is_file()
    ]
    # 101.rr.csv beside 101.edf is a part of that night.
    stems = {file.stem for file in files}
    return [f for f in files if not (f.stem.lower().endswith(".rr") and f.stem[:-3] in stems)]


def daemon_night(file: Path) -> int | None:
    """The day, counted from noon to noon, on which one of the daemon's files begins."""
    if not (name := _DAEMON_FILE.fullmatch(file.name)):
        return None
    try:
        return (datetime.strptime(name[1], "%Y-%m-%d_%H%M%S") - _TO_NOON).toordinal()
    except (ValueError, OverflowError):
        return None
