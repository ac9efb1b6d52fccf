"""The kernel of sample and approximate entropy: how many templates match each template.

The samples within a tolerance of one sample are a run in sorted order, so as a set of bits they
are the difference of two prefixes of that order. Shifting and intersecting such sets compares 64
templates at a time, and every comparison of values is exact.
"""

import math

import numpy as np
from numpy.typing import NDArray

from eupnea.dsp.jit import kernel
from eupnea.signals import Samples

Indices = NDArray[np.int64]

MAX_M = 32
"""A template must fit a 64-bit word with room to slide."""


@kernel
def match_entropies(x: Samples, order: Indices, m: int, tolerance: float) -> tuple[float, float]:
    """Sample and approximate entropy of finite `x`, which `order` sorts."""
    shorter, longer = _count_matches(x, order, m, tolerance)
    count = x.size - m

    # Sample entropy leaves out self-matches, and the last short template, which has no sequel.
    short_pairs = 1 - shorter[count]
    long_pairs = 0
    for i in range(count):
        short_pairs += shorter[i] - 1
        long_pairs += longer[i] - 1
    sample = math.log(short_pairs / long_pairs) if long_pairs > 0 else math.nan
    return sample, _mean_log_share(shorter, count + 1) - _mean_log_share(longer, count)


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


@kernel
def _count_matches(x: Samples, order: Indices, m: int, tolerance: float) -> tuple[Indices, Indices]:
    """For each template of `m` samples, and of `m + 1`, how many match it, itself included."""
    size = x.size
    first = np.empty(size, np.int64)
    stop = np.empty(size, np.int64)
    shorter = np.empty(size, np.int64)
    longer = np.empty(size, np.int64)
    low = high = 0
    for rank in range(size):
        i = order[rank]
        while x[i] - x[order[low]] > tolerance:
            low += 1
        while high < size and x[order[high]] - x[i] <= tolerance:
            high += 1
        first[i], stop[i], shorter[i], longer[i] = low, high, 0, 0

    prefix = np.empty(size + 1, np.int64)
    near = np.empty(size + 1, np.int64)
    alike = np.empty(size, np.int64)
    prefix[0] = near[size] = 0
    templates = size - m + 1
    stride = 64 - m
    for base in range(0, templates, stride):
        # Bit b stands for sample base + b, and then for the template that starts there.
        members = 0
        for rank in range(size):
            bit = order[rank] - base
            members |= (np.uint64(bit) < np.uint64(64)) << (bit & 63)
            prefix[rank + 1] = members
        for i in range(size):
            near[i] = prefix[np.uint64(stop[i])] ^ prefix[np.uint64(first[i])]
            alike[i] = near[i] & ((1 << stride) - 1)
        for shift in range(1, m):
            for i in range(templates):
                alike[i] &= near[np.uint64(i + shift)] >> shift
        for i in range(templates):
            shorter[i] += _count_bits(alike[i])
            longer[i] += _count_bits(alike[i] & (near[np.uint64(i + m)] >> m))
    return shorter, longer


@kernel
def _count_bits(word: int) -> int:
    """The ones in a word that is not negative."""
    word -= (word >> 1) & 0x5555555555555555
    word = (word & 0x3333333333333333) + ((word >> 2) & 0x3333333333333333)
    word = (word + (word >> 4)) & 0x0F0F0F0F0F0F0F0F
    word += word >> 8
    word += word >> 16
    return (word + (word >> 32)) & 0x7F
