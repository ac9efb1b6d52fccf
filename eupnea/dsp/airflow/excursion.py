"""How far airflow has moved lately, as a share of the baseline breath.

Windows are shares of the span: the shortest pause that counts as an apnea. That is 10 s for an
adult and two breaths for a child, so one classifier serves both.
"""

import math

import numpy as np

from eupnea.dsp.airflow.breaths import TRACE_HZ
from eupnea.dsp.jit import State, inner, kernel
from eupnea.signals import Samples

HISTORY_S = 30
"""The trace that is kept, and so the most that `quiet_s` and `still_s` can show."""
QUIET_SHARE = 0.25
"""`quiet_s` is how long the whole range of the flow has stayed under this share of the baseline."""
STILL_SHARE = 0.12
"""`still_s` is the same for its change within any one second, in which drift hardly shows."""
ROOT_KNEE = 0.1
"""Below this share of the baseline the root turns linear, so that it does not magnify noise."""

EXCURSION_FIELDS = (
    "amplitude",
    "amplitude_now",
    "excursion_60",
    "excursion_80",
    "steepest_80",
    "travel_80",
    "ripple_80",
    "ripple_90",
    "ripple_95",
    "travel",
    "energy",
    "quiet_s",
    "still_s",
)


@kernel
def flow_share(share: float, squared: bool) -> float:
    """A share of the baseline, as flow. Nasal pressure goes with flow squared.

    Taking the root of an excursion, not of the samples, needs no zero and so ignores offset.
    """
    return share * math.sqrt((1 + ROOT_KNEE) / (share + ROOT_KNEE)) if squared else share


def signal_share(share: float, squared: bool) -> float:
    """The inverse of `flow_share`."""
    half = share**2 / (1 + ROOT_KNEE) / 2
    return half + math.sqrt(half**2 + 2 * half * ROOT_KNEE) if squared else share


@kernel
def measure_excursions(
    smooth: Samples, trace: Samples, squared: bool, quiet: float, still: float, frames: State
) -> None:
    """Fill EXCURSION_FIELDS of `frames`. The traces begin HISTORY_S before the first frame's."""
    for row in range(len(frames)):
        frame = frames[row]
        end = (HISTORY_S + row + 1) * TRACE_HZ
        baseline, span = frame.baseline, frame.apnea_span_s * TRACE_HZ
        frame.baseline_share = flow_share(frame.baseline_share, squared)
        if math.isnan(baseline) or math.isnan(smooth[end - 1]):
            continue
        breath = min(max(frame.usual_breath_s, 1.5), 10.0) * TRACE_HZ
        lag = int(0.1 * span)
        frame.amplitude = flow_share(_range(smooth, end, 1.1 * breath) / baseline, squared)
        frame.amplitude_now = flow_share(_range(smooth, end, 0.2 * span) / baseline, squared)
        frame.excursion_60 = flow_share(_range(smooth, end, 0.6 * span) / baseline, squared)
        frame.excursion_80 = flow_share(_range(smooth, end, 0.8 * span) / baseline, squared)
        frame.energy = flow_share(_range(trace, end, 0.8 * span) / baseline, squared) ** 2
        steepest, mean = _changes(smooth, end, 0.8 * span, lag)
        frame.steepest_80 = flow_share(steepest / baseline, squared)
        frame.travel_80 = flow_share(mean / baseline, squared)
        brief = int(max(0.2 * span, 0.4 * breath))  # long enough to show a slow breath whole
        ripples = _ripples(smooth, end, brief, int(span) - brief + TRACE_HZ)
        frame.ripple_80 = flow_share(_calmest(ripples, 0.8 * span - brief) / baseline, squared)
        frame.ripple_90 = flow_share(_calmest(ripples, 0.9 * span - brief) / baseline, squared)
        frame.ripple_95 = flow_share(_calmest(ripples, 0.95 * span - brief) / baseline, squared)
        step = _changes(smooth, end, TRACE_HZ + 1, 1)[1]
        frame.travel = flow_share(step * breath / (2 * baseline), squared)
        frame.quiet_s = _time_within_s(smooth, end, quiet * baseline)
        frame.still_s = _time_still_s(smooth, end, still * baseline)


@kernel
def _range(trace: Samples, end: int, length: float) -> float:
    low = high = trace[end - 1]
    for i in range(end - int(length), end):
        if math.isnan(trace[i]):
            return math.nan
        low, high = min(low, trace[i]), max(high, trace[i])
    return float(high - low)


@kernel
def _changes(trace: Samples, end: int, length: float, lag: int) -> tuple[float, float]:
    """The largest and the mean change over `lag` samples. Slow drift hardly shows in these."""
    largest = total = 0.0
    first = end - int(length) + lag
    for i in range(first, end):
        change = abs(trace[i] - trace[i - lag])
        largest, total = max(largest, change), total + change
    return (math.nan if math.isnan(total) else largest), total / (end - first)


@kernel
def _ripples(trace: Samples, end: int, length: int, count: int) -> Samples:
    """The range within each of `count` sliding windows, newest first; infinite if unknown."""
    ups, downs = np.empty(count + length - 1), np.empty(count + length - 1)
    for age in range(len(ups)):
        value = trace[end - 1 - age]
        ups[age], downs[age] = (math.inf, math.inf) if math.isnan(value) else (value, -value)
    _slide_maximum(ups, length)
    _slide_maximum(downs, length)
    for age in range(count):
        ups[age] += downs[age]
    return ups[:count]


@kernel
def _calmest(ripples: Samples, length: float) -> float:
    """The largest of `length` ripples, in the calmest such stretch that ends in the last second.

    So a pause is measured alike wherever it falls between two frames.
    """
    largest = ripples[: int(length) + TRACE_HZ - 1].copy()
    _slide_maximum(largest, int(length))
    calmest = math.inf
    for first in range(TRACE_HZ):
        calmest = min(calmest, largest[first])
    return calmest if calmest < math.inf else math.nan


@inner
def _slide_maximum(values: Samples, length: int) -> None:
    """Make each value the largest of the `length` that it begins. Each pass doubles the reach."""
    reach = 1
    while reach < length:
        step = min(reach, length - reach)
        for i in range(len(values) - step):
            here, ahead = values[i], values[np.uint64(i + step)]
            values[i] = ahead if ahead > here else here
        reach += step


@kernel
def _time_within_s(trace: Samples, end: int, limit: float) -> float:
    low = high = trace[end - 1]
    for age in range(HISTORY_S * TRACE_HZ):
        value = trace[end - 1 - age]
        low, high = min(low, value), max(high, value)
        if math.isnan(value) or high - low > limit:
            return age / TRACE_HZ
    return float(HISTORY_S)


@kernel
def _time_still_s(trace: Samples, end: int, limit: float) -> float:
    """How long the trace has changed by less than `limit` in any one second."""
    for age in range(HISTORY_S * TRACE_HZ):
        if not abs(trace[end - 1 - age] - trace[end - 1 - age - TRACE_HZ]) <= limit:
            return age / TRACE_HZ
    return float(HISTORY_S)
