"""The scalogram of a sound: its continuous transform by Coiflet 3 (Custódio 1999, 1.8)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from eupnea.dsp.arguments import as_samples, positive
from eupnea.signals import Samples

SCALES_MS = tuple(np.geomspace(4 / 6, 256 / 6, 49).tolist())

COIFLET_3 = (
    -0.003793512864, 0.007782596426, 0.023452696142, -0.065771911281, -0.061123390003,
    0.405176902409, 0.793777222626, 0.428483476377, -0.071799821619, -0.082301927106,
    0.034555027573, 0.015880544864, -0.009007976137, -0.002574517688, 0.001117518771,
    0.000466216960, -0.000070983303, -0.000034599773,
)  # fmt: skip
"""Daubechies's scaling filter."""


def coiflet_scalogram(x: ArrayLike, rate_hz: float, scales_ms: ArrayLike = SCALES_MS) -> Samples:
    """The Coiflet 3 wavelet coefficients, with a row for each scale and a column for each sample.

    Beyond its ends the signal stands at its mean. A coefficient is NaN where its wavelet covers an
    invalid sample.

    Args:
        x: The samples, in one row. NaN marks an invalid one.
        rate_hz: The sample rate of `x`.
        scales_ms: The scales. One of s ms answers most to about 700/s Hz.
    """
    from scipy.ndimage import maximum_filter1d
    from scipy.signal import oaconvolve

    samples, rate_hz = as_samples(x, "samples"), positive("rate_hz", rate_hz)
    scales = [positive("a scale", s) * rate_hz / 1000 for s in as_samples(scales_ms, "scales")]
    rows, valid = np.full((len(scales), samples.size), np.nan), np.isfinite(samples)
    if not valid.any():
        return rows
    centred = np.where(valid, samples - samples[valid].mean(), 0)
    at, wavelet = _wavelet()
    integral, middle = wavelet.cumsum() * at[1], at[np.abs(wavelet).argmax()]
    for row, scale in zip(rows, scales, strict=True):
        reach = math.ceil(max(middle, at[-1] - middle) * scale)
        # The area over each sample keeps the taps' sum at 0, even at the finest scale.
        edges = middle + np.arange(-reach - 0.5, reach + 1) / scale
        taps = np.diff(np.interp(edges, at, integral)) * math.sqrt(scale)
        row[:] = oaconvolve(centred, taps[::-1])[reach:-reach]
        row[maximum_filter1d(~valid, taps.size)] = np.nan
    return rows


def _wavelet(levels: int = 9) -> tuple[Samples, Samples]:
    """Times in units of the scale, and the wavelet at each, by the cascade algorithm."""
    low = math.sqrt(2) * np.array(COIFLET_3)
    wavelet = low[::-1] * (-1) ** np.arange(low.size)
    for _ in range(levels - 1):
        wavelet = np.convolve(np.kron(wavelet, [1, 0])[:-1], low)
    return np.arange(wavelet.size) / 2**levels, wavelet
