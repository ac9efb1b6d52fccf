"""R peaks of an ECG, found causally.

After Pan and Tompkins (1985), with these departures. A Gabor pair gives the envelope of the QRS
band in place of their filters, squaring and integration. `peak_classifier` replaces their
thresholds, and `quality_gate` keeps noise from being reported as beats.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eupnea.dsp.arguments import as_samples
from eupnea.dsp.heart.peak_classifier import (
    ALIKE,
    LOOKAHEAD_S,
    REFRACTORY_S,
    is_beat,
    is_peak,
    new_classifier,
    remember_beat,
    strongest_point,
)
from eupnea.dsp.heart.quality_gate import Detector, hold, release
from eupnea.dsp.heart.trace import (
    MASK,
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

QRS_CENTRE_HZ = 14.0
QRS_SIGMA_S = 0.025
"""With `QRS_CENTRE_HZ`, this passes about 8 to 20 Hz, where the QRS outweighs the P and T waves."""
QRS_REACH_S = 0.05  # from the envelope's peak to the R peak, at most
SHAPE_REACH_S = 0.12
"""Beats are compared over this long on either side, which takes in even a wide QRS."""
OTHER_LOBE = 1.5  # how much larger the lobe of unusual sign must be to mark the beat
MORPHOLOGY_GAIN = 0.1
"""The weight of one beat in the running means of `MORPHOLOGY`."""

# A sharp P wave or a pacing spike can be as strong as the QRS that follows it.
LEAD_IN_S = 0.1  # before the QRS, at least
LEAD_IN_SHARE = 0.5  # the weaker of the two, over the stronger
USUAL_LEAD_IN = 0.25  # of recent beats

STEP_SHARE = 0.85  # of its range: a deflection that ends this far from its start is a step
RETURN_S = 0.25  # even a paced complex is over by then
MIN_RESOLUTION_STEPS = 3.5  # a smaller deflection is the converter's last bit

BACKGROUND_S = 0.9
"""The background is measured over this long on either side: just within the look ahead."""
NOISE_CONTRAST = 5.0  # peak over background: noise seldom reaches it
LIKENESS_WEIGHT = 4.0
NOISE_LIKENESS = 0.9
"""Noise seldom repeats a shape this well. Likeness above it, times `LIKENESS_WEIGHT`, is
evidence."""

MORPHOLOGY = np.dtype(
    [
        ("upward", "f8"),  # positive if R peaks point up
        ("lead_in", "f8"),  # the share of beats that have one
    ]
)


def r_peak_detector(rate_hz: float) -> Detector:
    """A streaming detector of R peaks."""
    trace = new_trace(Kind.ECG, rate_hz, reach_s=3 * QRS_SIGMA_S)
    lags_s = tap_lags_s(trace)
    window = np.exp(-0.5 * (lags_s / QRS_SIGMA_S) ** 2)
    phase = 2 * np.pi * QRS_CENTRE_HZ * lags_s
    # The even filter loses its response to a constant, and the odd one that to a slope.
    cosine, sine = np.cos(phase), np.sin(phase)
    cosine -= (2 * window @ cosine - 1) / (2 * window.sum() - 1)
    sine -= lags_s * (window @ (sine * lags_s)) / (window @ lags_s**2)
    trace["even_taps"], trace["odd_taps"] = window * cosine, window * sine
    classifier = new_classifier(trace, SHAPE_REACH_S, SHAPE_REACH_S)
    return Detector(_scan, trace, classifier, np.zeros(1, MORPHOLOGY)[0])


def detect_r_peaks(x: ArrayLike, rate_hz: float) -> NDArray[np.int64]:
    """The sample index of each R peak in an ECG. Flat or noisy stretches give none.

    Args:
        x: The ECG, of any gain, offset and polarity. NaN marks an invalid sample.
        rate_hz: Its sample rate, from 50 Hz.
    """
    detector = r_peak_detector(rate_hz)
    samples = as_samples(x, "ECG")
    peaks = np.concatenate([detector.push(samples), detector.finish()])
    indices: NDArray[np.int64] = np.rint(peaks["time_s"] * detector.rate_hz).astype(np.int64)
    return indices.clip(0, len(samples) - 1)


@kernel
def _scan(
    samples: Samples,
    rows: Table,
    quality_gate: State,
    trace: State,
    classifier: State,
    morphology: State,
) -> None:
    quality_gate.released = 0
    lookahead = points_in(trace, LOOKAHEAD_S)
    for sample in samples:
        if not take_sample(trace, sample):
            continue
        filter_newest(trace)
        slot = trace.newest & MASK
        even, odd = trace.even[slot], trace.odd[slot]
        trace.strength[slot] = math.sqrt(even * even + odd * odd)
        point = trace.newest - lookahead
        if not trace.valid[point & MASK]:
            quality_gate.last_gap_s = time_of(trace, float(point))
        elif is_peak(trace, point):
            qrs, has_lead_in = _past_lead_in(trace, point, morphology.lead_in)
            centre, upward = _locate(trace, qrs, morphology.upward)
            if is_beat(classifier, trace, point, centre) and _is_deflection(trace, point):
                remember_beat(classifier, trace, point)
                morphology.upward += MORPHOLOGY_GAIN * (upward - morphology.upward)
                morphology.lead_in += MORPHOLOGY_GAIN * (has_lead_in - morphology.lead_in)
                evidence = _evidence(trace, classifier, point)
                like_last = classifier.likeness_to_last > ALIKE
                hold(quality_gate, time_of(trace, centre), evidence, like_last)
                release(quality_gate, trace, evidence, rows)


@inner
def _past_lead_in(trace: State, point: int, usual: float) -> tuple[int, bool]:
    """The QRS that belongs to the peak at `point`, and whether a wave of like size leads into it.

    Where that is usual, the mark stays on the later wave even if the earlier one is stronger.
    """
    near, far = points_in(trace, LEAD_IN_S), points_in(trace, REFRACTORY_S)
    before = strongest_point(trace, point - far, point - near)
    after = strongest_point(trace, point + near, point + 2 * far)
    least = LEAD_IN_SHARE * trace.strength[point & MASK]
    if usual > USUAL_LEAD_IN and near < after - point <= far:
        later = trace.strength[after & MASK]
        if later > least and later > trace.strength[before & MASK]:
            return after, True
    return point, bool(before < point - near and trace.strength[before & MASK] > least)


@inner
def _locate(trace: State, point: int, vote: float) -> tuple[float, float]:
    """The fractional point of the R peak, and how far it points up, from -1 to 1.

    Keeping to the usual sign stops the mark from hopping between an R and an S of like size.
    """
    reach = points_in(trace, QRS_REACH_S)
    top = bottom = point
    for other in range(point - reach, point + reach + 1):
        if trace.even[other & MASK] > trace.even[top & MASK]:
            top = other
        if trace.even[other & MASK] < trace.even[bottom & MASK]:
            bottom = other
    up, down = abs(trace.even[top & MASK]), abs(trace.even[bottom & MASK])
    bias = OTHER_LOBE if vote > 0.0 else 1.0 / OTHER_LOBE if vote < 0.0 else 1.0
    at = top if bias * up > down else bottom
    even = trace.even
    offset = vertex(even[(at - 1) & MASK], even[at & MASK], even[(at + 1) & MASK])
    return at + offset, (up - down) / (up + down) if up + down > 0.0 else 0.0


@inner
def _is_deflection(trace: State, point: int) -> bool:
    """Whether the signal leaves its baseline and returns, with no gap at the peak."""
    near, far = points_in(trace, SHAPE_REACH_S), points_in(trace, RETURN_S)
    lowest, highest = _extremes(trace, point - near, point + near)
    low_before, high_before = _extremes(trace, point - far, point - near)
    low_after, high_after = _extremes(trace, point + near, point + far)
    return bool(
        max(low_after - high_before, low_before - high_after) < STEP_SHARE * (highest - lowest)
        and highest - lowest > MIN_RESOLUTION_STEPS * trace.resolution
        and all_valid(trace, point - 3, point + 3)
    )


@inner
def _extremes(trace: State, first: int, last: int) -> tuple[float, float]:
    lowest, highest = math.inf, -math.inf
    for point in range(first, last + 1):
        lowest = min(lowest, trace.value[point & MASK])
        highest = max(highest, trace.value[point & MASK])
    return lowest, highest


@inner
def _evidence(trace: State, classifier: State, point: int) -> float:
    """Positive if the beat stands out of its background, or repeats a shape, as noise does not."""
    span = points_in(trace, BACKGROUND_S)
    background = max(
        _background(trace, point - span, point), _background(trace, point, point + span)
    )
    contrast = trace.strength[point & MASK] / background
    likeness = max(classifier.likeness - NOISE_LIKENESS, -0.1) if classifier.beats > 1 else 0.0
    return float(math.log(contrast / NOISE_CONTRAST) * 1.5 + LIKENESS_WEIGHT * likeness)


@inner
def _background(trace: State, first: int, last: int) -> float:
    """The mean of the strengths that are below their mean: the level between beats."""
    limit = math.inf
    for _ in range(2):
        total = count = 0.0
        for point in range(first, last):
            if trace.valid[point & MASK] and trace.strength[point & MASK] <= limit:
                total += trace.strength[point & MASK]
                count += 1.0
        limit = total / max(count, 1.0)
    return limit
