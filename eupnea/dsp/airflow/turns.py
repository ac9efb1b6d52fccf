"""Finds the turning points of a breathing trace. A swing leads from one to the next."""

import math

import numpy as np

from eupnea.dsp.jit import State, inner

TURNS = np.dtype(
    [(name, "f8") for name in ("direction", "turn", "turn_s", "turn_path")]
    + [(name, "f8") for name in ("peak", "peak_s", "peak_path")]
    # The last whole swing. `path` is how far the unsmoothed trace travelled in it.
    + [(name, "f8") for name in ("size", "duration_s", "path", "end_s", "earlier_duration_s")]
    + [("way", "i8"), ("sizes", "f8", 2), ("durations_s", "f8", 2), ("twin_duration_s", "f8")]
    + [("unlike", "f8")]
)
"""`unlike` is 0 for a twin of the last swing that went the same way, and at most 1."""


@inner
def begin(turns: State, value: float, time_s: float, path: float) -> None:
    """Start afresh from `value`, as after a gap."""
    turns.direction = turns.duration_s = 0.0
    turns.turn = turns.peak = value
    turns.turn_s = turns.peak_s = time_s
    turns.turn_path = turns.peak_path = path


@inner
def turned(turns: State, value: float, time_s: float, path: float, reversal: float) -> bool:
    """Follow the trace. True once it has come back from its latest extreme by `reversal`."""
    if turns.direction == 0 and value != turns.turn:
        turns.direction = 1.0 if value > turns.turn else -1.0
    advance = (value - turns.peak) * turns.direction
    ended = -advance > reversal
    if ended:
        _end_swing(turns)
    if ended or advance > 0:
        turns.peak, turns.peak_s, turns.peak_path = value, time_s, path
    return bool(ended)


@inner
def _end_swing(turns: State) -> None:
    turns.earlier_duration_s = turns.duration_s
    turns.size, turns.duration_s = abs(turns.peak - turns.turn), turns.peak_s - turns.turn_s
    turns.path, turns.end_s = turns.peak_path - turns.turn_path, turns.peak_s
    way = turns.way = int(turns.direction > 0)
    unlike = abs(math.log(turns.size / turns.sizes[way]))
    unlike += abs(math.log(turns.duration_s / turns.durations_s[way]))
    turns.unlike = unlike if unlike < 1 else 1.0
    turns.twin_duration_s = turns.durations_s[way]
    turns.sizes[way], turns.durations_s[way] = turns.size, turns.duration_s
    turns.turn, turns.turn_s, turns.turn_path = turns.peak, turns.peak_s, turns.peak_path
    turns.direction = -turns.direction
