"""The kernel of sample and approximate entropy: how many templates match each template.

The samples within a tolerance of one sample are a run in sorted order. So only the templates that
start in that run are candidates, and the rest of each is compared by rank: small whole numbers,
of which a processor compares many at once, and exactly.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eupnea.dsp.jit import inner, kernel
from eupnea.signals import Samples

Indices = NDArray[np.int64]
Ranks = NDArray[Any]

_LANES = 32  # a loop of a multiple of this length has no scalar remainder


def rank_table(size: int, m: int) -> Ranks:
    """Scratch space for `match_entropies` on `size` samples."""
    return np.empty((m + 2, size + _LANES), np.uint16 if size < 2**16 - 1 else np.uint32)


@kernel
def match_entropies(x: Samples, m: int, tolerance: float, ranks: Ranks) -> tuple[float, float]:
    """Sample and approximate entropy of `x`, which is finite and not constant."""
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
def sample_entropy_alone(x: Samples, m: int, tolerance: float, ranks: Ranks) -> float:
    """It needs only totals, so each pair is counted once: from the one of lower rank."""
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
    """An argsort by bins, then by insertion. Samples that share a bin are far closer than any
    useful tolerance, so a crowded bin costs no more steps here than it does in the count."""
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
