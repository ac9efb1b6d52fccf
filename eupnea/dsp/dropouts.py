"""Sees a loose contact: a waveform that keeps breaking off, though it is never away for long."""

import math

import numpy as np
from numpy.typing import NDArray

from eupnea.dsp.jit import State, kernel
from eupnea.signals import Samples

MEMORY_S = 5.0
LOOSE_FROM, LOOSE_UNTIL = 0.5, 0.3
"""The share of recent samples that are made up, because a short dropout was bridged."""

_STATE = np.dtype(
    [
        ("seconds", "i8"),
        ("missing", "i8"),
        ("unbroken", "i8"),
        ("bridged_share", "f8"),
        ("heard", "?"),
        ("broken", "?"),
        ("loose", "?"),
    ]
)


class Dropouts:
    """Marks a channel that gives no stretch of `needed_s` between its gaps.

    A dropout of up to `bridged_s` is no gap, as long as most samples still come.
    """

    def __init__(self, rate_hz: float, bridged_s: float, needed_s: float) -> None:
        self._rate_hz = float(rate_hz)
        self._counts = int(bridged_s * rate_hz), int(needed_s * rate_hz)
        self._state = np.zeros(1, _STATE)[0]

    def push(self, seconds: int, samples: Samples) -> NDArray[np.bool_]:
        """For each of the next whole `seconds`, whether the contact is loose."""
        loose = np.empty(seconds, np.bool_)
        _scan(samples, self._rate_hz, *self._counts, self._state, loose)
        return loose


@kernel
def _scan(
    x: Samples, rate_hz: float, bridged: int, needed: int, state: State, loose: NDArray[np.bool_]
) -> None:
    first, begin = math.ceil(state.seconds * rate_hz - 1e-6), 0
    for second in range(len(loose)):
        state.seconds += 1
        stop = math.ceil(state.seconds * rate_hz - 1e-6) - first
        filled = 0
        for i in range(begin, stop):
            if math.isnan(x[i]):
                state.missing += 1
                continue
            if state.missing > bridged and state.heard:
                state.loose |= state.broken
                state.broken, state.unbroken = True, 0
            elif state.heard:
                filled += state.missing
                state.unbroken += state.missing + 1
            state.missing, state.heard = 0, True
            if state.unbroken >= needed:
                state.broken = False
        state.bridged_share += (filled / rate_hz - state.bridged_share) / MEMORY_S
        if state.bridged_share > LOOSE_FROM:
            state.loose = True
        elif state.bridged_share < LOOSE_UNTIL and not state.broken:
            state.loose = False
        loose[second], begin = state.loose, stop
