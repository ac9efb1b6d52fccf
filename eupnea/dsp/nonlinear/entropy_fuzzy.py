"""The kernel of fuzzy entropy: how alike all pairs of short vectors are."""

import math

import numpy as np
from numpy.typing import NDArray

from eupnea.dsp.jit import kernel, vector_kernel
from eupnea.signals import Samples

# 2**-f on [0, 1] is 1 + C1 f + ... + C4 f**4 to within 4e-6 (a minimax fit).
_C1, _C2, _C3, _C4 = np.array([-0.693063569, 0.239456739, -0.053223568, 0.006831889], np.float32)
_ONE = np.float32(1)
_MAX_HALVINGS = np.float32(60)  # stays clear of subnormal numbers, which are slow
_LANES = 32  # a loop of a multiple of this length has no scalar remainder

# Beyond these bounds the rounding of float32 could move the entropy by 1e-4.
_MAX_FLOAT32_VALUE = 128.0
_MIN_FAST_SUM = 1e-3

# Beyond these, 2**-(d * d) and its spectrum are under 1e-12.
_GAUSSIAN_ENDS, _SPECTRUM_ENDS = 6.4, 8.8


@kernel
def fuzzy_of_scaled(x: Samples, m: int) -> float:
    """Fuzzy entropy of finite `x`, already scaled so that the similarity is 2**-(d * d)."""
    count = x.size - m
    shorter = _similarity_sum(x, m, count)
    longer = _similarity_sum(x, m + 1, count)
    return math.log(shorter) - math.log(longer) if shorter > 0 and longer > 0 else math.nan


@kernel
def _similarity_sum(x: Samples, length: int, count: int) -> float:
    """The sum over all pairs among the first `count` vectors, each less its own mean."""
    vectors = np.empty((length, count))
    largest = 0.0
    for i in range(count):
        mean = 0.0
        for part in range(length):
            mean += x[i + part]
        mean /= length
        for part in range(length):
            vectors[part, i] = x[i + part] - mean
            largest = max(largest, abs(vectors[part, i]))
    # Two values less their mean mirror each other, so one of them tells all.
    total = _sum_by_waves(vectors[0], 2 * largest) if length == 2 else 0.0
    if total == 0 and largest <= _MAX_FLOAT32_VALUE:
        total = _sum_in_float32(vectors)
    return total if total >= _MIN_FAST_SUM else _sum_in_float64(vectors)


@vector_kernel
def _sum_by_waves(values: Samples, reach: float) -> float:
    """The sum for single values within `reach` of each other, or 0 if pairs would be quicker.

    A Gaussian is a short sum of cosines, and a cosine summed over all pairs is the power of
    one sum over the values.
    """
    step = 2 * math.pi / (reach + _GAUSSIAN_ENDS)
    if step * values.size < 4 * _SPECTRUM_ENDS:
        return 0.0
    turn_cos, turn_sin = np.cos(step * values), np.sin(step * values)
    cos, sin = turn_cos.copy(), turn_sin.copy()
    total = values.size**2 / 2
    for wave in range(1, int(_SPECTRUM_ENDS / step) + 2):
        cos_sum = sin_sum = 0.0
        for i in range(values.size):
            c, s = cos[i], sin[i]
            cos_sum, sin_sum = cos_sum + c, sin_sum + s
            cos[i], sin[i] = c * turn_cos[i] - s * turn_sin[i], s * turn_cos[i] + c * turn_sin[i]
        total += (cos_sum**2 + sin_sum**2) * math.exp(-((wave * step) ** 2) / (4 * math.log(2)))
    return total * step / math.sqrt(4 * math.pi * math.log(2)) - values.size / 2


@vector_kernel
def _sum_in_float32(vectors: NDArray[np.float64]) -> float:
    """Pair each vector with the one `lag` further round a circle, so that every loop is long."""
    length, count = vectors.shape
    parts = max(length, 3)
    width = (count + _LANES - 1) // _LANES * _LANES
    circle = np.empty((parts, width + count), np.float32)
    for part in range(parts):
        source = 0
        for i in range(width + count):
            circle[part, i] = vectors[part % length, source]
            source = source + 1 if source + 1 < count else 0
    # Padding starts out infinitely far away, and so adds nothing.
    start = np.empty(width, np.float32)
    for i in range(width):
        start[i] = 0 if i < count else _MAX_HALVINGS
    distance = start.copy()

    total = 0.0
    for lag in range(1, count // 2 + 1):
        for part in range(3, parts):
            for i in range(width):
                gap = abs(circle[part, i] - circle[part, np.uint64(i + lag)])
                distance[i] = max(start[i] if part == 3 else distance[i], gap)
        lap = np.float32(0)
        for i in range(width):
            j = np.uint64(i + lag)
            apart = max(
                max(distance[i], abs(circle[0, i] - circle[0, j])),
                max(abs(circle[1, i] - circle[1, j]), abs(circle[2, i] - circle[2, j])),
            )
            halvings = min(apart * apart, _MAX_HALVINGS)
            whole = np.int32(halvings)
            f = halvings - np.float32(whole)
            power = np.int32((127 - whole) << 23).view(np.float32)  # the bits of 2**-whole
            lap += power * (_ONE + f * (_C1 + f * (_C2 + f * (_C3 + f * _C4))))
        # Half way round, each pair comes twice.
        total += float(lap) / 2 if 2 * lag == count else float(lap)
    return total


@kernel
def _sum_in_float64(vectors: NDArray[np.float64]) -> float:
    length, count = vectors.shape
    total = 0.0
    for i in range(count):
        for j in range(i):
            distance = 0.0
            for part in range(length):
                distance = max(distance, abs(vectors[part, i] - vectors[part, j]))
            if distance < 33:  # any further, and the similarity rounds to zero
                total += math.exp(-math.log(2) * distance * distance)
    return total
