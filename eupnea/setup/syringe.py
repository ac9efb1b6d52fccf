"""A flow sensor's zero and gain, from a rest and then strokes of a calibration syringe."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d, uniform_filter1d

from eupnea.errors import SignalError
from eupnea.signals import Samples

REST_S = 1.5
SMOOTHING_S = 0.04
MARGIN_S = 0.15
"""A stroke starts and ends too gently to be seen, so this much on each side is counted too."""

HESITATION_S = 0.4
SHORTEST_STROKE_S = 0.3
TOLERANCE = 0.03
"""What the ATS/ERS standard of 2019 allows a spirometer on a 3 L syringe."""

FEWEST_STROKES = 3
CLIPPED_SHARE = 0.2


@dataclass(frozen=True)
class Stroke:
    """One stroke of the syringe, in the signal's units: `area` is litres if that was L/s."""

    onset_s: float
    duration_s: float
    area: float
    peak: float
    refused: str | None = None


@dataclass(frozen=True)
class SyringeFit:
    """The fit `flow_lps = (signal - offset) x scale`. With `refused`, there is no scale."""

    offset: float
    strokes: list[Stroke]
    scale: float | None = None
    spread: float | None = None
    """From the smallest good stroke to the largest, as a share of their mean."""
    refused: str | None = None


def fit_syringe(signal: Samples, rate_hz: float, syringe_l: float = 3.0) -> SyringeFit:
    """Find the offset, and the scale that makes the good strokes `syringe_l` on average."""
    offset, strokes = find_strokes(signal, rate_hz)
    strokes = _refuse_odd_ones(strokes)
    areas = np.array([stroke.area for stroke in strokes if not stroke.refused])
    if refused := _fault(areas, len(strokes)):
        return SyringeFit(offset, strokes, refused=refused)
    # The two directions count equally, so that an error of the zero cancels.
    mean = float(np.mean([side.mean() for side in _sides(areas)]))
    return SyringeFit(offset, strokes, syringe_l / mean, float(np.ptp(np.abs(areas))) / mean)


def find_strokes(signal: Samples, rate_hz: float) -> tuple[float, list[Stroke]]:
    """The level of the first rest, and the strokes after it."""
    valid = np.isfinite(signal)
    if valid.sum() < max(REST_S * rate_hz, 10):
        raise SignalError(f"the flow signal has under {REST_S:g} s of valid samples")
    filled = np.interp(np.arange(len(signal)), np.flatnonzero(valid), signal[valid])
    width = max(round(SMOOTHING_S * rate_hz), 1)
    # One garbled sample must not pass for a stroke, or add to one.
    despiked = median_filter(filled, 3, mode="mirror")
    smooth = uniform_filter1d(despiked, width)
    rest = _first_rest(smooth, valid, rate_hz)
    offset = float(despiked[rest].mean())
    smooth -= offset
    floor = max(5 * smooth[rest].std(), 0.01 * np.abs(smooth).max())
    runs = _runs(np.sign(smooth) * (np.abs(smooth) > floor), rest.stop, HESITATION_S * rate_hz)

    strokes, margin = [], round(MARGIN_S * rate_hz)
    for index, (start, stop) in enumerate(runs):
        earliest = (runs[index - 1][1] + start) // 2 if index else 0
        latest = (stop + runs[index + 1][0]) // 2 if index + 1 < len(runs) else len(signal)
        span = slice(max(start - margin, earliest), min(stop + margin, latest))
        flow = despiked[start:stop] - offset
        refused = None
        if stop == len(signal):
            refused = "the signal ends before it does"
        elif (~valid[span]).sum() > max(0.02 * rate_hz, 1):
            refused = "samples are missing from it"
        elif stop - start < SHORTEST_STROKE_S * rate_hz:
            refused = "it is too fast: take at least half a second"
        elif np.mean(np.abs(flow) == np.abs(flow).max()) > CLIPPED_SHARE:
            refused = "its top is cut off at the sensor's limit: go more slowly"
        area = float(np.sum(despiked[span] - offset)) / rate_hz
        peak = float(np.abs(smooth[start:stop]).max())
        strokes.append(Stroke(start / rate_hz, (stop - start) / rate_hz, area, peak, refused))
    bump = 0.1 * max((abs(stroke.area) for stroke in strokes), default=0.0)
    return offset, [stroke for stroke in strokes if abs(stroke.area) > bump]


def _first_rest(smooth: Samples, valid: np.ndarray, rate_hz: float) -> slice:
    size = max(round(REST_S * rate_hz), 2)
    whole = slice(size // 2, len(smooth) - (size - 1) // 2)
    swing = (maximum_filter1d(smooth, size) - minimum_filter1d(smooth, size))[whole]
    heard = uniform_filter1d(valid.astype(float), size)[whole] > 0.9
    still = heard & (swing < 0.03 * np.ptp(smooth))
    if not still.any():
        raise SignalError(
            "found no rest followed by strokes: keep the air still for 3 s, then work the syringe"
        )
    # Beside a fast stroke, the start of a slow one looks still too. Keep only the stillest part.
    rough = _first_run(still)
    rest = _first_run(swing[rough] <= 1.5 * swing[rough].min())
    return slice(rough.start + rest.start + size // 6, rough.start + rest.stop + size * 5 // 6)


def _first_run(mask: np.ndarray) -> slice:
    start = int(np.argmax(mask))
    return slice(start, start + int(np.argmin(np.append(mask[start:], False))))


def _runs(direction: Samples, first: int, longest_pause: float) -> list[tuple[int, int]]:
    """Where air moves one way, from sample `first` on."""
    edges = np.flatnonzero(np.diff(direction, prepend=0, append=0)).tolist()
    runs: list[tuple[int, int]] = []
    for start, stop in pairwise(edges):
        if not direction[start] or stop <= first:
            continue
        same_way = runs and direction[runs[-1][0]] == direction[start]
        if same_way and start - runs[-1][1] < longest_pause:
            start = runs.pop()[0]
        runs.append((start, stop))
    return runs


def _refuse_odd_ones(strokes: list[Stroke]) -> list[Stroke]:
    areas = np.array([stroke.area for stroke in strokes if not stroke.refused])

    def judged(stroke: Stroke) -> Stroke:
        if stroke.refused:
            return stroke
        same_way = areas[areas * stroke.area > 0]
        peers = np.sort(np.abs(same_way if len(same_way) >= FEWEST_STROKES else areas))
        # The upper of two middle ones, since a poor stroke is nearly always a short one.
        error = abs(stroke.area) / peers[len(peers) // 2] - 1
        if error < -TOLERANCE:
            return replace(stroke, refused=f"{-error:.0%} short: move the plunger from end to end")
        if error > TOLERANCE:
            return replace(stroke, refused=f"{error:.0%} larger than the others")
        return stroke

    return [judged(stroke) for stroke in strokes]


def _sides(areas: Samples) -> list[Samples]:
    return [side for side in (areas[areas > 0], -areas[areas < 0]) if len(side)]


def _fault(areas: Samples, count: int) -> str | None:
    if len(areas) < count * 0.6:
        return (
            f"only {len(areas)} of {count} strokes are good. If all were full and even, look for a "
            "leak, or a sensor whose signal is not proportional to flow"
        )
    if len(areas) < FEWEST_STROKES:
        return f"it takes at least {FEWEST_STROKES} good strokes, and there are {len(areas)}"
    means = [side.mean() for side in _sides(areas)]
    if (difference := np.ptp(means) / np.mean(means)) > 2 * TOLERANCE:
        return (
            f"strokes in and out differ by {difference:.0%}, so no one gain fits both. Look for a "
            "leak, or a draught during the rest"
        )
    return None
