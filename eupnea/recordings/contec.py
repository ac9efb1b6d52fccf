"""Reads the `.SpO2` files of Contec's SpO2 Assistant: SpO2 and pulse, once a second."""

import struct
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np

from eupnea.errors import RecordingError
from eupnea.recordings.labels import without_codes
from eupnea.recordings.recording import Recording, Track
from eupnea.signals import Samples

_FACTS = struct.Struct("<7I")
"""Year, month, day, hour, minute, second and the count of samples, which follow."""


def is_contec(head: bytes) -> bool:
    """Whether a file that begins with `head` has a plausible start time where Contec puts it."""
    return _start(head) is not None


def open_contec(path: Path, head: bytes) -> Recording:
    """Open the Contec file at `path`, which begins with `head`."""
    stated = _FACTS.unpack_from(head, _facts_at(head))[-1]
    first_byte = _facts_at(head) + _FACTS.size
    size = path.stat().st_size - first_byte
    width = 4 if size >= 4 * stated else 2  # a CMS50I puts two more bytes before each pair
    if width == 2 and size > 2.5 * stated:
        raise RecordingError("its size fits no known layout of a Contec file: export it as CSV")
    if not (count := min(stated, size // width)):
        raise RecordingError("it holds a header but no samples")

    def fetch(column: int, start: int, stop: int) -> Samples:
        raw = np.fromfile(path, np.uint8, (stop - start) * width, offset=first_byte + start * width)
        return raw[width - 2 + column :: width].astype(np.float64)

    tracks = [
        without_codes(Track(label, unit, 1.0, count, partial(fetch, column)))
        for column, (label, unit) in enumerate((("SpO2", "%"), ("Pulse", "bpm")))
    ]
    lost = [f"The file is cut short: its last {stated - count} s are missing."]
    return Recording(path, _start(head), tracks, lost if count < stated else [])


def _facts_at(head: bytes) -> int:
    return int.from_bytes(head[:2], "little") + 200


def _start(head: bytes) -> datetime | None:
    try:
        start = datetime(*_FACTS.unpack_from(head, _facts_at(head))[:6])
    except (struct.error, ValueError, OverflowError):
        return None
    return start if 1970 <= start.year < 2200 else None
