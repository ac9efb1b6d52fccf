"""Windows of the airflow waveform, for a model that reads it."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from eupnea.dsp.filters import Resampler
from eupnea.dsp.ring import RingBuffer
from eupnea.models import Window
from eupnea.signals import AIRFLOW_KINDS, Channel, Samples, Table, samples_before

CUTOFF_SHARE = 0.45
"""Of the window's rate. A sensor that has that very rate is then not filtered."""

FLAT_SHARE = 1e-4
"""Of a breath. A window that moves less is dead flat: standardised, it would be rounding error."""


class AirflowWaveform:
    """Keeps each airflow sensor's recent samples at a window's rate, from `start_s` on.

    A window comes whole from the sensor that is believed at its end, since two sensors differ in
    gain and shape.
    """

    def __init__(self, channels: Sequence[Channel], window: Window, start_s: int) -> None:
        self._window, self._start_s, self._end_s = window, start_s, start_s
        rate_hz = self._rate_hz = window.rate_hz or 1.0
        self._sensors = {
            index: (c.name, Resampler(c.rate_hz, rate_hz, CUTOFF_SHARE * rate_hz), RingBuffer(1))
            for index, c in enumerate(channels)
            if c.kind in AIRFLOW_KINDS
        }
        self._believed: list[tuple[float, float]] = []
        """For each second of the latest block: the channel, and its baseline."""

    def add(self, frames: Table, samples: Mapping[str, Samples]) -> None:
        """Take the next block: its frames, and the samples that they were made from."""
        count = self._index(self._end_s + len(frames)) - self._index(self._end_s)
        self._end_s += len(frames)
        self._believed = frames[["airflow_channel", "baseline"]].tolist()
        for name, resampler, ring in self._sensors.values():
            ring.reserve(count + self._window.steps)
            ring.write(resampler.push(samples[name], count))

    def window_at(self, now_s: int) -> NDArray[np.float32]:
        """The window that ends at `now_s`, in the latest block. It is NaN if it holds a gap."""
        channel, baseline = self._believed[now_s - 1 - self._end_s]
        if np.isnan(channel):
            return np.full(self._window.steps, np.nan, np.float32)
        stop = self._index(now_s)
        values = self._sensors[int(channel)][2].read(stop - self._window.steps, stop)
        values -= values.mean()
        if self._window.scale == "baseline":
            values /= baseline
        elif self._window.scale == "standard":
            values /= np.maximum(values.std(), FLAT_SHARE * baseline)
        return values.astype(np.float32)

    def _index(self, time_s: int) -> int:
        return samples_before(time_s - self._start_s, self._rate_hz)
