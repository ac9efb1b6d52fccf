"""The continuous wavelet transform with a derivative of a Gaussian (Souza Neto and others 2013).

The paper prints the Gaussian as exp(-t/2); it is exp(-t²/2). It says nothing of the edges: here
the signal is mirrored at both.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from eupnea.errors import SignalError
from eupnea.signals import Samples

ORDER = 10
SCALES_S = 0.5 * 2 ** (np.arange(7 * 16 + 1) / 16)
FREQUENCIES_HZ = math.sqrt(ORDER + 0.5) / (2 * np.pi * SCALES_S)
"""Of the tone that is strongest at each scale: from 1.03 Hz down to 0.008 Hz."""


def dog_scalogram(x: ArrayLike, rate_hz: float) -> tuple[Samples, Samples]:
    """The scalogram by a derivative of a Gaussian: the frequencies in Hz, and a row for each.

    A row is the squared transform of `x` less its mean, in the unit of `x` squared per hertz: white
    noise gives its two-sided spectral density.

    Args:
        x: At least two samples in one row, none of them invalid.
        rate_hz: The sample rate of `x`.
    """
    from scipy.fft import dct, idct

    samples = np.asarray(x, np.float64)
    if samples.ndim != 1 or len(samples) < 2 or not np.isfinite(samples).all():
        raise SignalError("a scalogram needs one row of at least two samples, none of them missing")
    if not 0 < rate_hz < math.inf:
        raise SignalError(f"the rate must be above 0 Hz, not {rate_hz}")
    # A cosine transform is the Fourier transform of the mirrored signal, and the wavelet is even.
    scaled = np.outer(SCALES_S, np.pi * rate_hz * np.arange(len(samples)) / len(samples))
    gains = np.sqrt(2 * np.pi * SCALES_S / math.gamma(ORDER + 0.5))[:, None]
    wavelets = gains * scaled**ORDER * np.exp(-(scaled**2) / 2)
    return FREQUENCIES_HZ.copy(), idct(dct(samples - samples.mean()) * wavelets) ** 2
