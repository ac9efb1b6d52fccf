"""Fractal dimension by the critical exponent of the spectral moments (Custódio 1999, 3 and 8.11).

With I(a) the integral of P(u) u^a over the band, D = 2 - a/2 at the exponent `a` where ln I bends.
A spectrum that is no power law can give a D outside 1 to 2. Departures from the thesis:

- Its two lines are fitted over [-4, -4/3] and [4/3, 4], which pulls their crossing towards 0. Here
  the same ranges are centred on the crossing itself.
- The band leaves out the lowest bins, which the taper blurs, and by default all above a tenth of
  the rate, where aliasing flattens a rough signal's spectrum.
- Both estimators use a Hann taper: Hamming's leakage hides any spectrum steeper than 1/f².
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from eupnea.dsp.arguments import as_samples, positive, rising_pair, whole_number, windows
from eupnea.dsp.tables import float_fields, unknown_rows
from eupnea.errors import SignalError
from eupnea.signals import Samples, Table

Method = Literal["curvature", "two_lines"]
Band = tuple[float, float] | None

FRACTAL = float_fields("curvature", "two_lines", "second")
"""D by each estimator, and the D of a second local maximum of the curvature, if there is one."""

LOWEST_BIN = 3
FEWEST_BINS = 4
DEFAULT_TOP = 0.1
"""Of the sample rate."""

_STEP = 1 / 6
_EXPONENTS = np.arange(-72, 109) * _STEP
_LINE_REACH = np.arange(8, 25) * _STEP
_LINE_FIT = np.linalg.pinv(np.vander(_LINE_REACH, 2))
_ROWS_AT_ONCE = 1024


@dataclass(frozen=True)
class FractalSummary:
    """The fractal dimension of a signal, summed up over the windows that have one."""

    mean: float
    spread: float
    """The standard deviation."""
    second: float
    """The mean of the second dimension, where there is one."""
    second_share: float


def fractal_dimension(
    x: ArrayLike,
    method: Method = "curvature",
    *,
    window: int = 1024,
    rate_hz: float = 1.0,
    band_hz: Band = None,
) -> float:
    """The fractal dimension D, from the mean spectrum of half-overlapping windows.

    NaN if the signal is constant or too short, or holds an invalid sample.

    Args:
        x: The samples, in one row. NaN marks an invalid one.
        method: The estimator: "curvature" or "two_lines".
        window: The samples in a window. A shorter signal is one window.
        rate_hz: The sample rate of `x`, which gives `band_hz` its unit.
        band_hz: The lowest and highest frequency to use; by default up to a tenth of the rate.
    """
    samples, field = as_samples(x, "samples"), _field(method)
    window = max(2, min(whole_number("the window", window), samples.size))
    bins = _bins(window, rate_hz, band_hz)
    if bins.size < FEWEST_BINS or not np.isfinite(samples).all():
        return math.nan
    power = _power(windows(samples / (np.abs(samples).max() or 1), window, window // 2), bins)
    return float(_dimensions(power.mean(axis=0, keepdims=True), bins)[field][0])


def sliding_fractal_dimension(
    x: ArrayLike, window: int = 1024, step: int = 102, *, rate_hz: float = 1.0, band_hz: Band = None
) -> Table:
    """A row of `FRACTAL` for each whole window `x[i * step : i * step + window]`.

    Args:
        x: The samples, in one row. NaN marks an invalid one.
        window: The samples in a window.
        step: The samples from the start of one window to that of the next.
        rate_hz: The sample rate of `x`, which gives `band_hz` its unit.
        band_hz: The lowest and highest frequency to use; by default up to a tenth of the rate.
    """
    frames = windows(as_samples(x, "samples"), window, step)
    bins, rows = _bins(window, rate_hz, band_hz), unknown_rows(len(frames), FRACTAL)
    for first in range(0, len(frames) if bins.size >= FEWEST_BINS else 0, _ROWS_AT_ONCE):
        part = slice(first, first + _ROWS_AT_ONCE)
        with np.errstate(all="ignore"):
            scaled = frames[part] / np.abs(frames[part]).max(axis=1, keepdims=True)
            rows[part] = _dimensions(_power(scaled, bins), bins)
    return rows


def summarise_fractal_dimension(rows: Table, method: Method = "curvature") -> FractalSummary:
    """The mean and the spread over time of what `sliding_fractal_dimension` gave.

    Args:
        rows: The result of `sliding_fractal_dimension`.
        method: The estimator: "curvature" or "two_lines".
    """
    known = rows[np.isfinite(rows[_field(method)])]
    if not known.size:
        return FractalSummary(math.nan, math.nan, math.nan, math.nan)
    second = known["second"][np.isfinite(known["second"])]
    return FractalSummary(
        float(known[method].mean()),
        float(known[method].std()),
        float(second.mean()) if second.size else math.nan,
        second.size / known.size,
    )


def _field(method: str) -> str:
    if method not in ("curvature", "two_lines"):
        raise SignalError(f"the method must be 'curvature' or 'two_lines', not {method!r}")
    return method


def _bins(window: int, rate_hz: float, band_hz: Band) -> Samples:
    bin_hz = positive("rate_hz", rate_hz) / window
    low_hz, high_hz = (
        (0.0, DEFAULT_TOP * rate_hz) if band_hz is None else rising_pair("band_hz", band_hz)
    )
    first = max(LOWEST_BIN, math.ceil(low_hz / bin_hz))
    return np.arange(first, min(window // 2, math.floor(high_hz / bin_hz)) + 1, dtype=np.float64)


def _power(frames: Samples, bins: Samples) -> Samples:
    tapered = (frames - frames.mean(axis=1, keepdims=True)) * np.hanning(frames.shape[1] + 1)[:-1]
    spectrum = np.fft.rfft(tapered)[:, int(bins[0]) : int(bins[-1]) + 1]
    return np.asarray(spectrum.real**2 + spectrum.imag**2)


def _dimensions(power: Samples, bins: Samples) -> Table:
    rows = unknown_rows(len(power), FRACTAL)
    with np.errstate(all="ignore"):
        log_moments = np.log(power @ (bins[:, None] / bins[0]) ** _EXPONENTS)
        first, second = _curvature_peaks(log_moments)
        rows["curvature"], rows["second"] = 2 - first / 2, 2 - second / 2
        rows["two_lines"] = 2 - _crossing(log_moments) / 2
    return rows


def _curvature_peaks(log_moments: Samples) -> tuple[Samples, Samples]:
    """The exponents of the two highest local maxima, each at the top of a parabola."""
    curvature = np.diff(log_moments, 2)
    before, here, after = curvature[:, :-2], curvature[:, 1:-1], curvature[:, 2:]
    heights = np.where((here > before) & (here >= after) & (here > 1e-9), here, 0)
    places = _EXPONENTS[2:-2] + _STEP / 2 * (before - after) / (before - 2 * here + after)
    highest = np.argsort(-heights)[:, :2]
    peaks = np.take_along_axis(np.where(heights > 0, places, np.nan), highest, axis=1)
    return peaks[:, 0], peaks[:, 1]


def _crossing(log_moments: Samples) -> Samples:
    """The exponent where the lines on its two sides meet; of several, that of the sharpest bend."""
    reach, count = round(_LINE_REACH[-1] / _STEP), _LINE_REACH.size
    around = sliding_window_view(log_moments, 2 * reach + 1, axis=1)
    left, right = around[..., :count][..., ::-1] @ _LINE_FIT.T, around[..., -count:] @ _LINE_FIT.T
    bend, gap = left[..., 0] + right[..., 0], left[..., 1] - right[..., 1]
    crosses = (gap[:, :-1] > 0) & (gap[:, 1:] <= 0)
    places = _EXPONENTS[reach : -reach - 1] - _STEP * gap[:, :-1] / np.diff(gap)
    sharpest = np.where(crosses, bend[:, :-1], 0).argmax(axis=1, keepdims=True)
    return np.take_along_axis(np.where(crosses, places, np.nan), sharpest, axis=1)[:, 0]
