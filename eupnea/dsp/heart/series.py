"""The recent values of a beat-by-beat measure, and their statistics over a sliding window."""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from eupnea.dsp.heart.trace import as_samples
from eupnea.dsp.jit import State, inner, kernel
from eupnea.errors import SignalError
from eupnea.signals import Samples

SERIES_LENGTH = 256  # a minute at the highest heart rate
SERIES_MASK = SERIES_LENGTH - 1
ENTROPY_BIN_MS = 20.0

SERIES = np.dtype(
    [("count", "i8"), ("time_s", "f8", SERIES_LENGTH), ("value", "f8", SERIES_LENGTH)]
)


def shannon_entropy(intervals_ms: ArrayLike, bin_ms: float = ENTROPY_BIN_MS) -> float:
    """The Shannon entropy, in bits, of intervals rounded to multiples of `bin_ms`.

    NaN intervals are left out. With fewer than two left, the entropy is NaN.
    """
    if not (isinstance(bin_ms, float | Real) and 0 < bin_ms < math.inf):
        raise SignalError(f"bin_ms must be a finite number above 0, not {bin_ms!r}")
    intervals = as_samples(intervals_ms, "intervals")
    intervals = intervals[np.isfinite(intervals)]
    if len(intervals) < 2:
        return math.nan
    _, counts = np.unique(np.floor(intervals / bin_ms + 0.5), return_counts=True)
    return entropy_of_counts(counts.astype(np.float64))


@kernel
def entropy_of_counts(counts: Samples) -> float:
    """The Shannon entropy of a histogram, in bits."""
    total = entropy = 0.0
    for count in counts:
        total += count
    for count in counts:
        if count > 0.0:
            entropy += count / total * math.log2(total / count)
    return entropy


@inner
def append(series: State, time_s: float, value: float) -> None:
    """Add a value, unless it is unknown."""
    if not math.isnan(value):
        series.time_s[series.count & SERIES_MASK] = time_s
        series.value[series.count & SERIES_MASK] = value
        series.count += 1


@inner
def window_start(series: State, window_s: float, expired_s: float) -> int:
    """The first index within `window_s` of the last value; none if that is before `expired_s`."""
    first: int = series.count
    last_s = series.time_s[(first - 1) & SERIES_MASK]
    if last_s >= expired_s:
        oldest = max(0, first - SERIES_LENGTH)
        while first > oldest and series.time_s[(first - 1) & SERIES_MASK] >= last_s - window_s:
            first -= 1
    return first


@inner
def mean_and_sd(series: State, window_s: float, expired_s: float) -> tuple[float, float]:
    """The mean and standard deviation over a window; NaN for too few values."""
    first = window_start(series, window_s, expired_s)
    count = float(series.count - first)
    total = squares = 0.0
    for index in range(first, series.count):
        total += series.value[index & SERIES_MASK]
    mean = total / count
    for index in range(first, series.count):
        deviation = series.value[index & SERIES_MASK] - mean
        squares += deviation * deviation
    return mean, math.sqrt(squares / (count - 1.0)) if count > 2.0 else math.nan
