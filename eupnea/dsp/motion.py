"""How often and for how long a breathing trace moves, whatever the shape of the movement.

The breath tracker accepts only a run of well-shaped swings. A lone gasp or a very slow breath is
none, and has to be counted too.
"""

import math

import numpy as np

from eupnea.dsp.breaths import TRACE_HZ, median
from eupnea.dsp.jit import State, kernel
from eupnea.dsp.tables import float_fields
from eupnea.dsp.turns import TURNS, begin, turned
from eupnea.signals import Samples, Table

MOTION_FIELDS = ("swings", "moving_s")
"""In each second: the half breaths that ended, and the time spent away from rest."""

MOTION_FRAME = float_fields(*MOTION_FIELDS)

REST_WINDOW_S, REST_HZ = 20, 2
"""Rest is the median of this long, and the range is taken over it too."""

SWING_OF_RANGE, MOST_SWING_OF_BASELINE = 0.33, 0.45
"""A ripple on a slow breath is no breath of its own, and a sigh must not hide those after it."""

MOVING_SHARE, SQUARED_MOVING_SHARE = 0.11, 0.06
"""Of the baseline or the range, whichever is larger: more than heartbeats move a trace from rest.
Nasal pressure shows the flanks of a breath much smaller."""

_STATE = np.dtype(
    [
        ("turns", TURNS),
        ("seconds", "i8"),
        ("running", "?"),
        ("recent", "f8", REST_WINDOW_S * REST_HZ),
    ]
)


class Motion:
    """Counts swings of at least `least_share` of the baseline, and times the movement."""

    def __init__(self, least_share: float, *, squared: bool = False) -> None:
        self._shares = least_share, SQUARED_MOVING_SHARE if squared else MOVING_SHARE
        self._state = np.zeros(1, _STATE)[0]

    def push(self, smooth: Samples, baselines: Samples) -> Table:
        """A MOTION_FRAME for each second of the trace; NaN in a gap, or without a baseline."""
        frames = np.empty(len(baselines), MOTION_FRAME)
        _measure(smooth, np.ascontiguousarray(baselines), *self._shares, self._state, frames)
        return frames


@kernel
def _measure(
    smooth: Samples,
    baselines: Samples,
    least_share: float,
    moving_share: float,
    state: State,
    frames: State,
) -> None:
    count = REST_WINDOW_S * REST_HZ
    ordered = np.empty(count)
    for second in range(len(frames)):
        frame, baseline = frames[second], baselines[second]
        values = smooth[second * TRACE_HZ : (second + 1) * TRACE_HZ]
        if math.isnan(values.sum() + baseline):
            frame.swings = frame.moving_s = math.nan
            state.running = False
            continue
        if not state.running:
            begin(state.turns, values[0], 0.0, 0.0)
            state.running, state.seconds = True, 0
        for i in range(REST_HZ):
            state.recent[(state.seconds * REST_HZ + i) % count] = values[i * TRACE_HZ // REST_HZ]
        state.seconds += 1
        known = min(state.seconds * REST_HZ, count)
        for i in range(known):
            ordered[i] = state.recent[i]
        rest = median(ordered, known)
        spread = ordered[known - 1] - ordered[0]
        reversal = min(SWING_OF_RANGE * spread, MOST_SWING_OF_BASELINE * baseline)
        reversal = max(reversal, least_share * baseline)
        away = moving_share * max(spread, baseline)
        frame.swings = frame.moving_s = 0.0
        for value in values:
            # The first turn after a gap ends no whole swing.
            if turned(state.turns, value, 0.0, 0.0, reversal) and state.turns.size > reversal:
                frame.swings += 1
            frame.moving_s += (abs(value - rest) > away) / TRACE_HZ
