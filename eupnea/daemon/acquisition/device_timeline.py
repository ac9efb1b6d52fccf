"""Lays one device's samples onto a bed's time line."""

import math
from collections.abc import Sequence

import numpy as np

from eupnea.daemon.acquisition.delays import LATE_S, is_slow
from eupnea.daemon.acquisition.drift import ClockFit
from eupnea.devices import Pieces
from eupnea.signals import KINDS, Block, Channel, Gap, Samples, samples_before

JITTER_SHARE = 1 / 6
"""The part of a latency by which batches are taken to come unevenly."""

SETTLING_BATCHES = 5


class _Resampler:
    """Takes one channel's samples on the device's clock, and gives them on the bed's."""

    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.delay_s = channel.delay_s
        self.sent = 0
        self.restart()

    def restart(self) -> None:
        self.received = 0
        self._recent: Samples = np.empty(0)

    def receive(self, samples: Samples) -> None:
        self._recent = np.concatenate((self._recent, samples))
        self.received += len(samples)

    def send(self, offset_s: float, stretch: float) -> Block | None:
        """All that can be sent, where `bed time = offset_s + stretch x device time`."""
        first = (self.sent - (offset_s + self.delay_s) * self.channel.rate_hz) / stretch
        stepwise = KINDS[self.channel.kind].is_reading
        last = self.received - (1e-5 if stepwise else 1 - 1e-7)
        count = math.floor((last - first) * stretch) + 1
        recent, self._recent = self._recent, self._recent[-2:]
        if count <= 0 or not len(recent):
            return None
        self.sent += count
        start = round(first, 6) - (self.received - len(recent))
        if stretch == 1 and start >= 0 and start.is_integer():
            return Block(self.channel.name, recent[int(start) : int(start) + count])
        at = (start + np.arange(count) / stretch).round(6)
        samples = np.interp(
            np.floor(at) if stepwise else at, np.arange(len(recent)), recent, np.nan
        )
        return Block(self.channel.name, samples)

    def pad(self, until_s: float) -> Gap | None:
        count = samples_before(until_s + self.delay_s, self.channel.rate_hz) - self.sent
        self.sent += max(count, 0)
        return Gap(self.channel.name, count) if count > 0 else None


class DeviceTimeline:
    """Places one device's samples on the bed's clock.

    They pass unchanged until the device's clock needs correcting; then they are resampled. That
    begins once it is `tolerance_s` off. Times here are those of measuring: each channel's
    `delay_s` is added on the way out.
    """

    def __init__(self, channels: Sequence[Channel], tolerance_s: float, latency_s: float) -> None:
        self._resamplers = {channel.name: _Resampler(channel) for channel in channels}
        self._tolerance_s = tolerance_s
        self.period_s = 1 / max(channel.rate_hz for channel in channels)
        self.latency_s = latency_s
        self.delay_s = min(channel.delay_s for channel in channels)
        self.is_slow = is_slow(channels)
        self.running = False
        self.position_s = -self.delay_s
        """The bed time up to which this device is filled."""
        self.device_s = 0.0
        """Signal received since the last start."""
        self._offset_s, self._stretch = 0.0, 1.0
        self._fit = ClockFit()

    def duration_s(self, pieces: Pieces) -> float:
        """The time that a first delivery spans."""
        counts = dict.fromkeys(self._resamplers, 0)
        for piece in pieces:
            counts[piece.channel] += len(piece.samples)
        return self._span_s(counts)

    def postpone(self, delay_s: float) -> None:
        """Lengthen every channel's delay to `delay_s`, before a start."""
        self.position_s -= delay_s - self.delay_s
        self.delay_s = delay_s
        for resampler in self._resamplers.values():
            resampler.delay_s = delay_s

    def start(self, at_s: float) -> None:
        """Begin anew with the next sample at `at_s`. Any that fall in filled time are dropped."""
        self.running, self._offset_s, self.device_s = True, at_s, 0.0
        for resampler in self._resamplers.values():
            resampler.restart()
        self.forget_drift()

    def forget_drift(self) -> None:
        """Discard the estimate of the device's clock, and stop resampling."""
        self._fit = ClockFit(JITTER_SHARE * self.latency_s)
        self._set_stretch(1.0)

    def take(self, pieces: Pieces) -> Pieces:
        """Take a delivery, and give the blocks that it completes on the bed's clock."""
        for piece in pieces:
            self._resamplers[piece.channel].receive(piece.samples)
        self.device_s = self._span_s({name: s.received for name, s in self._resamplers.items()})
        self.position_s = max(self.position_s, self._offset_s + self._stretch * self.device_s)
        for resampler in self._resamplers.values():
            # A channel that the device has stopped sending must not hold the others up.
            rate_hz = resampler.channel.rate_hz
            if self.device_s - resampler.received / rate_hz > LATE_S + self.latency_s:
                missing = samples_before(self.device_s, rate_hz) - resampler.received
                resampler.receive(np.full(missing, np.nan))
        blocks = (
            resampler.send(self._offset_s, self._stretch) for resampler in self._resamplers.values()
        )
        return [block for block in blocks if block]

    def pad(self, until_s: float) -> Pieces:
        """Gaps that fill every channel up to `until_s`."""
        self.position_s = max(self.position_s, until_s)
        return [gap for resampler in self._resamplers.values() if (gap := resampler.pad(until_s))]

    def steer(self, arrival_s: float) -> None:
        """Follow the bed's clock, which stood at `arrival_s` when the last delivery came."""
        if not self._fit.add(self.device_s, arrival_s):
            return
        placed_s = self._offset_s + self._stretch * self.device_s
        error_s = self._fit.time_of(self.device_s) - placed_s
        if self.latency_s and self.is_slow and self.period_s >= 1:
            # Resampling would skip and repeat readings as the jitter moves the line to and fro.
            if abs(error_s) > self.period_s:
                self._offset_s += math.copysign(self.period_s, error_s)
        elif self._stretch != 1.0 or abs(error_s) > self._tolerance_s:
            settling_s = min(max(self._fit.history_s / 4, 4), 20)
            settling_s = max(settling_s, SETTLING_BATCHES * self.latency_s)
            self._set_stretch(1 + self._fit.drift + max(-0.1, min(error_s / settling_s, 0.1)))

    def _set_stretch(self, stretch: float) -> None:
        self._offset_s += (self._stretch - stretch) * self.device_s
        self._stretch = stretch

    def _span_s(self, counts: dict[str, int]) -> float:
        last_s = max((n - 1) / self._resamplers[name].channel.rate_hz for name, n in counts.items())
        return last_s + self.period_s
