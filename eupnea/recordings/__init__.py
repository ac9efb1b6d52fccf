"""Recorded files as tracks on one time line."""

from os import PathLike
from pathlib import Path

from eupnea.errors import RecordingError
from eupnea.recordings.edf import open_edf
from eupnea.recordings.folders import find_nights
from eupnea.recordings.joining import join_recordings
from eupnea.recordings.labels import choose_channels
from eupnea.recordings.recording import LONGEST_RECORDING_S, Flag, Recording, Track, read_blocks
from eupnea.recordings.rr_csv import RR_SUFFIXES, open_rr_csv
from eupnea.recordings.wfdb import open_wfdb

__all__ = [
    "Flag",
    "Recording",
    "Track",
    "choose_channels",
    "find_nights",
    "join_recordings",
    "open_recording",
    "read_blocks",
]


def open_recording(path: str | PathLike[str]) -> Recording:
    """Open an EDF, EDF+ or BDF file, a WFDB record by its `.hea` file, or RR intervals as CSV."""
    path = Path(path)
    try:
        if header := _wfdb_header(path):
            recording = open_wfdb(header)
        else:
            recording = open_rr_csv(path) if path.suffix.lower() in RR_SUFFIXES else open_edf(path)
        if recording.duration_s > LONGEST_RECORDING_S:
            raise RecordingError(
                f"it spans {recording.duration_s / 86_400:.4g} days, and the limit is "
                f"{LONGEST_RECORDING_S // 86_400}: its times may be damaged"
            )
    except OSError as error:
        raise RecordingError(f"cannot read {path}: {error.strerror or error}") from error
    except RecordingError as error:
        raise RecordingError(f"cannot read {path}: {error}") from error
    return recording


def _wfdb_header(path: Path) -> Path | None:
    """A record is also found by its signal file or, as in WFDB's own tools, by its bare name."""
    if path.suffix == ".hea":
        return path
    if path.suffix == ".dat" or not (path.suffix or path.exists()):
        header = path.with_suffix(".hea")
        return header if header.exists() else None
    return None
