"""Checks on the settings of the functions on arrays, and the windows that they slide."""

import math
from numbers import Real

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eupnea.errors import SignalError
from eupnea.signals import Samples


def whole_number(name: str, value: object, least: int = 1) -> int:
    if not isinstance(value, int | np.integer) or value < least:
        raise SignalError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def positive(name: str, value: object) -> float:
    if not (isinstance(value, float | Real) and 0 < float(value) < math.inf):
        raise SignalError(f"{name} must be a finite number above 0, not {value!r}")
    return float(value)


def rising_pair(name: str, pair: tuple[float, float]) -> tuple[float, float]:
    if np.shape(pair) != (2,) or positive(name, pair[0]) >= positive(name, pair[1]):
        raise SignalError(f"{name} must be two numbers, the lower first, not {pair!r}")
    return float(pair[0]), float(pair[1])


def varies(x: Samples) -> bool:
    """Whether every sample is valid, and not all are the same."""
    return bool(x.size and np.isfinite(x).all() and x.min() < x.max())


def standardised(x: Samples) -> tuple[Samples, float]:
    """The standard scores of a signal that varies, and its standard deviation."""
    reach = float(np.abs(x).max())  # squares then stay in range at any gain
    scaled = x / reach
    sd = float(scaled.std())
    return (scaled - scaled.mean()) / sd, sd * reach


def windows(x: Samples, window: int, step: int) -> Samples:
    """A view with a row for each whole window `x[i * step : i * step + window]`."""
    window, step = whole_number("the window", window), whole_number("the step", step)
    return sliding_window_view(x, window)[::step] if x.size >= window else np.empty((0, window))
