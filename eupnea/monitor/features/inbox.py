"""Holds each channel's samples until all channels have reached the same whole second."""

from collections.abc import Sequence

import numpy as np

from eupnea.dsp.ring import RingBuffer
from eupnea.errors import SignalError
from eupnea.signals import Block, Channel, Gap, Samples, samples_before

PREALLOCATED_S = 8


class Inbox:
    """A ring buffer for each channel, from which whole seconds are taken for all at once."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self._rates_hz = {channel.name: channel.rate_hz for channel in channels}
        self._rings = {
            name: RingBuffer(max(samples_before(PREALLOCATED_S, rate_hz), 1))
            for name, rate_hz in self._rates_hz.items()
        }
        self.taken_s = 0
        self._origin_s = 0

    def put(self, pieces: Sequence[Block | Gap]) -> None:
        """Keep all of `pieces`, or none if one is unfit."""
        for name, samples in [(piece.channel, self._samples(piece)) for piece in pieces]:
            ring = self._rings[name]
            # Live this never grows; a caller may push one channel far ahead of the others.
            waiting = ring.count - samples_before(self.taken_s, self._rates_hz[name])
            ring.reserve(waiting + len(samples) + 1)  # one more for `restart_count`
            ring.write(samples)

    @property
    def ready_s(self) -> int:
        """Whole seconds that every channel has delivered, and that are not yet taken."""
        return min(map(self._delivered_s, self._rings)) - self.taken_s

    def take(self, seconds: int) -> dict[str, Samples]:
        """Remove the next `seconds`, at most `ready_s`, and give their samples by channel name."""
        start_s, self.taken_s = self.taken_s, self.taken_s + seconds
        return {
            name: self._rings[name].read(
                self._index(start_s, rate_hz), self._index(self.taken_s, rate_hz)
            )
            for name, rate_hz in self._rates_hz.items()
        }

    def restart_count(self) -> None:
        """Cut seconds as if the stream began now, as stages that start afresh expect.

        At a rate such as 249.87 Hz, how many samples a second holds depends on where counting
        began. Samples then come up to one sample late.
        """
        self._origin_s = self.taken_s

    def shortfalls(self) -> list[Gap]:
        """The gaps that would bring every channel level with the furthest."""
        end_s = max(map(self._delivered_s, self._rings))
        return [
            Gap(name, max(samples_before(end_s, rate_hz) - self._rings[name].count, 0))
            for name, rate_hz in self._rates_hz.items()
        ]

    def _index(self, time_s: int, rate_hz: float) -> int:
        first = int(self._origin_s * rate_hz + 1e-7)
        return first + samples_before(time_s - self._origin_s, rate_hz)

    def _delivered_s(self, name: str) -> int:
        return int((self._rings[name].count + 1e-7) / self._rates_hz[name])

    def _samples(self, piece: Block | Gap) -> Samples:
        if piece.channel not in self._rings:
            raise SignalError(
                f"no channel is named {piece.channel!r}: there are {', '.join(self._rings)}"
            )
        if isinstance(piece, Gap):
            if not isinstance(piece.count, int | np.integer) or piece.count < 0:
                raise SignalError(
                    f"a gap in {piece.channel!r} cannot be {piece.count} samples long"
                )
            return piece.samples
        try:
            samples = np.asarray(piece.samples, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise SignalError(f"the samples of {piece.channel!r} must be numbers") from error
        if samples.ndim != 1:
            raise SignalError(
                f"the samples of {piece.channel!r} must be one row, not of shape {samples.shape}"
            )
        return samples
