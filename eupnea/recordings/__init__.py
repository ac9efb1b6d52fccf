"""Recorded files as tracks on one time line."""

from os import PathLike
from pathlib import Path

from eupnea.errors import RecordingError
from eupnea.recordings.edf import open_edf
from eupnea.recordings.labels import choose_channels
from eupnea.recordings.recording import Recording, Track, read_blocks
from eupnea.recordings.wfdb import open_wfdb

__all__ = ["Recording", "Track", "choose_channels", "open_recording", "read_blocks"]


def open_recording(path: str | PathLike[str]) -> Recording:
    """Open an EDF, EDF+ or BDF file, or a WFDB record by its `.hea` file."""
    path = Path(path)
    try:
        if path.suffix == ".dat" and path.with_suffix(".hea").exists():
            return open_wfdb(path.with_suffix(".hea"))
        return open_wfdb(path) if path.suffix == ".hea" else open_edf(path)
    except OSError as error:
        raise RecordingError(f"cannot read {path}: {error.strerror or error}") from error
    except RecordingError as error:
        raise RecordingError(f"cannot read {path}: {error}") from error
