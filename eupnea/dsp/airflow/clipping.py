"""Sees a waveform that is cut off at both ends of its sensor's range."""

import math

import numpy as np

from eupnea.dsp.jit import kernel
from eupnea.signals import Samples

WINDOW_S = 10
"""Long enough to hold a whole breath at 6 a minute, and so both of its ends."""
LEAST_RUN = 3
"""So many equal samples in a row are held. Two can lie either side of a crest."""


class Clipping:
    """Measures how much of the time a waveform is held at both its top and its bottom.

    One end alone does not count: a one-sided sensor rests there between breaths.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = float(rate_hz)
        self._seconds = 0
        self._ends = np.zeros((WINDOW_S, 2, 2))
        """For each recent second, and its top and bottom: the value, and the samples held there."""

    def push(self, seconds: int, samples: Samples) -> Samples:
        """For each second, the lesser of the shares of the last ten spent at the top and bottom."""
        shares = np.empty(seconds)
        _measure(samples, self._rate_hz, self._seconds, self._ends, shares)
        self._seconds += seconds
        return shares


@kernel
def _measure(x: Samples, rate_hz: float, start_s: int, ends: Samples, shares: Samples) -> None:
    first, begin = math.ceil(start_s * rate_hz - 1e-6), 0
    for second in range(len(shares)):
        stop = math.ceil((start_s + second + 1) * rate_hz - 1e-6) - first
        shares[second] = 1.0
        for side in range(2):
            sign, end, held, run = 1.0 - 2 * side, -math.inf, 0, 0
            for i in range(begin, stop):
                if sign * x[i] > end:
                    end, held, run = sign * x[i], 0, 0
                run = run + 1 if sign * x[i] == end else 0
                held += run >= LEAST_RUN
            slot = (start_s + second) % WINDOW_S
            ends[slot, side, 0], ends[slot, side, 1] = end, held
            end, total = -math.inf, 0.0
            for slot in range(min(start_s + second + 1, WINDOW_S)):
                if ends[slot, side, 0] > end:
                    end, total = ends[slot, side, 0], 0.0
                if ends[slot, side, 0] == end:
                    total += ends[slot, side, 1]
            shares[second] = min(shares[second], total / (WINDOW_S * rate_hz))
        begin = stop
