"""Short-time energy and the breaths it shows, autocorrelation and LPC (Custódio 1999, 7)."""

import numpy as np
from numpy.typing import ArrayLike

from eupnea.dsp.arguments import as_samples, positive, standardised, varies, whole_number, windows
from eupnea.dsp.tables import float_fields
from eupnea.signals import Samples, Table

BREATH_SOUNDS = float_fields("onset_s", "duration_s")
ENERGY_WINDOW_S = 0.2
LEAST_CONTRAST_DB = 5.0
"""Steady noise stays under this, between its quiet and its loud windows."""
DEEPEST_DB = 30.0
SHORTEST_BREATH_S = 0.3

CEPSTRUM_RATE_HZ = 2000.0
CEPSTRUM_WINDOW = 1000
PRE_EMPHASIS = 0.95


def short_time_energy(x: ArrayLike, window: int = 1200, step: int = 120) -> Samples:
    """The mean square of each whole window `x[i * step : i * step + window]`.

    Args:
        x: The samples, in one row. NaN marks an invalid one.
        window: The samples in a window.
        step: The samples from the start of one window to that of the next.
    """
    frames = windows(as_samples(x, "samples"), window, step)
    return np.asarray(np.einsum("ij,ij->i", frames, frames) / window)


def breath_boundaries(x: ArrayLike, rate_hz: float) -> Table:
    """A row of `BREATH_SOUNDS` for each stretch whose energy stands above the pauses.

    Breathing in and breathing out are two rows if a pause parts them. Filter heart sounds and any
    offset out first.

    Args:
        x: Breath sound. NaN marks an invalid sample.
        rate_hz: The sample rate of `x`.
    """
    step = max(1, round(positive("rate_hz", rate_hz) * ENERGY_WINDOW_S / 10))
    energy = short_time_energy(x, 10 * step, step)
    heard = energy > 0
    if not heard.any():
        return np.empty(0, BREATH_SOUNDS)
    level_db = 10 * np.log10(np.maximum(energy, energy[heard].min()))
    quiet_db, loud_db = np.nanpercentile(level_db, [10, 90])
    if loud_db - quiet_db < LEAST_CONTRAST_DB:
        return np.empty(0, BREATH_SOUNDS)
    above = level_db > loud_db - 0.6 * min(loud_db - quiet_db, DEEPEST_DB)
    first, stop = np.flatnonzero(np.diff(above, prepend=False, append=False)).reshape(-1, 2).T
    spans_s = np.column_stack([first + 4.5, stop - first]) * step / rate_hz
    return np.asarray(spans_s[spans_s[:, 1] >= SHORTEST_BREATH_S]).ravel().view(BREATH_SOUNDS)


def autocorrelation(x: ArrayLike, max_lag: int) -> Samples:
    """The autocorrelation of `x` less its mean, scaled to 1 at lag 0.

    NaN if the signal is constant, or holds an invalid sample.

    Args:
        x: The samples, in one row. NaN marks an invalid one.
        max_lag: The last lag, in samples. The first is 0.
    """
    samples, count = as_samples(x, "samples"), whole_number("max_lag", max_lag, least=0) + 1
    if not varies(samples):
        return np.full(count, np.nan)
    size = 1 << (samples.size + count).bit_length()
    power = np.abs(np.fft.rfft(standardised(samples)[0], size)) ** 2
    return np.fft.irfft(power)[:count] / samples.size


def lpc(x: ArrayLike, order: int = 12) -> Samples:
    """Linear prediction: the weights with which `x[n - 1]` to `x[n - order]` best give `x[n]`.

    Args:
        x: The samples, in one row. NaN marks an invalid one.
        order: The order of the all-pole model, which is the number of coefficients.
    """
    from scipy.linalg import solve_toeplitz

    samples = as_samples(x, "samples")
    lags = autocorrelation(samples, whole_number("the order", order))
    if samples.size <= order or np.isnan(lags[0]):
        return np.full(order, np.nan)
    return np.asarray(solve_toeplitz(lags[:-1], lags[1:]))


def lpc_cepstrum(x: ArrayLike, order: int = 12) -> Samples:
    """Coefficients 1 to `order` of the cepstrum of the all-pole model. Gain does not matter.

    Args:
        x: The samples, in one row. NaN marks an invalid one.
        order: The order of the all-pole model, which is the number of coefficients.
    """
    weights = lpc(x, order)
    cepstrum = weights.copy()
    for n in range(1, order):
        cepstrum[n] += (np.arange(1, n + 1) * cepstrum[:n]) @ weights[:n][::-1] / (n + 1)
    return cepstrum


def sliding_lpc_cepstrum(
    x: ArrayLike, rate_hz: float, order: int = 12, *, step_s: float = 0.045
) -> Samples:
    """The `lpc_cepstrum` of each 500 ms of the sound below 1 kHz, pre-emphasised and tapered.

    Args:
        x: The samples, in one row. NaN marks an invalid one.
        rate_hz: The sample rate of `x`.
        order: The order of the all-pole model, which is the number of coefficients.
        step_s: The time from one row to the next.
    """
    import soxr

    samples, order = as_samples(x, "samples"), whole_number("the order", order)
    valid = np.isfinite(samples)
    slow = soxr.resample(
        np.where(valid, samples, 0), positive("rate_hz", rate_hz), CEPSTRUM_RATE_HZ
    )
    missing = (np.flatnonzero(~valid) * CEPSTRUM_RATE_HZ / rate_hz).astype(int)
    slow[missing[missing < slow.size]] = np.nan
    slow[1:] -= PRE_EMPHASIS * slow[:-1]
    step = max(1, round(positive("step_s", step_s) * CEPSTRUM_RATE_HZ))
    taper, frames = np.hamming(CEPSTRUM_WINDOW), windows(slow, CEPSTRUM_WINDOW, step)
    return np.array([lpc_cepstrum(frame * taper, order) for frame in frames]).reshape(-1, order)
