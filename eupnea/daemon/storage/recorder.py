"""Records every bed from one thread, so that detection never waits for the disk."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eupnea.config.settings import StorageSettings
from eupnea.daemon.storage.recorder_files import BedFiles
from eupnea.daemon.storage.retention import prune, remove_drafts
from eupnea.devices import Pieces
from eupnea.monitor import Monitor, Priority
from eupnea.recordings.recording import Origin
from eupnea.signals import Channel, Kind, Samples, Table, samples_before

log = logging.getLogger(__name__)

QUEUED_BYTES = 32_000_000
"""The memory that bridges a stalled disk, shared equally among the beds."""

ARRAY_BYTES = 300
"""What holding an array costs beyond its samples."""

STALL_S = 3.0
PRUNE_EVERY_S = 60.0
GATHER_S = 0.1
"""A wait after waking, so that one round of the beds finds work at several."""


@dataclass(frozen=True)
class _Segment:
    """Whole seconds of every channel, on their way to the disk."""

    start_s: int
    seconds: int
    samples: dict[str, Samples]
    standby: NDArray[np.bool_]
    """Whether the bed was on standby, for each second."""


class BedRecorder:
    """Queues one bed's samples. `push` is for the event loop, `write` for the recorder's thread."""

    def __init__(
        self,
        bed: str,
        monitor: Monitor,
        channels: Sequence[Channel],
        files: BedFiles,
        room_bytes: int,
        wake: Callable[[], None],
    ) -> None:
        self.files = files
        self._bed, self._monitor, self._channels, self._wake = bed, monitor, channels, wake
        second_bytes = sum(8 * channel.rate_hz + ARRAY_BYTES for channel in channels)
        self._room_s = room_bytes / second_bytes
        self._parts: dict[str, list[Samples]] = {channel.name: [] for channel in channels}
        self._queue: deque[_Segment] = deque()
        self._cut_s = 0
        self._waiting_since_s: float | None = None
        self._error: str | None = None
        self._fault: str | None = None

    def push(self, pieces: Pieces, frames: Table | None = None) -> None:
        """Record the pieces that the monitor has just been given, with the frames it made."""
        for piece in pieces:
            if (parts := self._parts.get(piece.channel)) is not None:
                parts.append(piece.samples)
        if self._monitor.elapsed_s > self._cut_s:
            self._report(self._hand_over(self._cut(self._monitor.elapsed_s, frames)))

    def write(self) -> None:
        """Write the queued seconds. A failure becomes a fault at the next `push`."""
        self._waiting_since_s = None
        # Only what is there now, so that a fast bed cannot starve the others.
        for segment in _joined([self._queue.popleft() for _ in range(len(self._queue))]):
            try:
                self.files.write(segment.start_s, segment.seconds, segment.samples, segment.standby)
                self._error = None
            except Exception as error:  # whatever the cause, it must be an alarm, not a dead thread
                self._error = getattr(error, "strerror", None) or repr(error)

    def _cut(self, end_s: int, frames: Table | None) -> _Segment:
        start_s, self._cut_s = self._cut_s, end_s
        samples = {}
        for channel in self._channels:
            rate_hz = channel.rate_hz
            count = samples_before(end_s, rate_hz) - samples_before(start_s, rate_hz)
            held = np.concatenate([np.empty(0), *self._parts[channel.name]])
            if len(held) < count:  # at the end of a run, as in the monitor
                held = np.concatenate((held, np.full(count - len(held), np.nan)))
            samples[channel.name], self._parts[channel.name] = held[:count], [held[count:]]
        standby = np.zeros(end_s - start_s, bool)
        if frames is not None:
            standby[frames["time_s"].astype(int) - 1 - start_s] = frames["standby"] > 0
        return _Segment(start_s, end_s - start_s, samples, standby)

    def _hand_over(self, segment: _Segment) -> str | None:
        """Queue a segment if there is room, and give what is wrong with the disk, if anything."""
        now_s = time.monotonic()
        since_s = self._waiting_since_s = self._waiting_since_s or now_s
        try:
            is_full = segment.start_s - self._queue[0].start_s >= self._room_s
        except IndexError:
            is_full = False
        if not is_full:
            self._queue.append(segment)
        self._wake()
        return "the disk does not keep up" if is_full or now_s - since_s > STALL_S else self._error

    def _report(self, cause: str | None) -> None:
        if bool(cause) != bool(self._fault):
            self._fault = cause
            log.warning("%s: recording %s", self._bed, f"fails: {cause}" if cause else "goes on")
            message = cause and f"Signals are not being recorded: {cause}"
            self._monitor.set_fault("recorder", message, Priority.LOW)


def _joined(segments: list[_Segment]) -> list[_Segment]:
    """Join neighbouring segments: a backlog is cleared much faster in large writes."""
    runs: list[list[_Segment]] = []
    end_s = -1
    for segment in segments:
        if segment.start_s != end_s:
            runs.append([])
        runs[-1].append(segment)
        end_s = segment.start_s + segment.seconds
    return [
        _Segment(
            run[0].start_s,
            sum(segment.seconds for segment in run),
            {name: np.concatenate([s.samples[name] for s in run]) for name in run[0].samples},
            np.concatenate([segment.standby for segment in run]),
        )
        for run in runs
    ]


class Recorder:
    """Owns the thread that writes every bed's recordings, and deletes old ones.

    `spared` gives the spans of the system clock whose recordings count as recent.
    """

    def __init__(
        self,
        storage: StorageSettings,
        run: str,
        beds: Sequence[str],
        spared: Callable[[], Sequence[tuple[float, float]]] = tuple,
    ) -> None:
        self._storage, self._run, self._spared = storage, run, spared
        self._folders = {bed: storage.dir / bed for bed in beds}
        self._beds: list[BedRecorder] = []
        self._wake = threading.Event()
        self._closing = False
        # Not waited for at exit: a dead disk never answers.
        self._thread = threading.Thread(target=self._work, name="recorder", daemon=True)

    def add_bed(self, bed: str, monitor: Monitor) -> BedRecorder | None:
        """Give the recorder of one bed, or None if the settings leave nothing to record."""
        storage = self._storage
        channels = [c for c in monitor.channels if c.kind is not Kind.SOUND or storage.record_sound]
        if not (storage.record and channels):
            return None
        origin = Origin(self._run, monitor.profile.name, 0, monitor.hypopnea_rule)
        files = BedFiles(self._folders[bed], channels, origin)
        room_bytes = QUEUED_BYTES // len(self._folders)
        self._beds.append(BedRecorder(bed, monitor, channels, files, room_bytes, self._wake.set))
        return self._beds[-1]

    def start(self) -> None:
        """Start the thread, once every bed has been added."""
        self._thread.start()

    def close(self, timeout_s: float = 10.0) -> None:
        """Write what still waits, unless the disk takes longer than `timeout_s`."""
        self._closing = True
        self._wake.set()
        if self._thread.is_alive():
            self._thread.join(timeout_s)

    def _work(self) -> None:
        storage, folders = self._storage, self._folders.values()
        remove_drafts(folders)
        prune_due_s, closing = 0.0, False
        while not closing:
            self._wake.clear()
            closing = self._closing
            if (storage.keep_days or storage.max_gb) and time.monotonic() >= prune_due_s:
                prune(folders, storage.keep_days, storage.max_gb, self._spared())
                prune_due_s = time.monotonic() + PRUNE_EVERY_S
            for bed in self._beds:
                bed.write()
            if not (closing or any(bed.files.rescale_some() for bed in self._beds)):
                self._wake.wait(PRUNE_EVERY_S)
                time.sleep(GATHER_S * (len(self._beds) > 1))
        for bed in self._beds:
            bed.files.close()
