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
    order = _sort_order(x)
    first, length = _runs(x, order, tolerance)
    # Row `part` holds, for the template that starts at each rank, the rank of that part.
    ranks.fill(x.size)  # in no run
    rank_of = np.empty(x.size, np.int64)
    for rank in range(x.size):
        rank_of[order[rank]] = rank
    for part in range(m + 1):
        for i in range(x.size - part):
            ranks[part, np.uint64(rank_of[i])] = rank_of[i + part]
    count = x.size - m
    shorter, longer = np.empty(count + 1, np.int64), np.empty(count + 1, np.int64)
    for i in range(count + 1):
        shorter[i], longer[i] = _count_matches(ranks, first, length, i, m)

    # Sample entropy leaves out self-matches, and the last short template, which has no sequel.
    short_pairs = 1 - shorter[count]
    long_pairs = 0
    for i in range(count):
        short_pairs += shorter[i] - 1
        long_pairs += longer[i] - 1
    sample = math.log(short_pairs / long_pairs) if long_pairs > 0 else math.nan
    return sample, _mean_log_share(shorter, count + 1) - _mean_log_share(longer, count)


@inner
def _count_matches(
    ranks: Ranks, first: Indices, length: Indices, i: int, m: int
) -> tuple[int, int]:
    """How many templates of `m` samples, and of `m + 1`, match the one at `i`, itself included."""
    word = ranks.dtype.type  # unsigned, so that a rank before a run wraps round to far beyond it
    start, width = first[i], (length[i] + _LANES - 1) // _LANES * _LANES
    sieve = 0 if m <= 2 else m + 1
    for part in range(1, m - 1):
        for j in range(start, start + width):
            near = word(ranks[part, j] - first[i + part]) < length[i + part]
            ranks[sieve, j] = ranks[0 if part == 1 else sieve, j] if near else ranks[0, -1]

    low, last_low, next_low = word(start), word(first[i + m - 1]), word(first[i + m])
    size, last_size, next_size = word(length[i]), word(length[i + m - 1]), word(length[i + m])
    shorter = longer = word(0)
    for step in range(width):
        at = np.uint64(start + step)
        alike = (word(ranks[sieve, at] - low) < size) & (
            word(ranks[m - 1, at] - last_low) < last_size
        )
        shorter = word(shorter + alike)
        longer = word(longer + (alike & (word(ranks[m, at] - next_low) < next_size)))
    return shorter, longer


@kernel
def _runs(x: Samples, order: Indices, tolerance: float) -> tuple[Indices, Indices]:
    """For each sample, the first rank within the tolerance and how many there are."""
    rising = np.empty(x.size)
    for rank in range(x.size):
        rising[rank] = x[order[rank]]
    lows, highs = np.empty(x.size, np.int64), np.full(x.size, x.size)
    low = high = np.uint64(0)
    while high < x.size:  # without a branch, which would be mispredicted half the time
        apart = rising[high] - rising[low] > tolerance
        lows[high], highs[low] = low, high + np.uint64(not apart)  # the last value stands
        low, high = low + np.uint64(apart), high + np.uint64(not apart)
    first, length = np.zeros(x.size + 1, np.int64), np.zeros(x.size + 1, np.int64)
    for rank in range(x.size):
        first[order[rank]], length[order[rank]] = lows[rank], highs[rank] - lows[rank]
    return first, length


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
