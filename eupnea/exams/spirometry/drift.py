"""Where the sensor's zero lies.

The end of a blow is slow but not still, so it is never taken for the zero on its word alone.
"""

import numpy as np

from eupnea.exams.spirometry.blows import LONGEST_BLOW_S, Phase
from eupnea.signals import Samples

STEP_S = 0.25
STEPS_A_REST = 6
REST_RANGE_LPS = 0.04
LARGEST_OFFSET_LPS = 0.6
TRICKLE_LPS = 0.03
"""Healthy lungs still give this much at the end of a blow."""


def rough_zero(flow: Samples, rate_hz: float) -> float:
    """One estimate of the zero for the whole recording, good enough to find the blows by."""
    _, levels = _steady(flow, rate_hz, 3 * REST_RANGE_LPS)
    return float(np.median(levels)) if len(levels) else 0.0


def resting_zero(flow: Samples, rate_hz: float, blows: list[Phase]) -> Samples:
    """The zero at each sample, drawn through the stretches where nobody breathes."""
    middles, levels = _steady(flow, rate_hz, REST_RANGE_LPS)
    resting, half = np.ones(len(middles), bool), STEP_S * STEPS_A_REST * rate_hz / 2
    for blow in blows:
        end = min(blow.before, blow.start + LONGEST_BLOW_S * rate_hz)
        resting &= (middles < blow.start - half) | (middles > end + half)
    if not resting.any():
        return np.zeros(len(flow))
    middles, levels = middles[resting], levels[resting]
    rests = np.split(np.arange(len(middles)), np.flatnonzero(np.diff(middles) > 2 * half) + 1)
    times, zeros = ([each[rest].mean() for rest in rests] for each in (middles, levels))
    return np.asarray(np.interp(np.arange(len(flow)), times, zeros))


def remaining_offset(flow: Samples, rate_hz: float, blow: Phase, refill: Phase | None) -> float:
    """The error of the zero that one blow still shows, in L/s.

    An offset shows twice: the blow does not end at zero flow, and its loop does not close. An
    unfinished blow gives only the first, a half-hearted inspiration only the second. So the smaller
    of the two counts. Without a loop, the end must be level.
    """
    second = round(rate_hz)
    end = min(blow.before - second // 4, blow.start + round(LONGEST_BLOW_S * rate_hz))
    if end - blow.start < 3 * second:
        return 0.0
    earlier, tail = (float(np.median(flow[end - n * second :][:second])) for n in (2, 1))
    if abs(tail) > LARGEST_OFFSET_LPS:
        return 0.0
    unclosed = tail if refill is None else float(np.mean(flow[blow.start : refill.stop]))
    if max(earlier, tail) < -TRICKLE_LPS / 2:  # nobody breathes in while still blowing
        return float(np.clip(unclosed, tail - 2 * TRICKLE_LPS, tail))
    if refill is None:
        return tail if tail > 2.5 * TRICKLE_LPS and earlier - tail < 0.08 * tail else 0.0
    return offset if (offset := min(tail, unclosed)) > TRICKLE_LPS else 0.0


def _steady(flow: Samples, rate_hz: float, range_lps: float) -> tuple[Samples, Samples]:
    """The middle sample and the level of each steady stretch near zero."""
    step = round(STEP_S * rate_hz)
    means = flow[: len(flow) // step * step].reshape(-1, step).mean(axis=1)
    if len(means) < STEPS_A_REST:
        return np.empty(0), np.empty(0)
    windows = np.lib.stride_tricks.sliding_window_view(means, STEPS_A_REST)
    levels = windows.mean(axis=1)
    steady = (np.ptp(windows, axis=1) < range_lps) & (np.abs(levels) < LARGEST_OFFSET_LPS)
    return (np.flatnonzero(steady) + STEPS_A_REST / 2) * step, levels[steady]
