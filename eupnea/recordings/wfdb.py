"""Reads WFDB records, each signal at its own rate."""

from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from eupnea.errors import RecordingError
from eupnea.recordings.recording import Recording, Track
from eupnea.signals import Samples


def open_wfdb(path: Path) -> Recording:
    """The signals of the record whose header is `path`."""
    import wfdb  # it brings in pandas, which takes half a second

    name = str(path.absolute().with_suffix(""))

    @lru_cache(maxsize=1)
    def read_frames(first: int, last: int | None) -> Any:
        try:
            return wfdb.rdrecord(name, sampfrom=first, sampto=last, smooth_frames=False)
        except FileNotFoundError as error:
            raise RecordingError(f"its signal file {error.filename} is missing") from error
        except Exception as error:  # wfdb has no error class of its own
            raise RecordingError(f"its signal file is damaged or cut short ({error})") from error

    if not path.stat().st_size:
        raise RecordingError("it is empty")
    try:
        header = wfdb.rdheader(name)
    except OSError:
        raise
    except Exception as error:
        raise RecordingError(f"it is not a WFDB header ({error})") from error
    if not header.n_sig:
        raise RecordingError("it holds no signal")
    if not header.fs > 0:
        raise RecordingError(f"its header is damaged: the sample rate is {header.fs}")
    if isinstance(header, wfdb.Record) and len(header.file_name or ()) != header.n_sig:
        raise RecordingError(f"its header is damaged: it does not list its {header.n_sig} signals")
    # wfdb cannot start midway if the length is not stated, or samples are stored as differences.
    seekable = header.sig_len and "8" not in (getattr(header, "fmt", None) or ())
    whole = None if seekable else read_frames(0, None)
    frames = header.sig_len or whole.sig_len  # type: ignore[union-attr]
    sample = whole or read_frames(frames - 1, frames)
    if isinstance(header, wfdb.MultiRecord):
        sample = read_frames(0, None)  # its segments may each hold other signals

    def fetch(index: int, per_frame: int, start: int, stop: int) -> Samples:
        first, last = (0, frames) if whole else (start // per_frame, -(-stop // per_frame))
        try:
            samples = (whole or read_frames(first, last)).e_p_signal[index]
        except RecordingError as error:
            raise RecordingError(f"cannot read {path}: {error}") from error
        return np.asarray(samples[start - first * per_frame : stop - first * per_frame], float)

    if not frames or min(sample.samps_per_frame) < 1:
        raise RecordingError("it holds a header but no samples")
    tracks = [
        Track(
            label or f"signal {index + 1}",
            sample.units[index] or "",
            float(header.fs * per_frame),
            frames * per_frame,
            partial(fetch, index, per_frame),
        )
        for index, (label, per_frame) in enumerate(
            zip(sample.sig_name, sample.samps_per_frame, strict=True)
        )
    ]
    return Recording(path, header.base_datetime, tracks)
