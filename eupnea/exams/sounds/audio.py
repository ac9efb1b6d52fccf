"""Sound on its way out: as WAV, as CSV, and inside a page."""

import base64
import io
from pathlib import Path

import numpy as np
import soundfile
import soxr
from markupsafe import Markup

from eupnea.exams.sources import Signal
from eupnea.reports import replacing, write_csv
from eupnea.signals import Samples

PLAYBACK_HZ = 8000
"""The lowest rate that every browser plays."""


def write_wav(path: Path, signal: Signal) -> None:
    """Write a sound as WAV, with silence in its gaps. Any finer than 16 bits takes 24."""
    samples = np.nan_to_num(signal.samples)
    samples /= np.abs(samples).max(initial=1)
    subtype = "PCM_24" if (samples * 2**15 % 1).any() else "PCM_16"
    with replacing(path) as draft:
        draft.write_bytes(_wav(samples, round(signal.rate_hz), subtype))


def write_table(path: Path, signal: Signal, from_s: float) -> None:
    """Write a sound as CSV, a row for each sample, with times that start at `from_s`."""
    rows = enumerate(signal.samples.tolist())
    write_csv(
        path, ("time_s", "sound"), ((round(from_s + i / signal.rate_hz, 6), x) for i, x in rows)
    )


def data_uri(signal: Signal) -> Markup:
    """The sound at full volume, for an `<audio>` element."""
    known = signal.samples[np.isfinite(signal.samples)]
    centred = np.nan_to_num(signal.samples - (np.median(known) if known.size else 0))
    samples = soxr.resample(centred, signal.rate_hz, PLAYBACK_HZ)
    wav = _wav(0.9 * samples / (np.abs(samples).max() or 1), PLAYBACK_HZ, "PCM_16")
    return Markup("data:audio/wav;base64," + base64.b64encode(wav).decode())


def _wav(samples: Samples, rate_hz: int, subtype: str) -> bytes:
    file = io.BytesIO()
    soundfile.write(file, samples, rate_hz, subtype, format="WAV")
    return file.getvalue()
