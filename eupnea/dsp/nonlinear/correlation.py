"""Correlation dimension and K2 entropy, from Grassberger and Procaccia's correlation sums.

Distances are Chebyshev's, and `radii_sd` is the range to fit over, in standard deviations. Points
within `exclude` samples of each other are no pair. The time grows with the square of the length.
A result is NaN for a signal that is constant, holds an invalid sample or has too few close pairs.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from eupnea.dsp.arguments import as_samples, rising_pair, standardised, varies, whole_number
from eupnea.dsp.jit import kernel
from eupnea.signals import Samples

RADII = 12
FEWEST_RADII = 4
FEWEST_PAIRS = 20


def correlation_dimension(
    x: ArrayLike,
    dimension: int = 4,
    delay: int = 1,
    *,
    exclude: int = 10,
    radii_sd: tuple[float, float] = (0.02, 0.3),
) -> float:
    """The correlation dimension: the slope of ln C(r) against ln r.

    C(r) is the share of pairs of points within r of each other. Noise gives about `dimension`
    itself.

    Args:
        x: The samples, in one row. NaN marks an invalid one.
        dimension: The samples that make one point of the embedding.
        delay: The lag between those, in samples.
        exclude: Points within so many samples of each other in time are not compared.
        radii_sd: The least and the greatest radius to fit over, in standard deviations.
    """
    radii, pairs, _ = _close_pairs(x, dimension, delay, exclude, radii_sd)
    usable = pairs >= FEWEST_PAIRS
    if usable.sum() < FEWEST_RADII:
        return math.nan
    return float(np.polyfit(np.log(radii[usable]), np.log(pairs[usable]), 1)[0])


def k2_entropy(
    x: ArrayLike,
    dimension: int = 4,
    delay: int = 1,
    *,
    exclude: int = 10,
    radii_sd: tuple[float, float] = (0.02, 0.3),
) -> float:
    """The K2 entropy: how fast close pairs thin out with one more dimension.

    It is in natural units for each sample.

    Args:
        x: The samples, in one row. NaN marks an invalid one.
        dimension: The samples that make one point of the embedding.
        delay: The lag between those, in samples.
        exclude: Points within so many samples of each other in time are not compared.
        radii_sd: The least and the greatest radius to fit over, in standard deviations.
    """
    _, pairs, longer = _close_pairs(x, dimension, delay, exclude, radii_sd)
    usable = longer >= FEWEST_PAIRS
    if usable.sum() < FEWEST_RADII:
        return math.nan
    return float(np.log(pairs[usable] / longer[usable]).mean() / delay)


def _close_pairs(
    x: ArrayLike, dimension: int, delay: int, exclude: int, radii_sd: tuple[float, float]
) -> tuple[Samples, Samples, Samples]:
    """The radii, and the pairs within each in `dimension` dimensions and in one more."""
    dimension, delay = whole_number("the dimension", dimension), whole_number("the delay", delay)
    exclude, samples = whole_number("exclude", exclude, least=0), as_samples(x, "samples")
    radii, counts = np.geomspace(*rising_pair("radii_sd", radii_sd), RADII), np.zeros((2, RADII))
    if varies(samples):
        _count(standardised(samples)[0], dimension, delay, exclude, radii, counts)
    return radii, counts[0].cumsum(), counts[1].cumsum()


@kernel
def _count(
    x: Samples, dimension: int, delay: int, exclude: int, radii: Samples, counts: Samples
) -> None:
    points, widest = x.size - dimension * delay, radii[-1]
    for a in range(points):
        for b in range(a + exclude + 1, points):
            apart, radius = 0.0, 0
            for axis in range(dimension + 1):
                apart = max(apart, abs(x[a + axis * delay] - x[b + axis * delay]))
                if apart >= widest:
                    break
                if axis >= dimension - 1:
                    while apart >= radii[radius]:
                        radius += 1
                    counts[axis - dimension + 1, radius] += 1
