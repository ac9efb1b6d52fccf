"""Reads EDF, EDF+ and BDF piece by piece, with the gaps of a discontinuous file in place.

edfio joins the pieces of an EDF+D file, keeps their times private and loads BDF whole, so the
records are read here. The tests check this reader against it.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eupnea.errors import RecordingError
from eupnea.recordings.bedside.reader import (
    STANDBY_ANNOTATION,
    as_recorded,
    check_version,
    format_version,
)
from eupnea.recordings.edf_header import EdfHeader, SignalHeader, identity, read_header
from eupnea.recordings.recording import (
    LONGEST_RECORDING_S,
    Flag,
    Recording,
    Span,
    Track,
    check_duration,
    merged_spans,
)
from eupnea.signals import Samples

READ_BYTES = 4_000_000
CHECKSUM_LABEL = "crc16"
"""The last signal of every ResMed file, which is not data."""

SHORTEST_RECORD_S = 1e-7
_RECORD_ONSET = re.compile(rb"[+-]\d+(?:\.\d*)?(?=[\x14\x15])")

_ANNOTATIONS = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d*\.?\d*))?\x14+([^\0\x14][^\0]*)")
_APNEA = "apn(o?e|ée)"
_EVENT_SPELLINGS = {
    "hypopnea": r"hypopn|^[ocm]?hyp$|^[oc]h$",
    "obstructive_apnea": rf"obstr.*{_APNEA}|{_APNEA}.*obstr|^oa$|^apnea-o$",
    "central_apnea": rf"[cz]entr.*{_APNEA}|{_APNEA}.*centr|clear airway|^ca$|^apnea-c$",
    "mixed_apnea": rf"mix.*{_APNEA}|{_APNEA}.*mix|^apnea-m$",
    "apnea": _APNEA,
    "suspected_event": "suspected.event",
    "desaturation": "desat",
    "snore": "snor[ei]",
}
_NOT_AN_EVENT = re.compile(r"arousal|\b(no|non|end)\b")


def open_edf(path: Path) -> Recording:
    """The signals of an EDF or BDF file. Samples are read only when asked for."""
    with path.open("rb") as file:
        header = read_header(file)
    check_version(header)
    signals = [s for s in header.signals if s.per_record and not s.is_annotations]
    if all(signal.label.lower() == CHECKSUM_LABEL for signal in signals):
        raise RecordingError("it holds no signal, only annotations")
    if not SHORTEST_RECORD_S <= header.record_s <= LONGEST_RECORDING_S:
        raise RecordingError(f"its header is damaged: a record lasts {header.record_s:g} s")
    warnings: list[str] = []
    record_count = _count_records(path, header, warnings)
    check_duration(record_count * header.record_s)
    records = _Records(path, header, record_count)
    flags = records.read_annotations(warnings)
    tracks = []
    for signal in signals:
        if _gain(signal) is None:
            warnings.append(f"Signal {signal.label!r} has no usable range: read as stored.")
        rate_hz = signal.per_record / header.record_s
        count = round(records.onsets_s[-1] * rate_hz) + signal.per_record
        fetch, note = partial(records.fetch, signal), f"{signal.transducer}\n{signal.filtering}"
        tracks.append(Track(signal.label, signal.unit, rate_hz, count, fetch, note=note))
    try:
        start = header.start and header.start + timedelta(seconds=records.first_onset_s)
    except OverflowError:
        start = None
    recording = Recording(path, start, tracks, warnings, identity=identity(header))
    flags = [replace(flag, onset_s=flag.onset_s - records.first_onset_s) for flag in sorted(flags)]
    end_s = recording.duration_s
    flags = [flag for flag in flags if 0 <= flag.onset_s <= end_s and flag.duration_s <= end_s]
    standby = merged_spans(records.read_standby(), end_s) if format_version(header) else []
    return as_recorded(replace(recording, flags=flags, standby=standby), header)


def read_annotations(path: Path) -> tuple[datetime | None, list[Flag]]:
    """The time in the header of a file that may hold no signal, and the events marked since."""
    start, _, flags = _scan_whole(path, as_spelt=False)
    return start, flags


def read_marks(path: Path) -> list[Flag]:
    """Every annotation, with its text as the type, timed from the first sample."""
    _, times_s, marks = _scan_whole(path, as_spelt=True)
    first_s = float(np.nan_to_num(times_s[:1]).sum())
    return [replace(mark, onset_s=mark.onset_s - first_s) for mark in marks]


def _scan_whole(path: Path, as_spelt: bool) -> tuple[datetime | None, Samples, list[Flag]]:
    with path.open("rb") as file:
        header = read_header(file)
    count = (path.stat().st_size - header.size_bytes) // max(header.record_bytes, 1)
    if not count:
        return header.start, np.empty(0), []
    return header.start, *_Records(path, header, count).scan(count, as_spelt)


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


def _in_order(times_s: Samples, record_s: float) -> NDArray[np.intp]:
    """The records whose times run forward. One that leaps ahead of the next two is damaged."""
    kept = np.flatnonzero(np.isfinite(times_s))
    following_s = np.append(times_s[kept], [math.inf, math.inf])
    kept = kept[(times_s[kept] < following_s[2:]) | (times_s[kept] < following_s[1:-1])]
    latest_s = np.maximum.accumulate(np.append(-math.inf, times_s[kept]))[:-1]
    return kept[times_s[kept] - latest_s > record_s / 2]


class _Records:
    """The data records of one file, and when each begins."""

    def __init__(self, path: Path, header: EdfHeader, count: int) -> None:
        self._path = path
        self._header = header
        self.onsets_s = np.arange(count) * header.record_s
        self.first_onset_s = 0.0
        self._kept = np.arange(count)

    def read_annotations(self, warnings: list[str]) -> list[Flag]:
        """Takes the records' times from the file, where it states them. Returns its flags."""
        header, count = self._header, len(self._kept)
        stated_s, flags = self.scan(1 if format_version(header) else count)
        if not len(stated_s):
            return flags
        self.first_onset_s = float(np.nan_to_num(stated_s[0]))
        steps_s = np.diff(stated_s)
        # Some writers call a file continuous although its records' times show a gap.
        has_gap = (steps_s > header.record_s / 2).all() and (steps_s > header.record_s + 1).any()
        if len(stated_s) == count and (header.discontinuous or has_gap):
            self._kept = _in_order(stated_s, header.record_s)
            if (lost := count - len(self._kept)) > count / 10:
                raise RecordingError("its records have missing times, or times that go backwards")
            if lost:
                warnings.append(f"Records with a damaged time are left out: {lost}.")
            self.first_onset_s = float(stated_s[self._kept[0]])
            self.onsets_s = stated_s[self._kept] - self.first_onset_s
            check_duration(self.onsets_s[-1])
        return flags

    def read_standby(self) -> Iterator[Span]:
        """The times that the daemon marked as standby, from the first sample."""
        signals = (s for s in self._header.signals if s.is_annotations and s.per_record)
        for rows in (rows for s in signals for rows in self._read(s, 0, self._kept[-1] + 1)):
            # Parsing is slow beside a search, and most of a night holds no standby.
            if STANDBY_ANNOTATION.encode() in (raw := np.pad(rows, ((0, 0), (0, 1))).tobytes()):
                for mark in _find_flags(raw, as_spelt=True):
                    if mark.type == STANDBY_ANNOTATION:
                        onset_s = mark.onset_s - self.first_onset_s
                        yield onset_s, onset_s + mark.duration_s

    def scan(self, count: int, as_spelt: bool = False) -> tuple[Samples, list[Flag]]:
        """The stated times of the first `count` records, and the flags in them."""
        signals = [s for s in self._header.signals if s.is_annotations and s.per_record]
        times_s, flags = [np.empty(0)], []
        for signal in signals:
            for rows in self._read(signal, 0, count):
                flags += _find_flags(np.pad(rows, ((0, 0), (0, 1))).tobytes(), as_spelt=as_spelt)
                if signal is signals[0]:
                    onsets = (_RECORD_ONSET.match(row.tobytes()) for row in rows)
                    times_s.append(
                        np.fromiter((float(m[0]) if m else np.nan for m in onsets), float)
                    )
        return np.concatenate(times_s), flags

    def fetch(self, signal: SignalHeader, start: int, stop: int) -> Samples:
        rate_hz = signal.per_record / self._header.record_s
        first, last = np.searchsorted(
            self.onsets_s, [(start - signal.per_record) / rate_hz, stop / rate_hz]
        )
        samples = np.full(stop - start, np.nan)
        positions = np.rint(self.onsets_s[first:last] * rate_hz).astype(int) - start
        if len(positions):
            kept = self._kept[first:last]
            raw = np.vstack(list(self._read(signal, kept[0], kept[-1] + 1)))
            values = self._physical(signal, raw[kept - kept[0]])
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

    def _physical(self, signal: SignalHeader, raw: NDArray[np.uint8]) -> Samples:
        if self._header.sample_bytes == 2:
            digital = raw.view("<i2").astype(np.float64)
        else:
            digital = raw[:, 0::3] + raw[:, 1::3] * 256.0 + raw[:, 2::3].view(np.int8) * 65536.0
        if (gain := _gain(signal)) is None:
            return digital
        return (digital - signal.digital_range[0]) * gain + signal.physical_range[0]


def _find_flags(raw: bytes, *, as_spelt: bool = False) -> list[Flag]:
    """The breathing events in the bytes of an annotation signal, timed from the header's start.

    With `as_spelt`, every annotation is a flag, and its text is the type.
    """
    return [
        Flag(float(onset), float(b"0" + duration), kind)
        for onset, duration, texts in _ANNOTATIONS.findall(raw)
        for text in texts.decode(errors="replace").split("\x14")
        if (kind := text.strip() if as_spelt else event_type(text.strip().lower()))
    ]


def event_type(text: str) -> str | None:
    """The type of event that an annotation in lower case names, if any."""
    if _NOT_AN_EVENT.search(text):
        return None
    return next((kind for kind, words in _EVENT_SPELLINGS.items() if re.search(words, text)), None)
