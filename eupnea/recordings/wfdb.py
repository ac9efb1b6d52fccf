"""Reads WFDB records, each signal at its own rate."""

from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from eupnea.errors import RecordingError
from eupnea.recordings.recording import MOST_CHANNELS, Recording, Track, check_duration
from eupnea.signals import Samples

SAMPLE_BYTES = {"8": 1, "80": 1, "212": 3 / 2, "310": 4 / 3, "311": 4 / 3, "24": 3, "32": 4}
SAMPLE_BYTES |= dict.fromkeys(("16", "61", "160"), 2)


def open_wfdb(path: Path) -> Recording:
    """The signals of the record whose header is `path`. A bad signal file costs only its own."""
    import wfdb  # it brings in pandas, which takes half a second

    name = str(path.absolute().with_suffix(""))
    if not path.stat().st_size:
        raise RecordingError("it is empty")
    try:
        header = wfdb.rdheader(name, rd_segments=True)
    except OSError:
        raise
    except Exception:  # wfdb has no error class of its own, and may quote a patient's details
        raise RecordingError("it is not a WFDB header") from None
    if not header.n_sig:
        raise RecordingError("it holds no signal")
    if header.n_sig > MOST_CHANNELS:
        raise RecordingError(f"it has {header.n_sig} signals, and the limit is {MOST_CHANNELS}")
    if not header.fs > 0:
        raise RecordingError(f"its header is damaged: the sample rate is {header.fs}")
    check_duration((header.sig_len or 0) / header.fs)
    files: dict[str | None, list[int]] = {None: list(range(header.n_sig))}
    if isinstance(header, wfdb.Record):
        names = header.file_name or ()
        if len(names) != header.n_sig:
            raise RecordingError(f"its header is damaged: it lacks some of {header.n_sig} signals")
        files = {file: [i for i, each in enumerate(names) if each == file] for file in names}
    tracks: list[Track] = []
    warnings: list[str] = []
    for file, signals in files.items():
        try:
            frames = _count_frames(path.parent / file, header, signals) if file else header.sig_len
            tracks += _tracks(path, partial(wfdb.rdrecord, name), header, signals, frames)
        except RecordingError as error:
            if not tracks and file == [*files][-1]:
                raise
            warnings.append(f"Some signals are left out: {error}.")
            continue
        if header.sig_len and frames < header.sig_len:
            lost_s = (header.sig_len - frames) / header.fs
            warnings.append(f"{file} is cut short: its last {lost_s:g} s are missing.")
    identity = {"comments": " ".join(header.comments)} if header.comments else {}
    return Recording(path, header.base_datetime, tracks, warnings, identity=identity)


def _count_frames(file: Path, header: Any, signals: list[int]) -> Any:
    """The frames to read: as many as the header states, or as the file holds if that is fewer."""
    if not file.is_file():
        raise RecordingError(f"its signal file {file.name} is missing")
    sample_bytes = SAMPLE_BYTES.get(header.fmt[signals[0]], 0)
    frame_bytes = sample_bytes * sum(header.samps_per_frame[i] or 1 for i in signals)
    if not (frame_bytes and header.sig_len):
        return header.sig_len
    held = int((file.stat().st_size - (header.byte_offset[signals[0]] or 0)) / frame_bytes + 1e-6)
    if held < 1:
        raise RecordingError(f"its signal file {file.name} is cut short, and holds no samples")
    return min(held, header.sig_len)


def _tracks(
    path: Path, read: Callable[..., Any], header: Any, signals: list[int], frames: int | None
) -> list[Track]:
    @lru_cache(maxsize=1)
    def read_frames(first: int, last: int | None) -> Any:
        try:
            return read(sampfrom=first, sampto=last, channels=signals, smooth_frames=False)
        except FileNotFoundError as error:
            raise RecordingError(f"its signal file {error.filename} is missing") from error
        except Exception as error:
            raise RecordingError(f"its signal file is damaged or cut short ({error})") from error

    # wfdb cannot start midway if the length is not stated, or samples are stored as differences.
    seekable = frames and "8" not in (getattr(header, "fmt", None) or ())
    whole: Any = None if seekable else read_frames(0, frames or None)
    count = frames or whole.sig_len
    sample = whole or read_frames(count - 1, count)
    if hasattr(header, "segments"):  # the first lists the signals of all
        sample = next(filter(None, header.segments))

    def fetch(index: int, per_frame: int, start: int, stop: int) -> Samples:
        first, last = (0, count) if whole else (start // per_frame, -(-stop // per_frame))
        try:
            samples = (whole or read_frames(first, last)).e_p_signal[index]
        except RecordingError as error:
            raise RecordingError(f"cannot read {path}: {error}") from error
        return np.asarray(samples[start - first * per_frame : stop - first * per_frame], float)

    if not count or min(sample.samps_per_frame) < 1:
        raise RecordingError("it holds a header but no samples")
    return [
        Track(
            label or f"signal {signals[index] + 1}",
            sample.units[index] or "",
            float(header.fs * per_frame),
            count * per_frame,
            partial(fetch, index, per_frame),
            note="\n".join(header.comments or ()),
        )
        for index, (label, per_frame) in enumerate(
            zip(sample.sig_name, sample.samps_per_frame, strict=True)
        )
    ]
