"""Seeded randomness. Each purpose has a generator of its own, so that none disturbs another."""

import zlib

import numpy as np

from eupnea.signals import Samples


def random_for(seed: int, *purpose: str | float) -> np.random.Generator:
    """A generator that gives the same numbers whenever the seed and the purpose are the same."""
    words = [zlib.crc32(p.encode()) if isinstance(p, str) else round(1000 * p) for p in purpose]
    return np.random.default_rng([seed, *words])


class Wander:
    """A smooth random function of time, with mean 0, SD 1 and periods in the given range."""

    _WAVES = 6

    def __init__(self, rng: np.random.Generator, shortest_s: float, longest_s: float) -> None:
        spread = (np.arange(self._WAVES) + rng.random(self._WAVES)) / self._WAVES
        self._radians_per_s = 2 * np.pi / (shortest_s * (longest_s / shortest_s) ** spread)
        self._phases = rng.uniform(0, 2 * np.pi, self._WAVES)

    def __call__(self, time_s: Samples | float) -> Samples:
        """The values at `time_s`."""
        waves = np.sin(np.multiply.outer(time_s, self._radians_per_s) + self._phases)
        total: Samples = waves.sum(axis=-1) * (2 / self._WAVES) ** 0.5
        return total
