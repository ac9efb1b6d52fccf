"""The scalogram of a sound: its continuous transform by Coiflet 3 (Custódio 1999, 1.8)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from eupnea.dsp.arguments import positive
from eupnea.dsp.trace import as_samples
from eupnea.signals import Samples

SCALES_MS = tuple(np.geomspace(4 / 6, 256 / 6, 49).tolist())


def coiflet_scalogram(x: ArrayLike, rate_hz: float, scales_ms: ArrayLike = SCALES_MS) -> Samples:
    """The coefficients, with a row for each scale and a column for each sample.

    A scale of s ms answers most to about 700/s Hz. Beyond its ends the signal stands at its mean.
    A coefficient is NaN where its wavelet covers an invalid sample.
    """
    import pywt
    from scipy.ndimage import maximum_filter1d
    from scipy.signal import oaconvolve

    samples, rate_hz = as_samples(x, "samples"), positive("rate_hz", rate_hz)
    scales = [positive("a scale", s) * rate_hz / 1000 for s in as_samples(scales_ms, "scales")]
    rows, valid = np.full((len(scales), samples.size), np.nan), np.isfinite(samples)
    if not valid.any():
        return rows
    centred = np.where(valid, samples - samples[valid].mean(), 0)
    _, wavelet, at = pywt.Wavelet("coif3").wavefun(level=10)
    integral, middle = wavelet.cumsum() * at[1], at[np.abs(wavelet).argmax()]
    for row, scale in zip(rows, scales, strict=True):
        reach = math.ceil(max(middle, at[-1] - middle) * scale)
        # The area over each sample keeps the taps' sum at 0, even at the finest scale.
        edges = middle + np.arange(-reach - 0.5, reach + 1) / scale
        taps = np.diff(np.interp(edges, at, integral)) * math.sqrt(scale)
        row[:] = oaconvolve(centred, taps[::-1])[reach:-reach]
        row[maximum_filter1d(~valid, taps.size)] = np.nan
    return rows
