"""Fuzzy, sample and approximate entropy, of a whole signal or of sliding windows.

`m` is the length of a template, and the tolerance is `k` standard deviations (of the population).
An entropy is NaN where it is undefined: fewer than `m + 2` samples, a constant signal, an invalid
sample, or no two templates that match.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eupnea.dsp.arguments import positive, whole_number
from eupnea.dsp.jit import inner, kernel, vector_kernel
from eupnea.dsp.tables import as_table, float_fields
from eupnea.errors import SignalError
from eupnea.signals import Samples, Table

ENTROPIES = float_fields("fuzzy_entropy", "sample_entropy", "approximate_entropy")
MAX_M = 32

Indices = NDArray[np.int64]
Ranks = NDArray[Any]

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


def fuzzy_entropy(x: ArrayLike, m: int = 2, k: float = 0.2) -> float:
    """Fuzzy entropy as Dames, Mattos and Melo use it on airflow.

    The similarity of two vectors, each less its own mean, is exp(-d² / r), with d their Chebyshev
    distance and r the tolerance. That depends on the unit of `x`: standardise an uncalibrated
    signal first.

    Args:
        x: The samples, in one row. NaN marks an invalid one.
        m: The length of a template, from 1 to 32.
        k: The tolerance, in standard deviations.
    """
    m, k = _check_settings(m, k)
    samples = _as_samples(x)
    if not _is_defined(samples, m):
        return math.nan
    unit, sd = _to_own_unit(samples)
    samples -= samples[0]
    return _fuzzy_of_scaled(samples * (math.sqrt(unit) / math.sqrt(k * sd * math.log(2))), m)


def sample_entropy(x: ArrayLike, m: int = 2, k: float = 0.2) -> float:
    """Sample entropy (Richman and Moorman 2000). Samples match if closer than the tolerance.

    Args:
        x: The samples, in one row. NaN marks an invalid one.
        m: The length of a template, from 1 to 32.
        k: The tolerance, in standard deviations.
    """
    (m, k), samples = _check_settings(m, k), _as_samples(x)
    if not _is_defined(samples, m):
        return math.nan
    tolerance = math.nextafter(k * _to_own_unit(samples)[1], 0)
    return _sample_entropy_alone(samples, m, tolerance, _rank_table(samples.size, m))


def approximate_entropy(x: ArrayLike, m: int = 2, k: float = 0.2) -> float:
    """Approximate entropy (Pincus 1991). Samples match up to and including the tolerance.

    Self-matches count, as is standard; Dames, Mattos and Melo leave them out.

    Args:
        x: The samples, in one row. NaN marks an invalid one.
        m: The length of a template, from 1 to 32.
        k: The tolerance, in standard deviations.
    """
    (m, k), samples = _check_settings(m, k), _as_samples(x)
    if not _is_defined(samples, m):
        return math.nan
    tolerance = k * _to_own_unit(samples)[1]
    return _match_entropies(samples, m, tolerance, _rank_table(samples.size, m))[1]


def sliding_entropies(x: ArrayLike, window: int, step: int, m: int = 2, k: float = 0.2) -> Table:
    """A row of `ENTROPIES` for each whole window `x[i * step : i * step + window]`.

    Each window is standardised first, so gain, offset and polarity do not matter, and a row
    depends on its own window alone. Samples match up to and including the tolerance.

    Args:
        x: The samples, in one row. NaN marks an invalid one.
        window: The samples in a window.
        step: The samples from the start of one window to that of the next.
        m: The length of a template, from 1 to 32.
        k: The tolerance, in standard deviations.
    """
    m, k = _check_settings(m, k)
    window, step = whole_number("the window", window), whole_number("the step", step)
    samples = _as_samples(x)
    values = np.empty(3 * max(0, (samples.size - window) // step + 1))
    _slide(samples, window, step, m, k, _rank_table(min(window, samples.size), m), values)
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
    m = whole_number("the template length m", m)
    if m > MAX_M:
        raise SignalError(f"the template length m must be at most {MAX_M}, not {m}")
    return m, positive("the tolerance k", k)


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
            fuzzy = _fuzzy_of_scaled(scaled, m)
            sample, approximate = _match_entropies(scaled, m, k * sd, ranks)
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


@kernel
def _fuzzy_of_scaled(x: Samples, m: int) -> float:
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


def _rank_table(size: int, m: int) -> Ranks:
    """Scratch space for `_match_entropies` on `size` samples."""
    return np.empty((m + 2, size + _LANES), np.uint16 if size < 2**16 - 1 else np.uint32)


@kernel
def _match_entropies(x: Samples, m: int, tolerance: float, ranks: Ranks) -> tuple[float, float]:
    """Sample and approximate entropy of `x`, which is finite and not constant.

    The samples within a tolerance of one sample are a run in sorted order. So only the templates
    that start in that run are candidates, and the rest of each is compared by rank: small whole
    numbers, of which a processor compares many at once, and exactly.
    """
    _, first, stop = _rank(x, m, tolerance, ranks)
    count = x.size - m
    shorter, longer = np.empty(count + 1, np.int64), np.empty(count + 1, np.int64)
    for i in range(count + 1):
        shorter[i], longer[i] = _count_matches(ranks, first, stop, i, m, first[i])

    # Sample entropy leaves out self-matches, and the last short template, which has no sequel.
    short_pairs = 1 - shorter[count]
    long_pairs = 0
    for i in range(count):
        short_pairs += shorter[i] - 1
        long_pairs += longer[i] - 1
    sample = math.log(short_pairs / long_pairs) if long_pairs > 0 else math.nan
    return sample, _mean_log_share(shorter, count + 1) - _mean_log_share(longer, count)


@kernel
def _sample_entropy_alone(x: Samples, m: int, tolerance: float, ranks: Ranks) -> float:
    """Sample entropy of `x`. It needs only totals, so each pair is counted once."""
    rank_of, first, stop = _rank(x, m, tolerance, ranks)
    last = x.size - m
    short_pairs = 1 - _count_matches(ranks, first, stop, last, m, first[last])[0]
    long_pairs = 0
    for i in range(last + 1):
        shorter, longer = _count_matches(ranks, first, stop, i, m, rank_of[i] + 1)
        short_pairs, long_pairs = short_pairs + shorter, long_pairs + longer
    return math.log(short_pairs / long_pairs) if long_pairs > 0 else math.nan


@kernel
def _rank(x: Samples, m: int, tolerance: float, ranks: Ranks) -> tuple[Indices, Indices, Indices]:
    """Each sample's rank, and the ranks at which its run starts and stops.

    Row `part` of `ranks` gets, for the template that starts at each rank, the rank of that part.
    """
    order = _sort_order(x)
    rank_of = np.empty(x.size, np.int64)
    for rank in range(x.size):
        rank_of[np.uint64(order[rank])] = rank
    ranks.fill(x.size)  # in no run
    for part in range(m + 1):
        for i in range(x.size - part):
            ranks[part, np.uint64(rank_of[i])] = rank_of[np.uint64(i + part)]
    first, stop = _runs(x, order, tolerance)
    return rank_of, first, stop


@inner
def _count_matches(
    ranks: Ranks, first: Indices, stop: Indices, i: int, m: int, start: int
) -> tuple[int, int]:
    """How many templates of `m` samples, and of `m + 1`, match that at `i`, from rank `start`."""
    word = ranks.dtype.type  # unsigned, so that a rank before a run wraps round to far beyond it
    width = (stop[i] - start + _LANES - 1) // _LANES * _LANES
    sieve = 0 if m <= 2 else m + 1  # the spare row drops those that differ in a middle part
    for part in range(1, m - 1):
        for j in range(start, start + width):
            near = first[i + part] <= ranks[part, j] < stop[i + part]
            ranks[sieve, j] = ranks[0 if part == 1 else sieve, j] if near else ranks[0, -1]

    end, last_low, next_low = word(stop[i]), word(first[i + m - 1]), word(first[i + m])
    last_size, next_size = word(stop[i + m - 1] - last_low), word(stop[i + m] - next_low)
    shorter = longer = word(0)
    for step in range(width):
        at = np.uint64(start + step)
        alike = (ranks[sieve, at] < end) & (word(ranks[m - 1, at] - last_low) < last_size)
        shorter = word(shorter + alike)
        longer = word(longer + (alike & (word(ranks[m, at] - next_low) < next_size)))
    return np.int64(shorter), np.int64(longer)  # type: ignore[return-value]


@kernel
def _runs(x: Samples, order: Indices, tolerance: float) -> tuple[Indices, Indices]:
    rising = np.empty(x.size)
    for rank in range(x.size):
        rising[rank] = x[order[rank]]
    lows, highs = np.empty(x.size, np.int64), np.full(x.size, x.size)
    low = high = np.uint64(0)
    while high < x.size:  # without a branch, which would be mispredicted half the time
        apart = rising[high] - rising[low] > tolerance
        lows[high], highs[low] = low, high + np.uint64(not apart)  # the last value stands
        low, high = low + np.uint64(apart), high + np.uint64(not apart)
    first, stop = np.zeros(x.size + 1, np.int64), np.zeros(x.size + 1, np.int64)
    for rank in range(x.size):
        first[order[rank]], stop[order[rank]] = lows[rank], highs[rank]
    return first, stop


@kernel
def _sort_order(x: Samples) -> Indices:
    """The order that sorts `x`, found by bins and then by insertion.

    Samples that share a bin are far closer than any useful tolerance, so a crowded bin costs no
    more steps here than it does in the count.
    """
    lowest = highest = x[0]
    for value in x:
        lowest, highest = min(lowest, value), max(highest, value)
    bins_a_unit = 4 * x.size / (highest - lowest)
    before = np.zeros(4 * x.size + 2, np.int32)
    for value in x:
        before[np.uint64((value - lowest) * bins_a_unit + 1)] += 1
    total = 0
    for place in range(before.size):
        total += before[place]
        before[place] = total
    order = np.empty(x.size, np.int64)
    for i in range(x.size):
        own = np.uint64((x[i] - lowest) * bins_a_unit + 1) - np.uint64(1)
        order[np.uint64(before[own])] = i
        before[own] += 1
    for rank in range(1, x.size):
        moved = order[rank]
        while rank and x[order[rank - 1]] > x[moved]:
            order[rank] = order[rank - 1]
            rank -= 1
        order[rank] = moved
    return order


@kernel
def _mean_log_share(matches: Indices, count: int) -> float:
    # One logarithm of a running product costs far less than one for each template.
    log_sum = 0.0
    product = 1.0
    for i in range(count):
        product *= matches[i]
        if product > 1e280:
            log_sum += math.log(product)
            product = 1.0
    return (log_sum + math.log(product)) / count - math.log(count)
