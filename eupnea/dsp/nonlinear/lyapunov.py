"""The largest Lyapunov exponent by Wolf's method with a single scan (Custódio 1999, 4 to 6).

The exponent is in natural units for each sample. It is negative where transients die away. It is
NaN for a signal that is constant or too short, or that holds an invalid sample. Noise also gives a
positive exponent, so that alone is no proof of chaos. Departures from the thesis:

- The scan runs outwards along the first coordinate, and stops once a near shell has a good angle.
- It looks both ways in time.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eupnea.dsp.arguments import (
    as_samples,
    rising_pair,
    standardised,
    varies,
    whole_number,
    windows,
)
from eupnea.dsp.jit import inner, kernel
from eupnea.signals import Samples

SHELLS = 5
GOOD_COSINE = math.cos(0.3)
"""Wolf's limit on the angle between the old separation and the new."""

UPPER_SCALES_SD = (0.03, 0.15, 0.4, 0.5, 0.8)
"""By dimension: the thesis's table 5.1, taking its recordings' standard deviation as 200 units."""


def lyapunov_exponent(
    x: ArrayLike,
    dimension: int = 3,
    delay: int = 1,
    *,
    evolve: int = 1,
    exclude: int = 10,
    scales: tuple[float, float] | None = None,
) -> float:
    """The largest Lyapunov exponent, in natural units for each sample.

    It follows a neighbour of the orbit, and replaces it once it leaves `scales`.

    Args:
        x: The samples, in one row. NaN marks an invalid one.
        dimension: The samples that make one point of the embedding.
        delay: The lag between those, in samples.
        evolve: The samples for which a neighbour is followed at a time.
        exclude: Points within so many samples of each other in time are not compared.
        scales: The least distance of a neighbour and the width of a shell, in the unit of `x`. By
            default they follow its standard deviation, so that gain does not matter.
    """
    dimension, delay = whole_number("the dimension", dimension), whole_number("the delay", delay)
    evolve, exclude = whole_number("evolve", evolve), whole_number("exclude", exclude, least=0)
    scales = None if scales is None else rising_pair("scales", scales)
    samples, span = as_samples(x, "samples"), (dimension - 1) * delay + 1
    if samples.size < span + evolve + 2 * exclude + 2 or not varies(samples):
        return math.nan
    scores, sd = standardised(samples)
    upper = UPPER_SCALES_SD[min(dimension, len(UPPER_SCALES_SD)) - 1]
    least, width = (upper / 10, upper) if scales is None else (scales[0] / sd, scales[1] / sd)
    points = windows(scores, span, 1)[:, ::delay].copy()
    order = points[:-evolve, 0].argsort(kind="stable")
    return _follow(points, order, points[order], order.argsort(), evolve, exclude, least, width)


def sliding_lyapunov_exponent(
    x: ArrayLike,
    window: int = 2000,
    step: int = 600,
    dimension: int = 3,
    delay: int = 1,
    *,
    evolve: int = 1,
    exclude: int = 10,
    scales: tuple[float, float] | None = None,
) -> Samples:
    """The `lyapunov_exponent` of each whole window `x[i * step : i * step + window]`.

    Args:
        x: The samples, in one row. NaN marks an invalid one.
        window: The samples in a window.
        step: The samples from the start of one window to that of the next.
        dimension: The samples that make one point of the embedding.
        delay: The lag between those, in samples.
        evolve: The samples for which a neighbour is followed at a time.
        exclude: Points within so many samples of each other in time are not compared.
        scales: The least distance of a neighbour and the width of a shell, in the unit of `x`. By
            default they follow its standard deviation, so that gain does not matter.
    """
    return np.array(
        [
            lyapunov_exponent(part, dimension, delay, evolve=evolve, exclude=exclude, scales=scales)
            for part in windows(as_samples(x, "samples"), window, step)
        ]
    )


@inner
def _distance(points: Samples, a: int, b: int) -> float:
    total = 0.0
    for axis in range(points.shape[1]):
        total += (points[a, axis] - points[b, axis]) ** 2
    return math.sqrt(total)


@kernel
def _follow(
    points: Samples,
    order: NDArray[np.intp],
    ordered: Samples,
    rank: NDArray[np.intp],
    evolve: int,
    exclude: int,
    least: float,
    width: float,
) -> float:
    count, axes = ordered.shape
    direction, cosines, best = np.empty(axes), np.empty(SHELLS), np.empty(SHELLS, np.int64)
    neighbour, growth, steps = -1, 0.0, 0
    for here in range(0, count, evolve):
        apart = _distance(points, here, neighbour) if neighbour >= 0 else 0.0
        if neighbour >= count or not least <= apart < width:  # else it is its own best replacement
            for axis in range(axes):
                gap = points[neighbour, axis] - points[here, axis]
                direction[axis] = gap / apart if apart > 0 else 0.0
            _scan(ordered, order, rank[here], direction, exclude, least, width, cosines, best)
            neighbour = _choose(cosines, best)
            if neighbour < 0:
                continue
            apart = _distance(points, here, neighbour)
        neighbour += evolve
        later = _distance(points, here + evolve, neighbour)
        if later > 0:  # rounding can merge two orbits
            growth += math.log(later / apart)
            steps += evolve
    return growth / steps if steps else math.nan


@inner
def _scan(
    ordered: Samples,
    order: NDArray[np.intp],
    start: int,
    direction: Samples,
    exclude: int,
    least: float,
    width: float,
    cosines: Samples,
    best: NDArray[np.int64],
) -> None:
    """Note the point with the best angle in each shell."""
    blind = True  # without an angle to go by, the nearest point is best
    for axis in range(direction.size):
        blind &= direction[axis] == 0 or direction.size == 1
    for shell in range(SHELLS):
        cosines[shell], best[shell] = -1.0, -1
    reach = math.inf
    for offset in range(1, order.size):
        within = False
        for other in (start - offset, start + offset):
            if not 0 <= other < order.size or abs(ordered[other, 0] - ordered[start, 0]) > reach:
                continue
            within, square, along = True, 0.0, 0.0
            for axis in range(direction.size):
                gap = ordered[other, axis] - ordered[start, axis]
                square += gap * gap
                along += gap * direction[axis]
            if not least**2 <= square < reach**2 or abs(order[other] - order[start]) <= exclude:
                continue
            apart = math.sqrt(square)
            shell = int(min(apart / width, SHELLS - 1))
            cosine = 1 + 1 / (1 + apart) if blind else abs(along) / apart
            if cosine > cosines[shell]:
                cosines[shell], best[shell] = cosine, order[other]
                if cosine >= GOOD_COSINE and shell < SHELLS - 1:
                    reach = (shell + 1) * width
        if not within:
            return


@inner
def _choose(cosines: Samples, best: NDArray[np.int64]) -> int:
    """From the nearest shell with a good angle, or else the best angle of all."""
    chosen = 0
    for shell in range(SHELLS):
        if cosines[shell] >= GOOD_COSINE:
            return best[shell]  # type: ignore[no-any-return]
        if cosines[shell] > cosines[chosen]:
            chosen = shell
    return best[chosen]  # type: ignore[no-any-return]
