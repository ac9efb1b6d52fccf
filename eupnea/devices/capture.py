"""Keeps what a device sends for a short while, and measures how fast it came."""

import threading
import time
from collections.abc import Callable, Sequence

import numpy as np

from eupnea.devices import Device, Pieces
from eupnea.errors import EupneaError
from eupnea.signals import Channel, Samples

SETTLING_S = 0.2
"""The first deliveries can hold a backlog, which says nothing about the rate."""


def measured_rate_hz(arrivals: Sequence[tuple[float, int]]) -> float | None:
    """Estimate a sample rate from (time, count so far) at each delivery. None if too few came.

    It is a median of slopes, which bursts and stalls do not sway.
    """
    settled = [point for point in arrivals if point[0] >= arrivals[0][0] + SETTLING_S]
    if len(settled) < 2:
        return None
    half = len(settled) // 2
    times_s, counts = (np.array(settled[half : 2 * half]) - np.array(settled[:half])).T
    return float(np.median(counts / np.maximum(times_s, 1e-9)))


class Capture:
    """The samples that a device has delivered so far, and when they came."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self.channels = tuple(channels)
        self.fastest = max(channels, key=lambda channel: channel.rate_hz)
        self.trouble: str | None = None
        """Why the device stopped before it was asked to."""
        self._parts: dict[str, list[Samples]] = {c.name: [np.empty(0)] for c in channels}
        self._count = 0
        self._arrivals: list[tuple[float, int]] = []

    def add(self, pieces: Pieces, now_s: float) -> None:
        """Keep one delivery, which arrived at `now_s`."""
        for piece in pieces:
            self._parts[piece.channel].append(piece.samples)
            if piece.channel == self.fastest.name:
                self._count += len(piece.samples)
        if self._count > (self._arrivals[-1][1] if self._arrivals else 0):
            self._arrivals.append((now_s, self._count))

    def samples(self, channel: Channel) -> Samples:
        """All of one channel's samples, with NaN for gaps."""
        return np.concatenate(self._parts[channel.name])

    @property
    def signal_s(self) -> float:
        """The length of the signal, at the rate that the device states."""
        return self._count / self.fastest.rate_hz

    @property
    def heard_s(self) -> float:
        """Real time from the first delivery to the last."""
        return self._arrivals[-1][0] - self._arrivals[0][0] if self._arrivals else 0.0

    @property
    def rate_hz(self) -> float | None:
        """The real rate of the fastest channel."""
        return measured_rate_hz(self._arrivals)


def capture(
    device: Device,
    enough: Callable[[Capture], bool],
    limit_s: float,
    stop: threading.Event | None = None,
) -> Capture:
    """Read `device` until there is `enough`, it fails, `limit_s` pass or `stop` is set."""
    taken, stop = Capture(device.channels), stop or threading.Event()
    timer = threading.Timer(limit_s, stop.set)
    timer.daemon = True
    timer.start()
    try:
        for pieces in device.stream(stop):
            taken.add(pieces, time.monotonic())
            if enough(taken):
                break
    except EupneaError as error:
        taken.trouble = str(error)
    finally:
        timer.cancel()
    return taken
