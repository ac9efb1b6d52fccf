"""Tells a recording's format by its content, opens it, and holds it to the limits."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

from eupnea.errors import RecordingError
from eupnea.recordings.audio import AUDIO_MARKS, open_audio
from eupnea.recordings.contec import is_contec, open_contec
from eupnea.recordings.edf import open_edf
from eupnea.recordings.edf_header import looks_like_edf
from eupnea.recordings.folders import RESMED_FILE, find_nights, night_files
from eupnea.recordings.joining import in_sequence, open_parts
from eupnea.recordings.opensignals import is_opensignals, read_opensignals
from eupnea.recordings.recording import MOST_SAMPLES, ReadOptions, Recording, check_duration
from eupnea.recordings.resmed import is_resmed, open_resmed_night, with_resmed_flags
from eupnea.recordings.tables.reader import read_table
from eupnea.recordings.tables.table import open_table
from eupnea.recordings.text import is_text
from eupnea.recordings.wfdb import open_wfdb
from eupnea.signals import MAX_RATE_HZ

LARGEST_FILE_BYTES = 64 * 10**9
_FOREIGN = {
    b"PK\x03\x04": "a workbook or a ZIP archive: save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save the sheet as CSV",
    b"\x1f\x8b": "compressed with gzip: unpack it",
    b"%PDF": "a PDF, which holds no samples: export the night as CSV or EDF",
    b"ID3": "MP3: convert it to WAV or FLAC",
    b"OggS": "Ogg: convert it to WAV or FLAC",
}


def open_recording(path: str | PathLike[str], options: ReadOptions | None = None) -> Recording:
    """Open a recording in any format of docs/formats.md. Its samples are read on demand.

    Args:
        path: A file, or a folder that holds one night.
        options: What a text table does not say itself.
    """
    path, options = Path(path), options or ReadOptions()
    try:
        if path.is_dir():
            return within_limits(_open_folder(path, options))
        return within_limits(_open_file(path, options))
    except OSError as error:
        raise RecordingError(f"cannot read {path}: {error.strerror or error}") from error
    except RecordingError as error:
        raise RecordingError(f"cannot read {path}: {error}") from error


def _open_folder(folder: Path, options: ReadOptions) -> Recording:
    night, *more = find_nights(folder)
    if more:
        raise RecordingError(f"it holds {len(more) + 1} nights: name one, such as {night}")
    if not night.is_dir():
        return _open_file(night, options)
    files = night_files(night)
    if RESMED_FILE.fullmatch(files[0].name):
        return open_resmed_night(night, files)
    runs, warnings = open_parts(files, open_edf)
    joined = in_sequence(night, runs, min(run.start for run in runs if run.start))
    return replace(joined, warnings=joined.warnings + warnings)


def _open_file(path: Path, options: ReadOptions) -> Recording:
    if path.exists() and not path.is_file():
        raise RecordingError("it is a pipe or a device: save it to a file first")
    if header := _wfdb_header(path):
        return open_wfdb(header)
    if path.stat().st_size > LARGEST_FILE_BYTES:
        raise RecordingError(f"it is over the limit of {LARGEST_FILE_BYTES / 1e9:g} GB")
    with path.open("rb") as file:
        head = file.read(4096)
    if not head:
        raise RecordingError("it is empty")
    if head.startswith(AUDIO_MARKS):
        return open_audio(path)
    if looks_like_edf(head):
        recording = open_edf(path)
        return with_resmed_flags(recording) if is_resmed(recording) else recording
    if is_contec(head):
        return open_contec(path, head)
    for mark, what in _FOREIGN.items():
        if head.startswith(mark) and (mark == b"%PDF" or not is_text(head)):
            raise RecordingError(f"it is {what}")
    if is_text(head):
        table = open_table(path)
        return read_opensignals(table) if is_opensignals(table) else read_table(table, options)
    if path.suffix.lower() in (".edf", ".bdf", ".rec"):
        return open_edf(path)
    raise RecordingError("it is not text, EDF, BDF, WFDB, WAV or FLAC: export it as one of these")


def _wfdb_header(path: Path) -> Path | None:
    """The header of the WFDB record that `path` names: by header, signal file or bare name."""
    if path.suffix == ".hea":
        return path
    if path.suffix == ".dat" or not (path.suffix or path.exists()):
        header = path.with_suffix(".hea")
        return header if header.exists() else None
    return None


def within_limits(recording: Recording) -> Recording:
    """`recording` without tracks that are too fast or too long. Raises if none is left."""
    check_duration(recording.duration_s)
    kept, beyond = [], []
    for track in recording.tracks:
        if track.rate_hz <= MAX_RATE_HZ and track.count <= MOST_SAMPLES:
            kept.append(track)
        else:
            beyond.append(
                f"{track.label!r} has {track.count:.3g} samples at {track.rate_hz:g} Hz, and the "
                f"limits are {MOST_SAMPLES:.0e} and {MAX_RATE_HZ:.0f} Hz"
            )
    if not kept:
        raise RecordingError(beyond[0] if beyond else "it holds no signal")
    warnings = [f"A channel is left out: {reason}." for reason in beyond]
    return replace(recording, tracks=kept, warnings=recording.warnings + warnings)
