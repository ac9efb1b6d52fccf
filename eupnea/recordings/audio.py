"""Reads WAV and FLAC as a `sound` track, piece by piece."""

import bisect
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np

from eupnea.errors import RecordingError
from eupnea.recordings.dates import start_in_name
from eupnea.recordings.recording import Recording, Track, check_duration
from eupnea.signals import MAX_RATE_HZ, Kind, Samples, samples_before

AUDIO_MARKS = (b"RIFF", b"RIFX", b"RF64", b"fLaC")
SOUND_RATE_HZ = 8000.0
"""Faster sound is brought down to this: breath sounds and snores lie below 4 kHz."""

_STEP_SAMPLES = 1 << 17
_FILTER_SAMPLES = 256


def open_audio(path: Path) -> Recording:
    """Open a WAV or FLAC file as a `sound` track, on a scale from -1 to 1.

    Of several channels `sound` is the mean, and each is also a track.
    """
    import soundfile

    def read(first: int, stop: int) -> Samples:
        try:
            with path.open("rb") as file:
                frames: Samples = soundfile.read(file, stop - first, first, always_2d=True)[0]
        except soundfile.SoundFileError:
            frames = np.empty((0, 1))
        return frames

    def fetch(channels: slice, first: int, stop: int) -> Samples:
        if len(frames := read(first, stop)) < stop - first:
            at_s = first / info.samplerate
            raise RecordingError(f"cannot read {path}: its sound is damaged after {at_s:.0f} s")
        return np.asarray(np.where(np.abs(frames) < 1e30, frames, np.nan)[:, channels].mean(axis=1))

    try:
        with path.open("rb") as file:
            info = soundfile.info(file)
    except soundfile.SoundFileError:
        raise RecordingError("it is not WAV or FLAC, or its header is damaged") from None
    if not 0 < info.samplerate <= MAX_RATE_HZ:
        raise RecordingError(
            f"its rate is {info.samplerate} Hz, and the limit is {MAX_RATE_HZ:.0f}"
        )
    count = min(info.frames, 2**40)  # FLAC that was never closed claims to be endless
    if count and not len(read(count - 1, count)):
        count = bisect.bisect(range(count), False, key=lambda at: not len(read(at, at + 1)))
    if not count:
        raise RecordingError("it holds a header but no samples")
    check_duration(count / info.samplerate)
    warnings = []
    if count < info.frames or _is_cut_wav(path):
        warnings.append(f"The file is cut short, after {count / info.samplerate:.1f} s.")
    mean = Track("sound", "", info.samplerate, count, partial(fetch, slice(None)), kind=Kind.SOUND)
    tracks = [mean] + [
        replace(mean, label=f"channel {n + 1}", fetch=partial(fetch, slice(n, n + 1)), kind=None)
        for n in range(info.channels if info.channels > 1 else 0)
    ]
    tracks = [resampled(track, min(float(track.rate_hz), SOUND_RATE_HZ)) for track in tracks]
    return Recording(path, start_in_name(path.name), tracks, warnings)


def resampled(track: Track, rate_hz: float) -> Track:
    """A waveform at another rate, without delay or aliasing. Missing samples stay missing.

    Args:
        track: The waveform. It is read only as the result is.
        rate_hz: The new sample rate.
    """
    if rate_hz == track.rate_hz:
        return replace(track, rate_hz=rate_hz)
    import soxr

    # Pieces begin where the two grids meet, and overlap by more than the filter's length.
    new, old = Fraction(rate_hz / track.rate_hz).limit_denominator(10**6).as_integer_ratio()
    margin = -(-_FILTER_SAMPLES // min(new, old))

    def piece(start: int, stop: int) -> Samples:
        first, last = max(start // new - margin, 0), stop // new + 1 + margin
        source = track.read(first * old, last * old)
        values = soxr.resample(np.nan_to_num(source), old, new)[start - first * new :]
        missing = np.isnan(source[(np.arange(start, stop) - first * new) * old // new])
        return np.where(missing, np.nan, values[: stop - start])

    def fetch(start: int, stop: int) -> Samples:
        starts = range(start, stop, _STEP_SAMPLES)
        return np.concatenate([piece(at, min(at + _STEP_SAMPLES, stop)) for at in starts])

    count = samples_before(track.count / track.rate_hz, rate_hz)
    return replace(track, rate_hz=rate_hz, count=count, fetch=fetch)


def _is_cut_wav(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(8)
    stated = int.from_bytes(head[4:], "little")
    return head.startswith(b"RIFF") and path.stat().st_size < stated < 2**31 - 1
