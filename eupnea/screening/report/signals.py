"""A night's signals, read piece by piece and thinned to what a page can show."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from eupnea.recordings import Track
from eupnea.screening.night import Night
from eupnea.signals import Kind, Samples, samples_before

WINDOW_S = 5
"""Holds a breath and a few heartbeats, and fits inside any apnea."""

PIECE_SAMPLES = 200_000
COLUMNS = 900


@dataclass(frozen=True)
class ScoredTrack:
    """A track that was scored, and the kind that it was taken as."""

    kind: Kind
    track: Track

    def between(self, start_s: float, stop_s: float) -> tuple[Samples, Samples]:
        """The times and values of the samples from `start_s`, which is 0 or more."""
        start, stop = (samples_before(t, self.track.rate_hz) for t in (start_s, stop_s))
        values = self.track.read(start, stop)
        values[np.abs(values) > 1e100] = np.nan
        return np.arange(start, stop) / self.track.rate_hz, values

    @cached_property
    def swings(self) -> Samples:
        """The peak-to-peak amplitude in each `WINDOW_S`; NaN where there is no sample."""
        rate_hz = self.track.rate_hz
        swings = np.full(math.ceil(self.track.count / rate_hz / WINDOW_S), np.nan)
        step = max(int(PIECE_SAMPLES / rate_hz / WINDOW_S), 1)
        for first in range(0, len(swings), step):
            stop = min(first + step, len(swings))
            times_s, values = self.between(first * WINDOW_S, stop * WINDOW_S)
            edges = np.searchsorted(times_s, np.arange(first, stop) * WINDOW_S)
            low, high = _extremes(np.append(values, np.nan), edges)
            swings[first:stop] = high - low
        return swings


def scored_signals(night: Night) -> list[ScoredTrack]:
    """The tracks that a night was scored from."""
    return [ScoredTrack(channel.kind, track) for channel, track in night.tracks.items()]


def envelope(values: Samples, step_s: float) -> tuple[Samples, Samples, Samples]:
    """Times, with the lowest and the highest value near each: no dip is averaged away."""
    size = max(math.ceil(len(values) / COLUMNS), 1)
    edges = np.arange(0, len(values), size)
    return (edges + size / 2) * step_s, *_extremes(values, edges)


def _extremes(values: Samples, edges: NDArray[np.int_]) -> tuple[Samples, Samples]:
    return np.fmin.reduceat(values, edges), np.fmax.reduceat(values, edges)


def runs(marked: NDArray[np.bool_]) -> list[tuple[float, float]]:
    """The onset and duration of each run of marked seconds."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
    return [(start, stop - start) for start, stop in edges.tolist()]


def visible(spans: Iterable[tuple[float, float]], duration_s: float) -> list[tuple[float, float]]:
    """Spans in order of onset, each at least a column wide, and joined where they then touch."""
    shown: list[tuple[float, float]] = []
    for onset_s, span_s in spans:
        end_s = onset_s + max(span_s, duration_s / COLUMNS)
        if shown and onset_s <= sum(shown[-1]):
            end_s = max(end_s, sum(shown[-1]))
            onset_s = shown.pop()[0]
        shown.append((onset_s, end_s - onset_s))
    return shown
