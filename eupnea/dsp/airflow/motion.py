"""How often and for how long a breathing trace moves, whatever the shape of the movement.

The breath tracker accepts only a run of well-shaped swings. A lone gasp or a very slow breath is
none, and has to be counted too.
"""

import math

import numpy as np

from eupnea.dsp.airflow.breaths import SMOOTH_HEARTBEAT_SHARE, TRACE_HZ, median
from eupnea.dsp.airflow.turns import TURNS, begin, turned
from eupnea.dsp.jit import State, kernel
from eupnea.dsp.tables import float_fields
from eupnea.signals import Samples, Table

MOTION_FIELDS = ("swings", "moving_s")
"""In each second: the half breaths that ended, and the time spent away from rest."""

MOTION_FRAME = float_fields(*MOTION_FIELDS)

REST_WINDOW_S, REST_HZ = 20, 2
"""Rest is the median of this long, and the range is taken over it too."""

SWING_OF_RANGE, MOST_SWING_OF_BASELINE = 0.33, 0.45
"""A swing needs this share of the recent range, as a ripple on a slow breath is no breath of its
own; but no more than that share of the baseline, so that a sigh hides none after it."""

MOVING_SHARE, SQUARED_MOVING_SHARE = 0.11, 0.06
"""Of the baseline or the range, whichever is larger: more than heartbeats move a trace from rest.
Nasal pressure shows the flanks of a breath much smaller."""

_STATE = np.dtype(
    [(name, "f8") for name in ("least_share", "moving_share", "small_swing_s")]
    + [("turns", TURNS), ("recent", "f8", REST_WINDOW_S * REST_HZ)]
    + [("seconds", "i8"), ("running", "?")]
)


class Motion:
    """Counts swings of at least `least_share` of the baseline, and times the movement.

    Small swings that take under `small_swing_s` are heartbeats.
    """

    def __init__(self, least_share: float, small_swing_s: float, *, squared: bool = False) -> None:
        self._state = np.zeros(1, _STATE)[0]
        self._state["least_share"], self._state["small_swing_s"] = least_share, small_swing_s
        self._state["moving_share"] = SQUARED_MOVING_SHARE if squared else MOVING_SHARE

    def push(self, smooth: Samples, breaths: Table) -> Table:
        """A MOTION_FRAME for each BREATH_FRAME; NaN in a gap, or without a baseline."""
        frames = np.empty(len(breaths), MOTION_FRAME)
        _measure(smooth, breaths, self._state, frames)
        return frames


@kernel
def _measure(smooth: Samples, breaths: State, state: State, frames: State) -> None:
    turns = state.turns
    count = REST_WINDOW_S * REST_HZ
    ordered = np.empty(count)
    for second in range(len(frames)):
        frame, baseline = frames[second], breaths[second].baseline
        values = smooth[second * TRACE_HZ : (second + 1) * TRACE_HZ]
        if math.isnan(values.sum() + baseline):
            frame.swings = frame.moving_s = math.nan
            state.running = False
            continue
        if not state.running:
            begin(turns, values[0], 0.0, 0.0)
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
        reversal = max(reversal, state.least_share * baseline)
        away = state.moving_share * max(spread, baseline)
        frame.swings = frame.moving_s = 0.0
        for i, value in enumerate(values):
            frame.moving_s += (abs(value - rest) > away) / TRACE_HZ
            # The first turn after a gap ends no whole swing.
            if turned(turns, value, state.seconds + i / TRACE_HZ, 0.0, reversal):
                quick = turns.duration_s + turns.earlier_duration_s < 2 * state.small_swing_s
                heartbeat = quick and turns.size < SMOOTH_HEARTBEAT_SHARE * breaths[second].full
                frame.swings += turns.size > reversal and not heartbeat
