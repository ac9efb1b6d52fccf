"""Writes a bed's recording so that it is a valid EDF+ file at every instant.

edfio writes only whole files, so the records are appended here.
"""

import contextlib
import fcntl
import math
import os
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eupnea.recordings.bedside.layout import RECORD_COUNT_AT, Layout, Range, range_for
from eupnea.recordings.bedside.reader import STANDBY_ANNOTATION, Words, per_record, slots_of
from eupnea.recordings.recording import Origin
from eupnea.signals import Channel, Samples, samples_before

DRAFT_SUFFIX = ".part"
STEP_BYTES = 1_000_000
LARGEST_SAMPLE = 1e99


class _Draft:
    """A file that takes its name once it is whole. Its lock says that it is still in use."""

    def __init__(self, path: Path, ranges: list[Range]) -> None:
        self.ranges, self.records = ranges, 0
        self._path, self._draft_path = path, path.with_name(path.name + DRAFT_SUFFIX)
        self.fd = os.open(self._draft_path, os.O_RDWR | os.O_CREAT | os.O_TRUNC, 0o600)
        with contextlib.suppress(OSError):  # some network disks have no locks
            fcntl.flock(self.fd, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def write(self, data: bytes, position: int) -> None:
        while data:
            written = os.pwrite(self.fd, data, position)
            data, position = data[written:], position + written

    def publish(self) -> None:
        os.fsync(self.fd)
        self._draft_path.replace(self._path)
        with contextlib.suppress(OSError):  # not every file system can flush a folder
            folder = os.open(self._path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def discard(self) -> None:
        with contextlib.suppress(OSError):
            self._draft_path.unlink()
        self.close()

    def close(self) -> None:
        with contextlib.suppress(OSError):
            os.close(self.fd)


@dataclass(frozen=True)
class _Annotation:
    """An annotation whose duration is written again as its gap, or its standby, grows."""

    onset_s: float
    end_s: float
    duration_at: int

    @property
    def duration(self) -> bytes:
        return b"%010.3f" % (self.end_s - self.onset_s)


class BedsideWriter:
    """Appends a bed's samples to an EDF+ file, whole seconds at a time.

    It is for one thread. After an `OSError` the file is still valid, and the call may be repeated.
    """

    def __init__(
        self, path: Path, channels: Sequence[Channel], origin: Origin, start: datetime
    ) -> None:
        """Prepare to write `path`, which appears only with its first record."""
        self.path = path
        self._layout = Layout(channels, origin, start)
        self._file: _Draft | None = None
        self._copy: _Draft | None = None
        self._seen: list[Range] = [(math.nan, math.nan)] * len(channels)
        self._wanted = [range_for(channel, self._seen[0]) for channel in channels]
        self._held = [math.nan] * len(channels)
        self._gaps: dict[int, _Annotation] = {}

    @property
    def seconds(self) -> int:
        """How many seconds the file holds."""
        return self._file.records if self._file else 0

    @property
    def end_s(self) -> int:
        """The run's signal time up to which the file is written."""
        return self._layout.origin.offset_s + self.seconds

    @property
    def needs_rescaling(self) -> bool:
        """Whether `rescale_some` has work: other readers would see a waveform clipped or coarse."""
        return bool(self._file and (self._copy or self._file.ranges != self._wanted))

    def append(
        self,
        seconds: int,
        samples: Mapping[str, Samples],
        standby: NDArray[np.bool_] | None = None,
    ) -> None:
        """Add whole seconds of samples, by channel name. What is left out is a gap.

        `standby` says of each second whether the bed was on standby.
        """
        channels = self._layout.channels
        filled = [self._fill_slots(i, seconds, samples.get(c.name)) for i, c in enumerate(channels)]
        rows = [values for values, _ in filled]
        for index, values in enumerate(rows):
            self._track_range(index, values)
        file = self._file or _Draft(self.path, list(self._wanted))
        records = self._layout.records(rows, file.ranges)
        marks = [
            (f"BAD_gap {label}", np.isnan(values))
            for label, values in zip(self._layout.labels, rows, strict=True)
        ]
        if standby is not None:
            marks.append((STANDBY_ANNOTATION, standby[:, None]))
        gaps, grown = self._annotate(records, marks)
        try:
            self._extend(file, records)
            if not self._file:
                file.publish()
        except OSError:
            if not self._file:
                file.discard()
            raise
        self._file, self._gaps, self._held = file, gaps, [last for _, last in filled]
        for annotation in grown:
            for draft in filter(None, (file, self._copy)):
                if annotation.duration_at < self._layout.position(draft.records):
                    draft.write(annotation.duration, annotation.duration_at)

    def skip_to(self, time_s: int) -> None:
        """Write a gap up to the run's signal time `time_s`."""
        while self.end_s < time_s:
            self.append(min(time_s - self.end_s, self._step_records), {})

    def rescale_some(self) -> None:
        """Take one short step in copying the file at new ranges. The last step swaps it in."""
        file, layout = self._file, self._layout
        if not file or not self.needs_rescaling:
            return
        if not self._copy and shutil.disk_usage(self.path).free < 2 * layout.position(file.records):
            raise OSError("there is no room for a copy")
        copy = self._copy = self._copy or _Draft(self.path, list(self._wanted))
        try:
            first, last = copy.records, min(copy.records + self._step_records, file.records)
            size = layout.position(last) - layout.position(first)
            data = bytearray(os.pread(file.fd, size, layout.position(first)))
            records = np.frombuffer(data, "<i2").reshape(last - first, layout.record_words)
            layout.rescale(records, copy.ranges)
            self._extend(copy, records)
            if last < file.records:
                os.fsync(copy.fd)  # in small doses, so that no bed's next second waits long
                return
            copy.publish()
        except Exception:
            self._copy = None
            copy.discard()
            raise
        self._file, self._copy = copy, None
        file.close()

    def sync(self) -> None:
        """Make what is written survive a power cut, as it already survives a kill."""
        if self._file:
            os.fsync(self._file.fd)
            self.path.stat()  # writing to a deleted file would go on without an error

    def close(self) -> None:
        """Close the file, and drop a rescaled copy that is not finished."""
        if self._copy:
            self._copy.discard()
        if self._file:
            self._file.close()
        self._file = self._copy = None

    @property
    def _step_records(self) -> int:
        return max(STEP_BYTES // (2 * self._layout.record_words), 2)

    def _extend(self, file: _Draft, records: Words) -> None:
        """Append records, then update their count: readers trust the size over the header."""
        end, count = self._layout.position(file.records), file.records + len(records)
        try:
            if not file.records:
                file.write(self._layout.header(file.ranges, 0), 0)
            file.write(records.tobytes(), end)
            file.write(b"%-8d" % count, RECORD_COUNT_AT)
        except OSError:
            with contextlib.suppress(OSError):
                os.ftruncate(file.fd, end)
            raise
        file.records = count

    def _fill_slots(
        self, index: int, seconds: int, samples: Samples | None
    ) -> tuple[Samples, float]:
        """A channel's slots, a row for each second, and its last sample."""
        channel = self._layout.channels[index]
        width = per_record(channel)
        if samples is None:
            return np.full((seconds, width), np.nan), math.nan
        samples = np.where(np.abs(samples) <= LARGEST_SAMPLE, samples, np.nan)
        if width == channel.rate_hz:
            return samples.reshape(seconds, width), math.nan
        first = samples_before(self.end_s, channel.rate_hz)
        slots = np.arange(self.end_s * width, (self.end_s + seconds) * width)
        latest = np.searchsorted(slots_of(channel, first, first + len(samples)), slots, "right")
        samples = np.concatenate(([self._held[index]], samples))
        return samples[latest].reshape(seconds, width), float(samples[-1])

    def _track_range(self, index: int, values: Samples) -> None:
        low, high = self._seen[index]
        seen = (
            float(np.fmin.reduce(values, axis=None, initial=low)),
            float(np.fmax.reduce(values, axis=None, initial=high)),
        )
        if seen != (low, high) and not math.isnan(seen[0]):
            self._seen[index] = seen
            self._wanted[index] = range_for(self._layout.channels[index], seen, self._wanted[index])

    def _annotate(
        self, records: Words, marks: Sequence[tuple[str, NDArray[np.bool_]]]
    ) -> tuple[dict[int, _Annotation], list[_Annotation]]:
        """Fill in times and new annotations. Gives each mark's latest, and those that grew.

        A mark is an annotation's text, and the slots that it applies to, a row for each record.
        """
        layout, gaps, grown = self._layout, dict(self._gaps), {}
        texts = [b"+%d\x14\x14\0" % (self.seconds + row) for row in range(len(records))]
        for index, (text, invalid) in enumerate(marks):
            width = invalid.shape[1]
            for row in np.flatnonzero(invalid.any(axis=1)).tolist():
                record, slots = self.seconds + row, np.flatnonzero(invalid[row])
                onset_s, end_s = record + slots[0] / width, record + (slots[-1] + 1) / width
                if (annotation := gaps.get(index)) and annotation.end_s == onset_s:
                    gaps[index] = grown[annotation.duration_at] = replace(annotation, end_s=end_s)
                    continue
                texts[row] += b"+%.3f\x15" % onset_s
                at = layout.position(record) + layout.annotations_at + len(texts[row])
                annotation = gaps[index] = _Annotation(onset_s, end_s, at)
                texts[row] += annotation.duration + f"\x14{text}\x14\0".encode()
        room = records.view(np.uint8)[:, layout.annotations_at :]
        padded = b"".join(text.ljust(room.shape[1], b"\0") for text in texts)
        room[:] = np.frombuffer(padded, np.uint8).reshape(room.shape)
        return gaps, list(grown.values())
