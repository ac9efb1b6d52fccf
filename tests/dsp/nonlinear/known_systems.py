"""Signals whose nonlinear measures are known."""

import numpy as np


def henon(count=4000):
    x, y, values = 0.0, 0.0, []
    for _ in range(count):
        x, y = 1 - 1.4 * x * x + y, 0.3 * x
        values.append(x)
    return np.array(values)


def logistic(growth, count=4000, kick=0.0, seed=0):
    """Kicked by up to `kick` every 100 steps."""
    random, x, values = np.random.default_rng(seed), 0.3, []
    for step in range(count):
        x = growth * x * (1 - x) + (random.uniform(0, kick) if step % 100 == 0 else 0)
        values.append(x)
    return np.array(values)


def brownian(hurst, count=2**16, seed=0):
    """Exact fractional Brownian motion, by Davies and Harte's method."""
    lags = np.arange(count + 1.0)
    power = 2 * hurst
    covariance = ((lags + 1) ** power - 2 * lags**power + np.abs(lags - 1) ** power) / 2
    spectrum = np.fft.rfft(np.concatenate([covariance, covariance[-2:0:-1]])).real
    white = np.fft.rfft(np.random.default_rng(seed).standard_normal(2 * count))
    return np.fft.irfft(white * np.sqrt(spectrum))[:count].cumsum()
