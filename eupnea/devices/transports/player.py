"""Plays stored or computed signal at a chosen speed."""

import math
import time
from collections.abc import Callable, Iterator
from itertools import pairwise
from threading import Event

import numpy as np

from eupnea.devices.device import Pieces
from eupnea.signals import Block, Channel, samples_before

DELIVERY_S = 0.1
"""Real time between deliveries, at most."""

LONGEST_STRIDE_S = 60


class Player:
    """A device that plays a signal in real time, or at `speed` times that.

    `read(start_s, stop_s)` gives whole seconds of each channel, in the order of `channels`.
    """

    def __init__(
        self,
        channels: tuple[Channel, ...],
        read: Callable[[int, int], list[Block]],
        speed: float,
        duration_s: float = math.inf,
    ) -> None:
        self.channels = channels
        self.speed = speed
        self._read = read
        self._duration_s = duration_s
        self._played_s = 0

    def stream(self, stop: Event) -> Iterator[Pieces]:
        """Yield samples as they fall due. A later call goes on after the last seconds read."""
        stride_s = int(np.clip(self.speed * DELIVERY_S / 2, 1, LONGEST_STRIDE_S))
        deliveries = max(math.ceil(stride_s / self.speed / DELIVERY_S), 1)
        zero_s = time.monotonic() - self._played_s / self.speed
        while (start_s := self._played_s) < self._duration_s:
            blocks = self._read(start_s, start_s + stride_s)
            self._played_s += stride_s
            edges_s = np.linspace(start_s, min(self._played_s, self._duration_s), deliveries + 1)
            for from_s, until_s in pairwise(edges_s):
                if stop.wait(zero_s + until_s / self.speed - time.monotonic()):
                    return
                yield [
                    _cut(block, channel.rate_hz, start_s, from_s, until_s)
                    for block, channel in zip(blocks, self.channels, strict=True)
                ]


def _cut(block: Block, rate_hz: float, start_s: int, from_s: float, until_s: float) -> Block:
    first, begin, end = (samples_before(t, rate_hz) for t in (start_s, from_s, until_s))
    return Block(block.channel, block.samples[begin - first : end - first])
