"""Pulses of a photoplethysmogram (PPG), found causally and without an ECG.

Each steepest upstroke that `peak_classifier` and `quality_gate` accept is followed back to its foot
and on to its peak. Barbosa (2009) searches from each R peak instead, which fails when the PPG is
delayed.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from eupnea.dsp.arguments import as_samples
from eupnea.dsp.heart.peak_classifier import (
    ALIKE,
    LOOKAHEAD_S,
    is_beat,
    is_peak,
    new_classifier,
    remember_beat,
)
from eupnea.dsp.heart.quality_gate import Detector, hold, release, shut
from eupnea.dsp.heart.trace import (
    MASK,
    RING_POINTS,
    all_valid,
    filter_newest,
    new_trace,
    points_in,
    take_sample,
    tap_lags_s,
    time_of,
    vertex,
)
from eupnea.dsp.jit import State, inner, kernel
from eupnea.signals import Kind, Samples, Table

SMOOTH_SIGMA_S = 0.016
SLOPE_SIGMA_S = 0.03
"""The width of the Gaussian that gives the slope. It is wider than the one that smooths the signal
(`SMOOTH_SIGMA_S`), as a slope magnifies noise."""
SHAPE_BEFORE_S = 0.2
SHAPE_AFTER_S = 0.35
"""Pulses are compared from `SHAPE_BEFORE_S` before their steepest point to this long after."""
MAX_HALF_RISE_S = 0.35  # from the steepest point to the foot, or to the peak
MIN_RESOLUTION_STEPS = 2.5  # a smaller pulse is the converter's last bit

NOISE_LIKENESS = 0.9  # noise seldom repeats a shape this well
LIKENESS_WEIGHT = 4.0
"""A perfect likeness is then evidence of 0.4, so three such pulses open the quality gate."""
NOISE_ROUGHNESS = 0.1  # what smoothing removes, over the amplitude
WORST_EVIDENCE = -0.4
"""One bad pulse undoes no more than one perfect pulse has earned."""

POLARITY_WINDOW_S = 2.5
POLARITY_STEP_S = 0.5
"""Polarity is reviewed this often, over `POLARITY_WINDOW_S`: a whole pulse at 24 a minute."""
POLARITY_GAIN = 0.05
"""The weight of one review while pulses are trusted, so that an artefact does not turn them
over."""
INVERTED_BELOW = -0.15  # (rise - fall) / (rise + fall), of the steepest slopes

POLARITY = np.dtype([("sign", "f8"), ("vote", "f8"), ("next_point", "i8")])


def pulse_detector(rate_hz: float) -> Detector:
    """A streaming detector of pulses."""
    trace = new_trace(Kind.PPG, rate_hz, reach_s=3 * SLOPE_SIGMA_S)
    lags_s = tap_lags_s(trace)
    smooth = np.exp(-0.5 * (lags_s / SMOOTH_SIGMA_S) ** 2)
    trace["even_taps"] = smooth / (2 * smooth.sum() - 1)  # value + even is the smoothed signal
    trace["odd_taps"] = lags_s * np.exp(-0.5 * (lags_s / SLOPE_SIGMA_S) ** 2)
    polarity = np.zeros(1, POLARITY)[0]
    polarity["sign"] = 1.0
    return Detector(_scan, trace, new_classifier(trace, SHAPE_BEFORE_S, SHAPE_AFTER_S), polarity)


def detect_pulses(x: ArrayLike, rate_hz: float) -> Table:
    """One row for each pulse in a PPG.

    The fields are `time_s` (where the pulse has risen by half), `foot_s`, `peak_s`, `amplitude`,
    `interval_ms` (NaN after a gap) and `decided_s`. A PPG that dips on each beat is turned over.

    Args:
        x: The PPG, of any gain and offset. NaN marks an invalid sample.
        rate_hz: Its sample rate, from 20 Hz.
    """
    detector = pulse_detector(rate_hz)
    return np.concatenate([detector.push(as_samples(x, "PPG")), detector.finish()])


@kernel
def _scan(
    samples: Samples,
    rows: Table,
    quality_gate: State,
    trace: State,
    classifier: State,
    polarity: State,
) -> None:
    quality_gate.released = 0
    lookahead = points_in(trace, LOOKAHEAD_S)
    for sample in samples:
        if not take_sample(trace, sample):
            continue
        filter_newest(trace)
        trace.strength[trace.newest & MASK] = polarity.sign * trace.odd[trace.newest & MASK]
        if trace.newest >= polarity.next_point and _turns_over(polarity, trace, quality_gate.open):
            classifier.beats = 0
            shut(quality_gate)
        point = trace.newest - lookahead
        if not trace.valid[point & MASK]:
            quality_gate.last_gap_s = time_of(trace, float(point))
        elif is_peak(trace, point):
            _judge(trace, classifier, quality_gate, polarity.sign, point, rows)


@inner
def _judge(
    trace: State, classifier: State, quality_gate: State, sign: float, point: int, rows: Table
) -> None:
    slope = trace.odd
    centre = point + vertex(
        slope[(point - 1) & MASK], slope[point & MASK], slope[(point + 1) & MASK]
    )
    if not is_beat(classifier, trace, point, centre):
        return
    reach = points_in(trace, MAX_HALF_RISE_S)
    foot, foot_offset, low = _turning_point(trace, -sign, point, point - reach)
    peak, peak_offset, high = _turning_point(trace, sign, point, point + reach)
    amplitude = sign * (high - low)
    if amplitude <= MIN_RESOLUTION_STEPS * trace.resolution or not all_valid(trace, foot, peak + 1):
        return
    remember_beat(classifier, trace, point)
    evidence = _evidence(trace, classifier, point, amplitude)
    half_s = time_of(trace, _crossing(trace, foot, peak, 0.5 * (low + high)))
    row = hold(quality_gate, half_s, evidence, classifier.likeness_to_last > ALIKE)
    row.foot_s = time_of(trace, foot + foot_offset)
    row.peak_s = time_of(trace, peak + peak_offset)
    row.amplitude = amplitude
    release(quality_gate, trace, evidence, rows)


@inner
def _smoothed(trace: State, point: int) -> float:
    return float(trace.value[point & MASK] + trace.even[point & MASK])


@inner
def _turning_point(trace: State, sign: float, start: int, limit: int) -> tuple[int, float, float]:
    """Follow an upstroke towards `limit`: its last point, the offset of the turn, and its value."""
    step = 1 if limit > start else -1
    point = best = start
    # The slope, being smoother, says where to stop; the signal says where it turns.
    while point != limit and trace.strength[point & MASK] > 0.0:
        point += step
        if sign * (_smoothed(trace, point) - _smoothed(trace, best)) > 0.0:
            best = point
    before, value = _smoothed(trace, best - 1), _smoothed(trace, best)
    after = _smoothed(trace, best + 1)
    offset = vertex(before, value, after)
    return best, offset, value - 0.25 * (before - after) * offset


@inner
def _crossing(trace: State, foot: int, peak: int, level: float) -> float:
    """The fractional point at which the upstroke passes `level`."""
    for point in range(foot, peak):
        left, right = _smoothed(trace, point) - level, _smoothed(trace, point + 1) - level
        if (left < 0.0) != (right < 0.0):
            return point + left / (left - right)
    return 0.5 * (foot + peak)


@inner
def _evidence(trace: State, classifier: State, point: int, amplitude: float) -> float:
    """Positive if the pulse is smooth and repeats a shape, as noise does not."""
    squares = 0.0
    for index in range(classifier.shape_points):
        removed = trace.even[(point - classifier.shape_before + index) & MASK]
        squares += removed * removed
    if math.sqrt(squares / classifier.shape_points) > NOISE_ROUGHNESS * amplitude:
        return WORST_EVIDENCE
    return float(max(LIKENESS_WEIGHT * (classifier.likeness - NOISE_LIKENESS), WORST_EVIDENCE))


@inner
def _turns_over(polarity: State, trace: State, trusted: bool) -> bool:
    """Review the polarity, and say if it changed: a pulse rises faster than it falls."""
    polarity.next_point = trace.newest + points_in(trace, POLARITY_STEP_S)
    rise = fall = 0.0
    for point in range(trace.newest - points_in(trace, POLARITY_WINDOW_S), trace.newest + 1):
        rise = max(rise, trace.odd[point & MASK])
        fall = max(fall, -trace.odd[point & MASK])
    if rise == 0.0 or fall == 0.0:
        return False
    gain = POLARITY_GAIN if trusted else 1.0
    polarity.vote += gain * ((rise - fall) / (rise + fall) - polarity.vote)
    inverted = polarity.vote < (INVERTED_BELOW if polarity.sign > 0.0 else 0.0)
    if inverted == (polarity.sign < 0.0):
        return False
    polarity.sign = -polarity.sign
    for slot in range(RING_POINTS):
        trace.strength[slot] = -trace.strength[slot]
    return True
