"""Fuzzy, sample and approximate entropy, of a whole signal or of sliding windows.

`m` is the length of a template, and the tolerance is `k` standard deviations (of the population).
An entropy is NaN where it is undefined: fewer than `m + 2` samples, a constant signal, an invalid
sample, or no two templates that match.
"""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from eupnea.dsp.jit import kernel
from eupnea.dsp.nonlinear.entropy_fuzzy import fuzzy_of_scaled
from eupnea.dsp.nonlinear.entropy_matches import (
    Ranks,
    match_entropies,
    rank_table,
    sample_entropy_alone,
)
from eupnea.dsp.tables import as_table, float_fields
from eupnea.errors import SignalError
from eupnea.signals import Samples, Table

ENTROPIES = float_fields("fuzzy_entropy", "sample_entropy", "approximate_entropy")
MAX_M = 32


def fuzzy_entropy(x: ArrayLike, m: int = 2, k: float = 0.2) -> float:
    """Fuzzy entropy as Dames, Mattos and Melo use it on airflow.

    The similarity of two vectors, each less its own mean, is exp(-d² / r), with d their Chebyshev
    distance and r the tolerance. That depends on the unit of `x`: standardise an uncalibrated
    signal first.
    """
    m, k = _check_settings(m, k)
    samples = _as_samples(x)
    if not _is_defined(samples, m):
        return math.nan
    unit, sd = _to_own_unit(samples)
    samples -= samples[0]
    return fuzzy_of_scaled(samples * (math.sqrt(unit) / math.sqrt(k * sd * math.log(2))), m)


def sample_entropy(x: ArrayLike, m: int = 2, k: float = 0.2) -> float:
    """Sample entropy (Richman and Moorman 2000). Samples match if closer than the tolerance."""
    (m, k), samples = _check_settings(m, k), _as_samples(x)
    if not _is_defined(samples, m):
        return math.nan
    tolerance = math.nextafter(k * _to_own_unit(samples)[1], 0)
    return sample_entropy_alone(samples, m, tolerance, rank_table(samples.size, m))


def approximate_entropy(x: ArrayLike, m: int = 2, k: float = 0.2) -> float:
    """Approximate entropy (Pincus 1991). Samples match up to and including the tolerance.

    Self-matches count, as is standard; Dames, Mattos and Melo leave them out.
    """
    (m, k), samples = _check_settings(m, k), _as_samples(x)
    if not _is_defined(samples, m):
        return math.nan
    tolerance = k * _to_own_unit(samples)[1]
    return match_entropies(samples, m, tolerance, rank_table(samples.size, m))[1]


def sliding_entropies(x: ArrayLike, window: int, step: int, m: int = 2, k: float = 0.2) -> Table:
    """A row of `ENTROPIES` for each whole window `x[i * step : i * step + window]`.

    Each window is standardised first, so gain, offset and polarity do not matter, and a row
    depends on its own window alone. Samples match up to and including the tolerance.
    """
    m, k = _check_settings(m, k)
    window = _whole_number("the window", window, least=1)
    step = _whole_number("the step", step, least=1)
    samples = _as_samples(x)
    values = np.empty(3 * max(0, (samples.size - window) // step + 1))
    _slide(samples, window, step, m, k, rank_table(min(window, samples.size), m), values)
    return as_table(values, ENTROPIES)


@kernel
def _to_own_unit(x: Samples) -> tuple[float, float]:
    """Divide `x` by a unit that keeps its squares in range: a power of two, so it is exact.

    Gives the unit, and the standard deviation in it.
    """
    largest = mean = power = 0.0
    for value in x:
        largest = max(largest, abs(value))
    unit = math.ldexp(0.5, math.frexp(largest)[1])
    for i in range(x.size):
        x[i] /= unit
        mean += x[i] - x[0]
    mean = x[0] + mean / x.size
    for value in x:
        power += (value - mean) ** 2
    return unit, math.sqrt(power / x.size)


def _as_samples(x: ArrayLike) -> Samples:
    """A fresh copy, so that the kernels meet one type of array and compile once."""
    try:
        given = np.asanyarray(x)
        if given.dtype.kind not in "biufO":
            raise TypeError(f"these are of type {given.dtype}")
        samples = np.array(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise SignalError(f"entropy needs real numbers: {error}") from None
    if samples.ndim != 1:
        raise SignalError(f"entropy needs one row of samples, not the shape {samples.shape}")
    if (mask := getattr(given, "mask", None)) is not None:
        samples[mask] = np.nan
    return samples


def _check_settings(m: int, k: float) -> tuple[int, float]:
    m = _whole_number("the template length m", m, least=1)
    if m > MAX_M:
        raise SignalError(f"the template length m must be at most {MAX_M}, not {m}")
    if not (isinstance(k, float | Real) and 0 < k < math.inf):
        raise SignalError(f"the tolerance k must be a finite number above 0, not {k!r}")
    return m, float(k)


def _whole_number(name: str, value: object, least: int) -> int:
    if not isinstance(value, int | np.integer) or value < least:
        raise SignalError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


@kernel
def _is_defined(x: Samples, m: int) -> bool:
    finite, varies = True, False
    for i in range(x.size):
        finite &= math.isfinite(x[i])
        varies |= x[i] != x[0]
    return finite and varies and x.size >= m + 2


@kernel
def _slide(
    x: Samples, window: int, step: int, m: int, k: float, ranks: Ranks, values: Samples
) -> None:
    for row in range(values.size // 3):
        samples = x[row * step : row * step + window]
        fuzzy = sample = approximate = math.nan
        if _is_defined(samples, m):
            # In this unit the similarity exp(-d * d / k) of standard scores is 2**-(d * d).
            sd = 1 / math.sqrt(k * math.log(2))
            scaled = _standardised(samples, sd)
            fuzzy = fuzzy_of_scaled(scaled, m)
            sample, approximate = match_entropies(scaled, m, k * sd, ranks)
        values[3 * row], values[3 * row + 1], values[3 * row + 2] = fuzzy, sample, approximate


@kernel
def _standardised(x: Samples, sd: float) -> Samples:
    """`x` with a mean of 0 and this standard deviation."""
    scaled = np.empty(x.size)
    reach = mean = power = 0.0
    for i in range(x.size):
        reach = max(reach, abs(x[i] - x[0]))
    for i in range(x.size):
        scaled[i] = (x[i] - x[0]) / reach  # squares then stay in range at any gain
        mean += scaled[i]
    mean /= x.size
    for i in range(x.size):
        scaled[i] -= mean
        power += scaled[i] * scaled[i]
    gain = sd / math.sqrt(power / x.size)
    for i in range(x.size):
        scaled[i] *= gain
    return scaled
