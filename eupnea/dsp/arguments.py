"""Checks on the arguments of the functions on arrays, and the windows that they slide."""

import math
from numbers import Real

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from eupnea.errors import SignalError
from eupnea.signals import Samples


def as_samples(x: ArrayLike, name: str) -> Samples:
    """`x` as one writable, contiguous row of float64: the form that kernels are compiled for.

    Masked values become NaN. Anything but one row of real numbers raises a `SignalError` about
    `name`.
    """
    try:
        if np.iscomplexobj(x):
            raise TypeError("they are complex")
        samples = np.ma.filled(x.astype(float), np.nan) if np.ma.isMaskedArray(x) else x
        samples = np.asarray(samples, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise SignalError(f"the {name} must be real numbers: {error}") from None
    if samples.ndim != 1:
        raise SignalError(f"the {name} must be one-dimensional, not of shape {samples.shape}")
    return samples if samples.flags.carray else samples.copy()


def whole_number(name: str, value: object, least: int = 1) -> int:
    """`value` as an int; a `SignalError` about `name` unless it is whole and at least `least`."""
    if not isinstance(value, int | np.integer) or value < least:
        raise SignalError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def positive(name: str, value: object) -> float:
    """`value` as a float; a `SignalError` about `name` unless it is finite and above 0."""
    if not (isinstance(value, float | Real) and 0 < float(value) < math.inf):
        raise SignalError(f"{name} must be a finite number above 0, not {value!r}")
    return float(value)


def rising_pair(name: str, pair: tuple[float, float]) -> tuple[float, float]:
    """`pair` as floats; a `SignalError` about `name` unless both are positive and they rise."""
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
