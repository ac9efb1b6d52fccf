"""Measures the rate of a device that states none, and brings its samples to a fixed one."""

import math

import numpy as np

from eupnea.signals import Samples

FILTER_SPAN_S = 0.04


class RateMeter:
    """Measures a stream's sample rate from how many samples had come at each moment."""

    def __init__(self) -> None:
        self._marks: list[tuple[float, int]] = []

    def add(self, now_s: float, count: int, span_s: float) -> float | None:
        """Note that `count` samples have come in all. Once in each `span_s`, return their rate."""
        marks = self._marks
        if not marks or (now_s - marks[-1][0] > span_s / 500 and count > marks[-1][1]):
            marks.append((now_s, count))
        if marks[-1][0] - marks[0][0] < span_s:
            return None
        # The median of slopes is not moved by a moment in which the host was busy.
        table, half = np.array(marks), len(marks) // 2
        seconds, counts = (table[half:] - table[:-half]).T
        marks.clear()
        return float(np.median(counts / seconds))


class RateConverter:
    """Resamples a stream, by a linear-phase low-pass and then interpolation.

    The offset is kept, and NaN spreads 20 ms each way. Output is not shifted in time, so it comes
    20 ms late.
    """

    def __init__(self, rate_hz: float, out_hz: float) -> None:
        self._half = round(FILTER_SPAN_S * rate_hz / 2) if rate_hz > out_hz else 0
        offsets = np.arange(-self._half, self._half + 1)
        taps = np.sinc(0.7 * offsets * out_hz / rate_hz) * np.hamming(len(offsets))
        self._taps = taps / taps.sum()
        self._step = rate_hz / out_hz
        self._recent: Samples = np.empty(0)
        self._taken = self._given = 0

    def push(self, samples: Samples) -> Samples:
        """Take the next samples, and return those at the new rate that they complete."""
        if not self._taken:
            self._recent = np.repeat(samples[:1], self._half)
        recent = np.concatenate((self._recent, samples))
        self._recent = recent[-len(self._taps) :]
        self._taken += len(samples)
        if len(recent) <= len(self._taps):
            return np.empty(0)
        smooth = np.convolve(recent, self._taps, "valid")
        end = self._taken - self._half
        at = np.arange(self._given, math.ceil((end - 1) / self._step)) * self._step
        self._given += len(at)
        out: Samples = np.interp(at, np.arange(end - len(smooth), end), smooth)
        return out
