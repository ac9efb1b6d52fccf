"""The thesis's measures over time, at one rate and in one band whatever the recording's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import soxr
from scipy.signal import butter, sosfiltfilt

from eupnea import dsp
from eupnea.dsp.arguments import windows
from eupnea.signals import Samples, Table

RATE_HZ = 4000
BAND_HZ = (100.0, 1000.0)
"""Heart and muscle sounds lie below it, and little but noise above."""

FRACTAL_BAND_HZ = (100.0, 600.0)
"""Above it a stethoscope's own cut-off can set the spectrum's slope."""

FRACTAL_WINDOW, FRACTAL_STEP = 1024, 100
EXPONENT_WINDOW, EXPONENT_STEP = 1333, 400
"""The thesis's third of a second, and its overlap of 70 %."""

CORRELATION_WINDOWS = 5
CORRELATION_RADII_SD = (0.2, 0.8)


@dataclass(frozen=True)
class Measures:
    """A filtered sound, and its fractal dimension and Lyapunov exponent in sliding windows.

    A measure is NaN where its window touches sound that is missing or left out.
    """

    sound: Samples
    """At `RATE_HZ`, with silence for what is missing."""
    band: Samples
    """Its part in `BAND_HZ`."""
    clean: Samples
    """The same, with NaN for what is left out."""
    fractal: Table
    exponent: Samples

    @property
    def fractal_s(self) -> Samples:
        """The middle of each window of `fractal`."""
        return (np.arange(len(self.fractal)) * FRACTAL_STEP + FRACTAL_WINDOW / 2) / RATE_HZ

    @property
    def exponent_s(self) -> Samples:
        """The middle of each window of `exponent`."""
        return (np.arange(len(self.exponent)) * EXPONENT_STEP + EXPONENT_WINDOW / 2) / RATE_HZ

    def correlation(self) -> tuple[float, float]:
        """The mean correlation dimension and K2 of windows spread over the sound."""
        usable = np.flatnonzero(np.isfinite(self.exponent))
        step = max(1, math.ceil(usable.size / CORRELATION_WINDOWS))
        chosen = usable[step // 2 :: step]
        parts = windows(self.clean, EXPONENT_WINDOW, EXPONENT_STEP)[chosen]
        dimension, k2 = (
            mean_known(np.array([kernel(part, radii_sd=CORRELATION_RADII_SD) for part in parts]))
            for kernel in (dsp.correlation_dimension, dsp.k2_entropy)
        )
        return dimension, k2


def measure(
    samples: Samples, rate_hz: float, left_out_s: Sequence[tuple[float, float]] = ()
) -> Measures:
    """Resample and filter a sound, and take its measures.

    `left_out_s` holds the onset and the duration of each stretch of poor sound.
    """
    valid = np.isfinite(samples)
    centred = np.where(valid, samples - (np.median(samples[valid]) if valid.any() else 0), 0)
    sound = centred if rate_hz == RATE_HZ else soxr.resample(centred, rate_hz, RATE_HZ)
    band = sosfiltfilt(butter(4, BAND_HZ, "bandpass", fs=RATE_HZ, output="sos"), sound)
    unusable = np.interp(np.arange(sound.size) * rate_hz / RATE_HZ, np.arange(valid.size), ~valid)
    for onset_s, duration_s in left_out_s:
        unusable[round(onset_s * RATE_HZ) : round((onset_s + duration_s) * RATE_HZ)] = 1
    mask = np.where(unusable > 0, np.nan, 0)
    return Measures(
        sound,
        band,
        band + mask,
        # The filter would bend the spectrum's slope at the ends of the band.
        dsp.sliding_fractal_dimension(
            sound + mask, FRACTAL_WINDOW, FRACTAL_STEP, rate_hz=RATE_HZ, band_hz=FRACTAL_BAND_HZ
        ),
        dsp.sliding_lyapunov_exponent(band + mask, EXPONENT_WINDOW, EXPONENT_STEP),
    )


def mean_known(values: Samples) -> float:
    """The mean of the finite values, or NaN if there is none."""
    known = values[np.isfinite(values)]
    return float(known.mean()) if known.size else math.nan
