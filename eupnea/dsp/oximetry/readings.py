"""Checks an oximeter's numbers: jumps that blood cannot make, and numbers that have frozen."""

import math

import numpy as np
from numpy.typing import NDArray

from eupnea.dsp.jit import State, kernel
from eupnea.signals import Samples

JUMP_POINTS = 9.5
"""From one second to the next. In the scored public nights, true falls stay under 8."""

FALL_POINTS_PER_S = 1.0
"""Allowed on top of that, for the time between two readings."""

LEAST_FIRST_READING = 40.0
"""A probe that is being put on gives a few lower ones."""

BACK_WITHIN_POINTS = 4.0
SETTLED_S, LONGEST_DOUBT_S = 30, 45
"""A low reading is believed this long after its last jump, or after its first."""

_STATE = np.dtype(
    [(name, "f8") for name in ("believed", "last", "last_age_s", "doubt_s", "settled_s")]
)


class GlitchFilter:
    """Withholds SpO2 that fell faster than blood can, for a while and only while breaths go on."""

    def __init__(self, rate_hz: float) -> None:
        self._between_s = max(1 / rate_hz - 1, 0.0)
        self._state = np.zeros(1, _STATE)[0]

    def push(self, spo2: Samples, breathing: NDArray[np.bool_]) -> Samples:
        """One reading a second, with NaN in place of those that are doubted."""
        believed = spo2.copy()
        _doubt(believed, breathing, self._between_s, self._state)
        return believed


@kernel
def _doubt(spo2: Samples, breathing: NDArray[np.bool_], between_s: float, state: State) -> None:
    for second in range(len(spo2)):
        value = spo2[second]
        if math.isnan(value):
            state.last_age_s += 1
            continue
        allowed = JUMP_POINTS + FALL_POINTS_PER_S * (state.last_age_s + between_s)
        first = state.last == 0 or state.last_age_s > SETTLED_S
        jumped = state.last - value > allowed or (first and value < LEAST_FIRST_READING)
        state.last, state.last_age_s = value, 0.0
        state.settled_s = 0 if jumped else state.settled_s + 1
        back = value >= max(state.believed - BACK_WITHIN_POINTS, LEAST_FIRST_READING)
        settled = state.settled_s >= SETTLED_S or state.doubt_s >= LONGEST_DOUBT_S
        if (jumped or state.doubt_s) and breathing[second] and not (back or settled):
            state.doubt_s += 1
            spo2[second] = math.nan
        else:
            state.believed, state.doubt_s = value, 0.0


class Unchanged:
    """Times how long a reading has stayed exactly the same."""

    def __init__(self) -> None:
        self._state = np.array([math.nan, 0.0])

    def push(self, readings: Samples) -> Samples:
        """For one reading a second, the seconds since the last change. Gaps are not counted."""
        unchanged_s = np.empty(len(readings))
        _time_unchanged(readings, self._state, unchanged_s)
        return unchanged_s


@kernel
def _time_unchanged(readings: Samples, state: Samples, unchanged_s: Samples) -> None:
    for second in range(len(readings)):
        if not math.isnan(readings[second]):
            changed = abs(readings[second] - state[0]) > 0
            state[0], state[1] = readings[second], 0.0 if changed else state[1] + 1
        unchanged_s[second] = state[1]
