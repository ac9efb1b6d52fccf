"""Finds frames of one size in a stream of bytes, and keeps time across damage."""

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from eupnea.devices import Decoder, Pieces
from eupnea.signals import Block, Channel

Row = tuple[float, ...]
"""One sample of each channel."""

LONGEST_LOSS_S = 1.0
"""Longer damage is not counted in bytes: by then the daemon has marked a gap by its own clock."""


class FrameDecoder(Decoder):
    """Decodes a protocol whose frames have one size, and one sample of every channel.

    Nothing is trusted until `lock_frames` well-formed frames have come in a row; those are then
    delivered too. One bad frame ends the lock, and the frames lost until the next become NaN.
    """

    unprompted = True
    patience_s = 2.0
    frame_size: int
    lock_frames: int
    lookahead = 0
    """Bytes after a frame that `well_formed` must see too."""
    has_start_mark = True
    """Without one, stray bytes and the end of a damaged frame can pass for a whole frame."""
    numbers_wrap_at = 1
    """Frames are numbered from 0 to below this, where the protocol allows it."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self.frame_count = 0
        self._names = [channel.name for channel in channels]
        self._longest_loss = round(LONGEST_LOSS_S * channels[0].rate_hz)
        self._rest = b""
        self._locked = False
        self._next_number = 0
        self._skipped: bytearray | None = None
        """The bytes since the last good frame, if that was lately."""

    @abstractmethod
    def well_formed(self, window: bytes) -> bool:
        """Whether `window` starts with a frame."""

    @abstractmethod
    def values(self, frame: bytes, number: int) -> Row:
        """The samples in a frame. It is called once for each trusted frame, in order."""

    def first_number(self, frames: list[bytes]) -> int | None:
        """The number of the first of these well-formed frames, or None to distrust them."""
        return 0

    def has_number(self, frame: bytes, number: int) -> bool:
        """Whether `frame` can be the one with this number. Always, if frames are not numbered."""
        return True

    def frame_bytes_in(self, skipped: bytes) -> int:
        """How many of these bytes were parts of frames, rather than other messages."""
        return len(skipped)

    def forget(self) -> None:
        """Drop what earlier frames said. It is called when the lock is lost."""

    def decode(self, data: bytes) -> Pieces:
        """Return the samples of the frames that `data` completes, and NaN for lost frames."""
        buffer, at, size = self._rest + data, 0, self.frame_size
        rows: list[Row] = []
        while len(buffer) - at >= size * (1 if self._locked else self.lock_frames) + self.lookahead:
            if not self._locked:
                if (number := self._lock_at(buffer, at)) is None:
                    self._skip(buffer[at])
                    at += 1
                    continue
                doubted = 1 if self._skipped and not self.has_start_mark else 0
                rows += [(math.nan,) * len(self._names)] * (self._lost_before(number) + doubted)
                at += doubted * size
                self._next_number = (number + doubted) % self.numbers_wrap_at
                self._locked, self._skipped = True, bytearray()
            frame, number = buffer[at : at + size], self._next_number
            if self._well_formed_at(buffer, at) and self.has_number(frame, number):
                rows.append(self.values(frame, number))
                self._next_number = (number + 1) % self.numbers_wrap_at
                at += size
            else:
                self._locked = False
                self.forget()
        self._rest = buffer[at:]
        self.frame_count += len(rows)
        return self.blocks(rows) if rows else []

    def blocks(self, rows: list[Row]) -> Pieces:
        """Turn rows of samples into one block for each channel."""
        columns = np.array(rows, dtype=np.float64).T.copy()
        return [Block(name, column) for name, column in zip(self._names, columns, strict=True)]

    def _well_formed_at(self, buffer: bytes, at: int) -> bool:
        return self.well_formed(buffer[at : at + self.frame_size + self.lookahead])

    def _lock_at(self, buffer: bytes, at: int) -> int | None:
        """The number of the frame at `at`, if a trustworthy run starts there."""
        frames = []
        for start in range(at, at + self.lock_frames * self.frame_size, self.frame_size):
            if not self._well_formed_at(buffer, start):
                return None
            frames.append(buffer[start : start + self.frame_size])
        first = self.first_number(frames)
        if first is None:
            return None
        numbered = enumerate(frames, first)
        in_turn = all(self.has_number(frame, n % self.numbers_wrap_at) for n, frame in numbered)
        return first if in_turn else None

    def _skip(self, byte: int) -> None:
        if self._skipped is not None:
            self._skipped.append(byte)
            if len(self._skipped) > self._longest_loss * self.frame_size:
                self._skipped = None

    def _lost_before(self, number: int) -> int:
        """How many frames were lost before the one with `number`, by skipped bytes and numbers."""
        if self._skipped is None:
            return 0
        # Links drop bytes far more often than they add them, so both steps lean upwards.
        by_bytes = math.ceil(self.frame_bytes_in(bytes(self._skipped)) / self.frame_size)
        fewest = max(by_bytes - self.numbers_wrap_at // 4, 0)
        return fewest + (number - self._next_number - fewest) % self.numbers_wrap_at
