"""What SpO2 and the heart say of breathing: the inputs of the models that need no airflow."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from eupnea.dsp.heart.stage import BEAT
from eupnea.dsp.oximetry.course import OXIMETRY_FRAME, Oximetry
from eupnea.dsp.rhythm.stage import RHYTHM_FRAME, Rhythm
from eupnea.dsp.tables import as_matrix, field_names, float_fields, unknown_rows
from eupnea.signals import Channel, Kind, Samples, Table, samples_before

TICK_S = 4
"""Models are asked this often."""

EVENT_LAG_S = 72
"""`event_probability` is about the moment this long ago: a dip trails its event."""

MINUTE_LAG_S = 120
"""`probability` is about the minute that ended this long ago."""

LEAST_VALID_S = 30
"""Of a minute, for a sensor to speak of it."""

LONGEST_AGO_S = 600

SOURCES = {
    "spo2_valid": (Kind.SPO2,),
    "rhythm_valid": (Kind.RR, Kind.ECG, Kind.PPG, Kind.PULSE),
}
"""Each source by the clue that says whether it is valid, with the channels that can give it."""

TASKS = {
    "oximetry_rhythm": ("spo2_valid", "rhythm_valid"),
    "oximetry": ("spo2_valid",),
    "rhythm": ("rhythm_valid",),
}
"""The sources that each task needs, best task first."""

CLUES = float_fields(*field_names(OXIMETRY_FRAME), *field_names(RHYTHM_FRAME))

Matrix = NDArray[np.float32]

_COLUMNS = {name: column for column, name in enumerate(field_names(CLUES))}
_FIRST_RHYTHM = len(field_names(OXIMETRY_FRAME))


class ClueStage:
    """Gives one row of `CLUES` a second. Any split into pushes gives the same rows."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self._kinds = {channel.kind for channel in channels}
        self._rr = next((channel for channel in channels if channel.kind is Kind.RR), None)
        self._oximetry = Oximetry() if Kind.SPO2 in self._kinds else None
        has_heart = not self._kinds.isdisjoint(SOURCES["rhythm_valid"])
        self._rhythm = Rhythm(self._rr.rate_hz if self._rr else None) if has_heart else None
        self._seconds = 0

    def push(self, frames: Table, beats: Table, samples: Mapping[str, Samples]) -> Table:
        """The clues of the seconds that `FeatureStage` made `frames` and `beats` of."""
        self._seconds += len(frames)
        clues = unknown_rows(len(frames), CLUES)
        if self._oximetry:
            as_matrix(clues)[:, :_FIRST_RHYTHM] = as_matrix(self._oximetry.push(frames["spo2"]))
        if self._rhythm:
            rhythm = self._rhythm.push(
                len(frames),
                samples[self._rr.name] if self._rr else None,
                beats if self._kinds & {Kind.ECG, Kind.PPG} else None,
                frames["pulse_bpm"] if Kind.PULSE in self._kinds else None,
            )
            as_matrix(clues)[:, _FIRST_RHYTHM:] = as_matrix(rhythm)
        return clues

    def pad(self, seconds: int) -> Table:
        """The clues of `seconds` without any signal, such as follow the end of a recording."""
        samples = {}
        if self._rr:
            count = samples_before(self._seconds + seconds, self._rr.rate_hz)
            count -= samples_before(self._seconds, self._rr.rate_hz)
            samples[self._rr.name] = np.full(count, np.nan)
        frames = unknown_rows(seconds, float_fields("spo2", "pulse_bpm"))
        return self.push(frames, unknown_rows(0, BEAT), samples)


def locate(name: str) -> tuple[int, int] | None:
    """The column of the input `clue` or `clue@N`, and how many seconds ago; None if it is none."""
    match = re.fullmatch(r"(\w+)(?:@(\d{1,3}))?", name)
    if not match or match[1] not in _COLUMNS or int(match[2] or 0) > LONGEST_AGO_S:
        return None
    return _COLUMNS[match[1]], int(match[2] or 0)


class Inputs:
    """Picks a model's inputs out of successive seconds of clues."""

    def __init__(self, names: Sequence[str]) -> None:
        places = [locate(name) for name in names]
        if None in places:
            raise KeyError(names[places.index(None)])
        self._columns, self._ago_s = np.array(places, np.intp).reshape(-1, 2).T

    def pick(self, clues: Samples | Matrix, rows: NDArray[np.intp]) -> Matrix:
        """The inputs as of each of `rows`. What lies before the first row is unknown."""
        wanted = rows[:, None] - self._ago_s
        picked: Matrix = clues[np.maximum(wanted, 0), self._columns].astype(np.float32)
        picked[wanted < 0] = np.nan
        return picked


class RecentClues:
    """The latest push of clues, with as much of the past as an input can reach."""

    def __init__(self) -> None:
        self._rows = np.empty((0, len(_COLUMNS)), np.float32)
        self._count = 0

    @property
    def matrix(self) -> Matrix:
        return self._rows[: self._count]

    def add(self, clues: Table) -> None:
        if self._count + len(clues) > len(self._rows):
            kept = self.matrix[-LONGEST_AGO_S:]
            # A minute of room, so that a live bed does not copy its past every second.
            self._rows = np.empty((len(kept) + len(clues) + 60, len(_COLUMNS)), np.float32)
            self._rows[: len(kept)], self._count = kept, len(kept)
        self._rows[self._count : self._count + len(clues)] = as_matrix(clues)
        self._count += len(clues)
