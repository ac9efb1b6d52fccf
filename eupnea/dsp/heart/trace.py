"""The front end of both beat detectors: the last seconds of a signal, at 100 to 200 Hz at most.

Samples are averaged in whole groups into *points*, which pass through one symmetric and one
antisymmetric filter. Both have linear phase, so every ring is indexed by the same point number
and no time needs a correction for delay.
"""

import math
from numbers import Real

import numpy as np

from eupnea.dsp.jit import State, inner
from eupnea.errors import SignalError
from eupnea.signals import KINDS, MAX_RATE_HZ, Kind, Samples

POINT_RATE_HZ = 100.0
"""Samples are grouped down to no less than this, which still holds all of a QRS."""
RING_POINTS = 1024  # over 5 s
MASK = RING_POINTS - 1
MAX_TAPS = 32
"""More than either filter reaches at 200 points a second, and a power of two for the mask."""
BRIDGED_S = 0.025  # a dropout this short is bridged by the last value
STUCK_S = 2.5  # a value that stays the same for longer is no signal

TRACE = np.dtype(
    [
        ("sample_rate_hz", "f8"),
        ("rate_hz", "f8"),  # of points
        ("group", "i8"),  # samples in a point
        ("reach", "i8"),  # points that the filters see on either side
        ("even_taps", "f8", MAX_TAPS),
        ("odd_taps", "f8", MAX_TAPS),
        ("samples", "i8"),  # taken so far
        ("grouped", "i8"),
        ("group_sum", "f8"),
        ("last_sample", "f8"),
        ("shift", "f8"),  # joins the signal across gaps, which would otherwise leave a step
        ("missing", "i8"),  # samples in a row
        ("repeated", "i8"),
        ("max_missing", "i8"),
        ("max_repeated", "i8"),
        ("resolution", "f8"),  # the smallest step seen between samples
        ("newest", "i8"),  # the last point that has been filtered
        ("valid", "u1", RING_POINTS),  # numba cannot nest an array of booleans
        ("value", "f8", RING_POINTS),
        ("even", "f8", RING_POINTS),
        ("odd", "f8", RING_POINTS),
        ("strength", "f8", RING_POINTS),  # the detector's own: it peaks at each beat
    ],
    align=True,
)


def new_trace(kind: Kind, rate_hz: float, reach_s: float) -> State:
    """An empty trace of an ECG or a PPG. The caller fills in the taps, for `tap_lags_s`."""
    name, min_rate_hz = kind.name, KINDS[kind].least_rate_hz
    if not isinstance(rate_hz, float | Real) or not (min_rate_hz <= rate_hz <= MAX_RATE_HZ):
        raise SignalError(
            f"the {name} rate must be from {min_rate_hz:g} to {MAX_RATE_HZ:g} Hz, not {rate_hz!r}"
        )
    rate_hz = float(rate_hz)
    trace = np.zeros(1, TRACE)[0]
    trace["sample_rate_hz"] = rate_hz
    trace["group"] = max(1, int(rate_hz // POINT_RATE_HZ))
    trace["rate_hz"] = rate_hz / trace["group"]
    trace["reach"] = math.ceil(reach_s * trace["rate_hz"])
    trace["max_missing"] = max(1, round(BRIDGED_S * rate_hz))
    trace["max_repeated"] = round(STUCK_S * rate_hz)
    trace["missing"] = trace["max_missing"] + 1  # the start is the end of a gap
    trace["resolution"] = np.inf
    trace["newest"] = -1 - trace["reach"]
    return trace


def tap_lags_s(trace: State) -> Samples:
    """The distance of each tap from the filters' centre."""
    lags_s: Samples = np.arange(MAX_TAPS) / trace["rate_hz"]
    return lags_s


@inner
def take_sample(trace: State, sample: float) -> bool:
    """Add one sample. True if it completes a point, which is then `trace.newest`."""
    trace.samples += 1
    if math.isfinite(sample):
        step = abs(sample - trace.last_sample)
        if trace.missing > trace.max_missing or trace.repeated > trace.max_repeated:
            trace.shift += trace.last_sample - sample
        elif 0.0 < step < trace.resolution:
            trace.resolution = step
        trace.repeated = trace.repeated + 1 if step == 0.0 else 0
        trace.last_sample = sample
        trace.missing = 0
    else:
        trace.missing += 1
    trace.group_sum += trace.last_sample + trace.shift
    trace.grouped += 1
    if trace.grouped < trace.group:
        return False
    trace.newest += 1
    slot = (trace.newest + trace.reach) & MASK
    trace.value[slot] = trace.group_sum / trace.group
    trace.valid[slot] = trace.missing <= trace.max_missing and trace.repeated <= trace.max_repeated
    trace.group_sum = 0.0
    trace.grouped = 0
    return True


@inner
def filter_newest(trace: State) -> None:
    """Filter the newest point. Only differences enter, so a constant gives exactly zero."""
    point = trace.newest
    twice_centre = 2.0 * trace.value[point & MASK]
    even = odd = 0.0
    for lag in range(1, trace.reach + 1):
        after, before = trace.value[(point + lag) & MASK], trace.value[(point - lag) & MASK]
        even += trace.even_taps[lag & (MAX_TAPS - 1)] * (after + before - twice_centre)
        odd += trace.odd_taps[lag & (MAX_TAPS - 1)] * (after - before)
    trace.even[point & MASK] = even
    trace.odd[point & MASK] = odd


@inner
def points_in(trace: State, duration_s: float) -> int:
    """The number of points nearest to `duration_s`."""
    return int(duration_s * trace.rate_hz + 0.5)


@inner
def time_of(trace: State, point: float) -> float:
    """The time of a fractional point: the middle of the samples that it averages."""
    return float((point * trace.group + 0.5 * (trace.group - 1)) / trace.sample_rate_hz)


@inner
def all_valid(trace: State, first: int, last: int) -> bool:
    """Whether no gap touches the points from `first` to `last`."""
    valid = True
    for point in range(first, last + 1):
        valid &= trace.valid[point & MASK] != 0
    return valid


@inner
def vertex(before: float, centre: float, after: float) -> float:
    """Where the parabola through three points turns, in points from the centre."""
    offset = 0.5 * (before - after) / (before - 2.0 * centre + after)
    return offset if abs(offset) <= 1.0 else 0.0
