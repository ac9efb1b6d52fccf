"""One bed's series of recordings on disk. Only the recorder's thread comes here."""

import errno
import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eupnea.daemon.storage.retention import recording_name
from eupnea.recordings.bedside.writer import BedsideWriter
from eupnea.recordings.recording import Origin
from eupnea.signals import Channel, Samples

log = logging.getLogger(__name__)

SYNC_EVERY_S = 5.0
RESCALE_RETRY_S = 60.0
YOUNGEST_AT_NOON_S = 2 * 3600
LONGEST_FILE_S = 48 * 3600
"""Ends a file where the clock never shows noon, or signals are played fast."""

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def is_time_for_new_file(now: datetime, age_s: float, signal_s: int) -> bool:
    """Whether a file that is `age_s` old and holds `signal_s` should end: at noon, or when full."""
    return (now.hour == 12 and age_s > YOUNGEST_AT_NOON_S) or signal_s >= LONGEST_FILE_S


class BedFiles:
    """Writes one bed's EDF+ files in `folder`, and begins a new one each day or after a failure."""

    def __init__(self, folder: Path, channels: Sequence[Channel], origin: Origin) -> None:
        self._folder, self._channels, self._origin = folder, channels, origin
        self._writer: BedsideWriter | None = None
        self._is_first = True
        self._opened_s = self._synced_s = self._rescale_from_s = 0.0

    def write(
        self,
        start_s: int,
        seconds: int,
        samples: Mapping[str, Samples],
        standby: NDArray[np.bool_] | None = None,
    ) -> None:
        """Append `seconds` of samples at `start_s`. What was not written before becomes a gap."""
        now_s = time.monotonic()
        if self._writer and is_time_for_new_file(
            datetime.now(), now_s - self._opened_s, start_s - self._origin.offset_s
        ):
            self.close()
        writer = self._writer = self._writer or self._open(start_s, seconds)
        try:
            writer.skip_to(start_s)
            writer.append(seconds, samples, standby)
            if now_s - self._synced_s >= SYNC_EVERY_S:
                writer.sync()
                self._synced_s = now_s
        except OSError as error:
            if error.errno not in _DISK_FULL:  # deleted or unplugged: only a new file can help
                self._is_first &= not writer.seconds
                self._writer = None
                writer.close()
            raise

    def rescale_some(self) -> bool:
        """Do a step of copying the open file at a wider range. Gives whether more is left."""
        if not self._writer or time.monotonic() < self._rescale_from_s:
            return False
        try:
            self._writer.rescale_some()
        except (OSError, ValueError) as error:
            if not self._rescale_from_s:
                log.warning("%s may look clipped in other programs: %s", self._writer.path, error)
            self._rescale_from_s = time.monotonic() + RESCALE_RETRY_S
            return False
        return self._writer.needs_rescaling

    def close(self) -> None:
        """Finish rescaling the open file, then flush and close it."""
        if writer := self._writer:
            self._rescale_from_s, self._is_first = 0.0, False
            while self.rescale_some():
                pass
            self._writer = None
            try:
                writer.sync()
            except OSError as error:
                log.warning("%s: %s", writer.path, error)
            writer.close()

    def _open(self, start_s: int, seconds: int) -> BedsideWriter:
        for folder in self._folder.parent, self._folder:
            folder.mkdir(0o700, parents=True, exist_ok=True)
        from_zero = self._is_first and start_s < LONGEST_FILE_S
        self._origin = replace(self._origin, offset_s=0 if from_zero else start_s)
        start = datetime.now() - timedelta(seconds=start_s + seconds - self._origin.offset_s)
        self._opened_s = time.monotonic()
        path = self._folder / recording_name(start, self._origin)
        return BedsideWriter(path, self._channels, self._origin, start)
