"""Reads EDF, EDF+ and BDF piece by piece, with the gaps of a discontinuous file in place.

edfio joins the pieces of an EDF+D file, keeps their times private and loads BDF whole, so the
records are read here. The tests check this reader against it.
"""

import math
import re
from collections.abc import Iterator
from datetime import timedelta
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eupnea.errors import RecordingError
from eupnea.recordings.bedside import as_recorded, check_version
from eupnea.recordings.edf_header import EdfHeader, SignalHeader, read_header
from eupnea.recordings.recording import LONGEST_RECORDING_S, Recording, Track
from eupnea.signals import Samples

READ_BYTES = 8_000_000
SHORTEST_RECORD_S = 1e-7
_RECORD_ONSET = re.compile(rb"[+-]\d+(?:\.\d*)?(?=[\x14\x15])")


def open_edf(path: Path) -> Recording:
    """The signals of an EDF or BDF file. Samples are read only when asked for."""
    with path.open("rb") as file:
        header = read_header(file)
    check_version(header)
    signals = [s for s in header.signals if s.per_record and not s.is_annotations]
    if not signals:
        raise RecordingError("it holds no signal, only annotations")
    if not SHORTEST_RECORD_S <= header.record_s <= LONGEST_RECORDING_S:
        raise RecordingError(f"its header is damaged: a record lasts {header.record_s:g} s")
    warnings: list[str] = []
    records = _Records(path, header, _count_records(path, header, warnings))
    tracks = []
    for signal in signals:
        if _gain(signal) is None:
            warnings.append(f"Signal {signal.label!r} has no usable range: read as stored.")
        rate_hz = signal.per_record / header.record_s
        count = round(records.onsets_s[-1] * rate_hz) + signal.per_record
        tracks.append(
            Track(signal.label, signal.unit, rate_hz, count, partial(records.fetch, signal))
        )
    try:
        start = header.start and header.start + timedelta(seconds=records.first_onset_s)
    except OverflowError:
        start = None
    return as_recorded(Recording(path, start, tracks, warnings), header)


def _gain(signal: SignalHeader) -> float | None:
    digital, physical = (high - low for low, high in (signal.digital_range, signal.physical_range))
    gain = physical / digital if digital else math.nan
    return gain if 0 < abs(gain) < 1e100 else None


def _count_records(path: Path, header: EdfHeader, warnings: list[str]) -> int:
    count, spare_bytes = divmod(path.stat().st_size - header.size_bytes, header.record_bytes)
    if count < 1:
        raise RecordingError("it holds a header but no samples")
    if header.stated_records > count:
        lost_s = (header.stated_records - count) * header.record_s
        warnings.append(f"The file is cut short: its last {lost_s:g} s are missing.")
    elif spare_bytes:
        warnings.append("The file ends in an incomplete record, which is left out.")
    elif header.stated_records != count:
        warnings.append(f"The header does not give the true length: all {count} records were read.")
    return count


class _Records:
    """The data records of one file, and when each begins."""

    def __init__(self, path: Path, header: EdfHeader, count: int) -> None:
        self._path = path
        self._header = header
        self.onsets_s = np.arange(count) * header.record_s
        self.first_onset_s = 0.0
        clock = next((signal for signal in header.signals if signal.is_annotations), None)
        if clock and header.discontinuous:
            stated_s = np.fromiter(self._stated_onsets_s(clock, count), float)
            if not (np.diff(stated_s, prepend=-math.inf) > header.record_s / 2).all():
                raise RecordingError("its records have missing times, or times that go backwards")
            self.first_onset_s, self.onsets_s = stated_s[0], stated_s - stated_s[0]
        elif clock:
            self.first_onset_s = float(np.nan_to_num(next(self._stated_onsets_s(clock, 1))))

    def fetch(self, signal: SignalHeader, start: int, stop: int) -> Samples:
        rate_hz = signal.per_record / self._header.record_s
        first, last = np.searchsorted(
            self.onsets_s, [(start - signal.per_record) / rate_hz, stop / rate_hz]
        )
        samples = np.full(stop - start, np.nan)
        positions = np.rint(self.onsets_s[first:last] * rate_hz).astype(int) - start
        if len(positions):
            values = self._physical(signal, np.vstack(list(self._read(signal, first, last))))
            breaks = np.flatnonzero(np.diff(positions) != signal.per_record) + 1
            for run, at in zip(np.split(values, breaks), positions[[0, *breaks]], strict=True):
                inside = run.ravel()[max(-at, 0) : max(len(samples) - at, 0)]
                samples[max(at, 0) :][: len(inside)] = inside
        return samples

    def _read(self, signal: SignalHeader, first: int, last: int) -> Iterator[NDArray[np.uint8]]:
        """The bytes of one signal, a row for each record."""
        header = self._header
        step = max(READ_BYTES // header.record_bytes, 1)
        begin = signal.offset * header.sample_bytes
        for record in range(first, last, step):
            size = min(step, last - record) * header.record_bytes
            offset = header.size_bytes + record * header.record_bytes
            raw = np.fromfile(self._path, np.uint8, size, offset=offset)
            if len(raw) < size:
                raise RecordingError(f"{self._path} became shorter while it was being read")
            rows = raw.reshape(-1, header.record_bytes)
            yield rows[:, begin : begin + signal.per_record * header.sample_bytes].copy()

    def _stated_onsets_s(self, clock: SignalHeader, count: int) -> Iterator[float]:
        for rows in self._read(clock, 0, count):
            for row in rows:
                onset = _RECORD_ONSET.match(row.tobytes())
                yield float(onset[0]) if onset else math.nan

    def _physical(self, signal: SignalHeader, raw: NDArray[np.uint8]) -> Samples:
        if self._header.sample_bytes == 2:
            digital = raw.view("<i2").astype(np.float64)
        else:
            digital = raw[:, 0::3] + raw[:, 1::3] * 256.0 + raw[:, 2::3].view(np.int8) * 65536.0
        if (gain := _gain(signal)) is None:
            return digital
        return (digital - signal.digital_range[0]) * gain + signal.physical_range[0]
