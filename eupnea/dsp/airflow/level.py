"""The usual level of a value that comes once a second."""

import numpy as np

from eupnea.signals import Samples


class RunningLevel:
    """The value that `share` of the last `window_s` seconds lie under. Unknown ones count as 0."""

    def __init__(self, window_s: int, share: float) -> None:
        self._past = np.zeros(window_s - 1)
        self._rank = int(share * window_s)

    def push(self, values: Samples) -> Samples:
        joined = np.concatenate((self._past, np.fmax(values, 0.0)))
        shape = len(values), len(self._past) + 1
        windows = np.ndarray(shape, np.float64, joined, strides=joined.strides * 2).copy()
        windows.partition(self._rank)
        self._past = joined[len(values) :]
        return windows[:, self._rank]
