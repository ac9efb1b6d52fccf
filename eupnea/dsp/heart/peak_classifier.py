"""Which peaks of a trace's strength are beats, judged by size, timing and shape.

Each peak is judged once, `LOOKAHEAD_S` after it. That look ahead takes the place of Pan and
Tompkins's search back and learning phase. Every test is a ratio, so gain does not matter.
"""

import math

import numpy as np

from eupnea.dsp.filters import small_median
from eupnea.dsp.heart.trace import MASK, points_in
from eupnea.dsp.jit import State, inner

LOOKAHEAD_S = 1.0
"""Long enough to see the next beat at 60 a minute, which a peak is weighed against."""
REFRACTORY_S = 0.2
"""No heart beats again this soon (Pan and Tompkins): 300 a minute."""
FORGET_S = 3.0  # with no beat for this long, the size of earlier ones no longer counts
REMEMBERED = 7
"""The beats whose strength, interval and shape are kept. Their median shrugs off three odd ones."""
MAX_SHAPE_POINTS = 128
"""Room for the longest shape, a pulse's 0.55 s, at 200 points a second."""
ALIKE = 0.9  # the correlation of two beats of one shape

# The share of the usual strength that a peak needs:
SHARE_DUE = 0.25  # when a beat is due
SHARE_DUE_ALIKE = 0.1  # when it also has a recent beat's shape
SHARE_EARLY = 0.4  # when it is premature
SHARE_BETWEEN = 0.9  # when the rhythm goes on as if it were not there
SHARE_ECHO = 0.55  # of the last beat's, where its T wave or dicrotic wave falls
SHARE_NEIGHBOURS = 0.2  # of the weaker of the last beat and the next peak

EARLY = 0.75  # of the usual interval
BETWEEN = 1.3  # usual intervals from the last beat, within which a stronger peak follows
ECHO_S = 0.42
"""A T wave or a dicrotic wave falls within this long after its beat."""

CLASSIFIER = np.dtype(
    [
        ("shape_before", "i8"),  # points
        ("shape_points", "i8"),
        ("beats", "i8"),  # since the classifier last forgot
        ("last_point", "i8"),
        ("last_strength", "f8"),
        ("usual_strength", "f8"),
        ("usual_interval", "f8"),  # points
        ("strengths", "f8", REMEMBERED),
        ("intervals", "f8", REMEMBERED),
        ("shapes", "f8", (REMEMBERED, MAX_SHAPE_POINTS)),
        ("shape", "f8", MAX_SHAPE_POINTS),  # of the peak being judged: mean 0, length 1
        ("likeness", "f8"),  # its best correlation with a remembered beat
        ("likeness_to_last", "f8"),
    ],
    align=True,
)


def new_classifier(trace: State, shape_before_s: float, shape_after_s: float) -> State:
    """A classifier that compares beats over the given stretch around their peak."""
    classifier = np.zeros(1, CLASSIFIER)[0]
    classifier["shape_before"] = round(shape_before_s * trace["rate_hz"])
    classifier["shape_points"] = round((shape_before_s + shape_after_s) * trace["rate_hz"]) + 1
    return classifier


@inner
def is_peak(trace: State, point: int) -> bool:
    """Whether the strength at `point` is the greatest within the refractory time."""
    strength = trace.strength[point & MASK]
    for lag in range(1, points_in(trace, REFRACTORY_S) + 1):
        if trace.strength[(point - lag) & MASK] >= strength:
            return False
        if trace.strength[(point + lag) & MASK] > strength:
            return False
    return bool(strength > 0.0)


@inner
def is_beat(classifier: State, trace: State, point: int, centre: float) -> bool:
    """Judge the peak at `point`, whose shape is centred on the fractional point `centre`."""
    strength = trace.strength[point & MASK]
    elapsed = point - classifier.last_point
    if elapsed > FORGET_S * trace.rate_hz:
        classifier.beats = 0
    ahead = _strongest(trace, point + points_in(trace, REFRACTORY_S), trace.newest)
    if classifier.beats == 0:
        behind = _strongest(trace, point - points_in(trace, ECHO_S), point)
        classifier.likeness = classifier.likeness_to_last = 0.0
        _take_shape(classifier, trace, centre)
        return bool(strength >= SHARE_EARLY * ahead and strength >= SHARE_ECHO * behind)
    if strength < SHARE_NEIGHBOURS * min(ahead, classifier.last_strength):
        return False
    if elapsed < ECHO_S * trace.rate_hz and strength < SHARE_ECHO * min(
        ahead, classifier.last_strength
    ):
        return False
    _take_shape(classifier, trace, centre)
    _compare_shape(classifier)
    return bool(strength >= _strength_needed(classifier, trace, point))


@inner
def remember_beat(classifier: State, trace: State, point: int) -> None:
    """Learn from the peak that `is_beat` has just passed."""
    slot = classifier.beats % REMEMBERED
    classifier.last_strength = classifier.strengths[slot] = trace.strength[point & MASK]
    for index in range(classifier.shape_points):
        classifier.shapes[slot, index] = classifier.shape[index]
    classifier.usual_interval = math.nan
    intervals = min(classifier.beats, REMEMBERED)
    if intervals > 0:
        classifier.intervals[(classifier.beats - 1) % REMEMBERED] = point - classifier.last_point
        classifier.usual_interval = small_median(classifier.intervals, intervals, True)
    classifier.beats += 1
    strengths = min(classifier.beats, REMEMBERED)
    classifier.usual_strength = small_median(classifier.strengths, strengths, True)
    classifier.last_point = point


@inner
def _strength_needed(classifier: State, trace: State, point: int) -> float:
    strength = trace.strength[point & MASK]
    usual: float = classifier.usual_strength
    if classifier.beats < 2:
        return SHARE_EARLY * usual
    alike = classifier.likeness > ALIKE
    due_by = min(classifier.last_point + int(BETWEEN * classifier.usual_interval), trace.newest)
    rival = _strongest(trace, point + points_in(trace, REFRACTORY_S), due_by)
    if point - classifier.last_point < EARLY * classifier.usual_interval:
        between = rival > SHARE_EARLY * usual and not alike
        return (SHARE_BETWEEN if between else SHARE_EARLY) * usual
    if rival > 2.0 * strength:
        return SHARE_BETWEEN * usual
    return (SHARE_DUE_ALIKE if alike else SHARE_DUE) * usual


@inner
def strongest_point(trace: State, first: int, last: int) -> int:
    """Where the strength is greatest, from `first` to `last`."""
    best, strongest = first, -math.inf
    for point in range(first, last + 1):
        if trace.strength[point & MASK] > strongest:
            best, strongest = point, trace.strength[point & MASK]
    return best


@inner
def _strongest(trace: State, first: int, last: int) -> float:
    strength: float = trace.strength[strongest_point(trace, first, last) & MASK]
    return strength if strength > 0.0 and first <= last else 0.0


@inner
def _take_shape(classifier: State, trace: State, centre: float) -> None:
    whole = math.floor(centre)
    fraction = centre - whole
    total = squares = 0.0
    for index in range(classifier.shape_points):
        point = whole - classifier.shape_before + index
        left, right = trace.odd[point & MASK], trace.odd[(point + 1) & MASK]
        value = left + fraction * (right - left)
        classifier.shape[index] = value
        total += value
        squares += value * value
    mean = total / classifier.shape_points
    scale = 1.0 / math.sqrt(squares - total * mean)
    for index in range(classifier.shape_points):
        classifier.shape[index] = (classifier.shape[index] - mean) * scale


@inner
def _compare_shape(classifier: State) -> None:
    classifier.likeness = -1.0
    for slot in range(min(classifier.beats, REMEMBERED)):
        correlation = 0.0
        for index in range(classifier.shape_points):
            correlation += classifier.shape[index] * classifier.shapes[slot, index]
        if correlation > classifier.likeness:
            classifier.likeness = correlation
        if slot == (classifier.beats - 1) % REMEMBERED:
            classifier.likeness_to_last = correlation
