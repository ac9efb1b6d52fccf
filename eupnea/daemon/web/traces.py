"""A bed's last half minute of signal and ten minutes of features, thinned for a screen."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from eupnea.devices import Pieces
from eupnea.dsp.ring import RingBuffer
from eupnea.signals import KINDS, READING_KINDS, Channel, Kind, Samples, Table, samples_before

TRACE_S = 32
TREND_S = 600
SHOWN_HZ = {Kind.ECG: 125.0, Kind.PPG: 50.0}
OTHERS_SHOWN_HZ = 25.0
BREATH_BAND_HZ = 175, 1000
TRENDS = ["time_s", "apnea_probability", "energy", "fuzzy_entropy", "ptt_ms", "spo2"]
TRENDS += ["sound_energy", "sound_rate_bpm", "snore", "wheeze_probability"]


class TraceBuffer:
    """Keeps a bed's latest waveforms and features for its page.

    Filling it is cheap. Thinning is done by a `TraceCursor`, and only while someone looks.
    """

    def __init__(self, channels: Sequence[Channel]) -> None:
        self.channels = [channel for channel in channels if channel.kind not in READING_KINDS]
        self.rings = {c.name: RingBuffer(samples_before(TRACE_S, c.rate_hz)) for c in self.channels}
        self.trend: deque[tuple[float, ...]] = deque(maxlen=TREND_S)

    def push(self, pieces: Pieces, frames: Table) -> None:
        """Add the next samples, and the frames that the monitor made of them."""
        for piece in pieces:
            if ring := self.rings.get(piece.channel):
                ring.write(piece.samples)
        if len(frames):
            self.trend += frames[TRENDS].tolist()

    def cursor(self) -> "TraceCursor":
        """A reader for one more browser, which starts at the oldest sample that is kept."""
        return TraceCursor(self)


class TraceCursor:
    """One browser's place in a `TraceBuffer`."""

    def __init__(self, buffer: TraceBuffer) -> None:
        self._buffer = buffer
        self._sent = dict.fromkeys(buffer.rings, 0)
        self._trend_s = 0.0

    def read(self) -> dict[str, Any]:
        """The traces and trends that have come since the last call, as JSON for the page."""
        rows = [row for row in self._buffer.trend if row[0] > self._trend_s]
        self._trend_s = rows[-1][0] if rows else self._trend_s
        columns = np.array(rows).reshape(-1, len(TRENDS)).T
        return {
            "traces": self.traces(),
            "trend": {name: as_json(values) for name, values in zip(TRENDS, columns, strict=True)},
        }

    def traces(self, longest_s: float = TRACE_S) -> list[dict[str, Any]]:
        """Each waveform's samples since the last call, or the newest `longest_s` of them."""
        return [self._trace(channel, longest_s) for channel in self._buffer.channels]

    def _trace(self, channel: Channel, longest_s: float) -> dict[str, Any]:
        ring = self._buffer.rings[channel.name]
        step = thinning_step(channel.kind, channel.rate_hz)
        oldest = -((samples_before(longest_s, channel.rate_hz) - ring.count) // step)
        first, stop = max(self._sent[channel.name], oldest), ring.count // step
        self._sent[channel.name] = stop
        samples = thinned(ring.read(first * step, stop * step), channel.kind, step)
        return trace_json(channel, channel.rate_hz / step, first, samples)


def trace_json(channel: Channel, rate_hz: float, first: int, samples: Samples) -> dict[str, Any]:
    """A stretch of a channel as the pages draw it. `first` is the index of its first sample."""
    info = KINDS[channel.kind]
    names = {"name": channel.name, "kind": channel.kind, "title": info.title, "unit": info.unit}
    return names | {"rate_hz": rate_hz, "first": first, "samples": as_json(samples)}


def thinning_step(kind: Kind, rate_hz: float) -> int:
    """How many samples of a waveform make one point on the screen."""
    return max(round(rate_hz / SHOWN_HZ.get(kind, OTHERS_SHOWN_HZ)), 1)


def thinned(samples: Samples, kind: Kind, step: int) -> Samples:
    """One value for each `step` samples. Sound becomes its loudness."""
    groups = samples[: len(samples) // step * step].reshape(-1, step)
    if not len(groups):
        return np.empty(0)
    with np.errstate(all="ignore"):
        return np.asarray(_loudness(groups) if kind is Kind.SOUND else groups.mean(axis=1))


def _loudness(groups: Samples) -> Samples:
    """Each row's loudness, within `BREATH_BAND_HZ` where the rate allows.

    Over all frequencies, heart sounds would pass for breaths.
    """
    step = groups.shape[1]
    low, high = (round(hz / OTHERS_SHOWN_HZ) for hz in BREATH_BAND_HZ)
    if step < 4 * low:
        return np.asarray(groups.std(axis=1))
    spectra = np.fft.rfft((groups - groups.mean(axis=1, keepdims=True)) * np.hanning(step))
    return np.asarray(np.linalg.norm(spectra[:, low:high], axis=1) / step)


def as_json(values: Samples) -> list[float | None]:
    """`values` with None for invalid ones, and digits enough for a small wave on a large offset."""
    return [float(f"{value:.7g}") if abs(value) < 1e300 else None for value in values.tolist()]
