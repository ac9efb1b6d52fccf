"""Finds coughs and swallows in quiet breathing, whatever its gain, offset and polarity.

The paper drops them without saying how. Each goes with the whole of its breath, so that what is
left joins at the same phase of breathing.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from eupnea.exams.waveforms import Mask, true_runs
from eupnea.signals import Samples

# Sizes are shares of the usual peak flow.
LARGE = 2.5
SUDDEN = 0.4
SUDDEN_TIMES_USUAL = 4.0
STILL = 0.2
FLOWING = 0.4

SMOOTHING_S = 0.05
STILL_S = 0.6
CUT_SHORT_S = 0.12
LONGER_PAUSE_S = 0.8
LONGEST_SWALLOW_S = 4.0
MARGIN_S = 0.2
LONGEST_REACH_S = 6.0
"""How far from an artefact the start of a breath is looked for."""


@dataclass(frozen=True)
class Dropped:
    """A stretch of breathing that is left out of the exam, and why."""

    onset_s: float
    end_s: float
    cause: str
    """`cough` (or another sudden or large flow), `swallow`, `pause` or `gap`."""


def find_artefacts(flow: Samples, missing: Mask, rate_hz: float) -> list[Dropped]:
    """The stretches to leave out, in order. `flow` must be bridged where it is `missing`."""
    flow, peak = _centred(flow, missing, rate_hz)
    starts_s = breath_starts_s(flow, missing, rate_hz)
    found = [(a, b, "gap") for a, b in true_runs(missing)]
    sudden, margin = _sudden(flow / peak, rate_hz), round(2 * MARGIN_S * rate_hz)
    for a, b in _holds(flow / peak, missing, rate_hz, len(starts_s)):
        found.append((a, b, "swallow" if b - a <= LONGEST_SWALLOW_S * rate_hz else "pause"))
        sudden[max(a - margin, 0) : b + margin] = False  # a swallow's edges are no cough
    found += [(a, b, "cough") for a, b in true_runs(sudden | (np.abs(flow) > LARGE * peak))]
    dropped: list[Dropped] = []
    for a, b, cause in sorted(found):
        onset_s, end_s = max(a / rate_hz - MARGIN_S, 0), b / rate_hz + MARGIN_S
        before = starts_s[(starts_s <= onset_s) & (starts_s > onset_s - LONGEST_REACH_S)]
        after = starts_s[(starts_s >= end_s) & (starts_s < end_s + LONGEST_REACH_S)]
        onset_s = float(max(before, default=onset_s))
        end_s = float(min(after, default=min(end_s, len(flow) / rate_hz)))
        if dropped and onset_s < dropped[-1].end_s:
            last = dropped.pop()
            onset_s, end_s = last.onset_s, max(end_s, last.end_s)
            cause = cause if cause == "cough" and last.cause != "gap" else last.cause
        dropped.append(Dropped(onset_s, end_s, cause))
    return dropped


def breath_starts_s(flow: Samples, missing: Mask, rate_hz: float) -> Samples:
    """Where the flow crosses its middle, in the direction in which it does so most steeply."""
    flow, peak = _centred(flow, missing, rate_hz)
    smooth = ndimage.gaussian_filter1d(flow, 2 * SMOOTHING_S * rate_hz) / peak
    clear = np.flatnonzero(np.abs(smooth) > STILL)
    turns = clear[1:][np.diff(np.sign(smooth[clear])) != 0]
    crossings = np.flatnonzero(np.diff(smooth > 0)) + 1
    at = crossings[np.searchsorted(crossings, turns, side="right") - 1]
    slopes = smooth[at] - smooth[at - 1]
    if len(at) < 2:
        return np.empty(0)
    steeper = np.median(slopes[slopes > 0]) + np.median(slopes[slopes < 0])
    return np.asarray(at[(slopes > 0) == (steeper > 0)] / rate_hz, np.float64)


def _centred(flow: Samples, missing: Mask, rate_hz: float) -> tuple[Samples, float]:
    """The flow about its slowly drifting middle, and its usual peak."""
    tamed = np.clip(flow, *np.percentile(flow[~missing], [3, 97]))
    middle = tamed
    for _ in range(2):
        middle = ndimage.uniform_filter1d(middle, round(30 * rate_hz), mode="reflect")
    flow = flow - middle
    return flow, float(np.percentile(np.abs(flow[~missing]), 95) or np.abs(flow).max())


def _sudden(flow: Samples, rate_hz: float) -> Mask:
    sudden = np.abs(flow - ndimage.gaussian_filter1d(flow, 2 * SMOOTHING_S * rate_hz))
    limit = max(SUDDEN, SUDDEN_TIMES_USUAL * np.percentile(sudden, 95))
    return np.asarray(sudden > limit)


def _holds(flow: Samples, missing: Mask, rate_hz: float, breaths: int) -> list[tuple[int, int]]:
    """Stops that cut a flow short, or outlast this person's own rest between breaths."""
    size = np.abs(ndimage.gaussian_filter1d(flow, SMOOTHING_S * rate_hz))
    stops = [(a, b) for a, b in true_runs((size < STILL) & ~missing) if b - a >= STILL_S * rate_hz]
    lengths = sorted((b - a for a, b in stops), reverse=True)
    usual = lengths[breaths // 4] if len(lengths) > breaths // 4 else STILL_S * rate_hz
    longest = max(1.5 * usual, usual + LONGER_PAUSE_S * rate_hz)
    before = np.array([size[max(a - round(CUT_SHORT_S * rate_hz), 0)] for a, _ in stops])
    # Where most breaths end in a rest, its usual approach is no swallow.
    limit = max(FLOWING, 1.5 * np.median(before) if len(stops) > breaths / 4 else 0)
    return [
        (a, b) for (a, b), was in zip(stops, before, strict=True) if b - a > longest or was > limit
    ]
