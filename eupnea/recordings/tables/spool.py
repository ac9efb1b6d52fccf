"""Keeps a parsed table in a nameless temporary file, so that its length costs no memory."""

import os
import tempfile
import weakref
from collections.abc import Iterator

import numpy as np

from eupnea.signals import Samples

LINE, TIME_S, DAY, VALUES = range(4)
"""The fields of a piece: each row's line number, its time, its date's number, then its values."""


class Spool:
    """Parsed rows on disk, in pieces. A piece is an array with a row for each field."""

    def __init__(self, value_count: int) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._fields = VALUES + value_count
        self.edges = [0]
        """The row at which each piece begins, and the count of all."""

    def __len__(self) -> int:
        return len(self.edges) - 1

    def __iter__(self) -> Iterator[Samples]:
        return (self.read(index) for index in range(len(self)))

    def append(self, piece: Samples) -> None:
        """Add a piece after the last."""
        self.edges.append(self.edges[-1] + piece.shape[1])
        self.write(len(self) - 1, piece)

    def write(self, index: int, piece: Samples) -> None:
        """Overwrite piece number `index` with one of the same shape."""
        self._file.seek(8 * self._fields * self.edges[index])
        self._file.write(piece.tobytes())
        self._file.flush()

    def read(self, index: int) -> Samples:
        """A copy of piece number `index`."""
        first, stop = (8 * self._fields * edge for edge in self.edges[index : index + 2])
        raw = bytearray(os.pread(self._file.fileno(), stop - first, first))
        return np.frombuffer(raw).reshape(self._fields, -1)
