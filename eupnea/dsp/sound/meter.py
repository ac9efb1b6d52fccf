"""Brings sound at any rate to measured ticks, and marks those that are missing, mute or clipped."""

from enum import IntEnum
from itertools import pairwise

import numpy as np
import soxr
from numpy.typing import NDArray

from eupnea.dsp.sound.ticks import HOP, MARGIN, SOUND_HZ, TICK_HZ, measure_ticks
from eupnea.signals import Samples, Table, samples_before

LAG_TICKS = 5
"""The newest ticks wait for the sound after them, which the window and the resampler need."""

CLIPPED_SHARE = 0.05
FAINT = 0.02


class SoundFlaw(IntEnum):
    """Why a tick of sound cannot be judged, if it cannot."""

    NONE = 0
    GAP = 1
    SILENCE = 2
    CLIPPING = 3
    RUBBING = 4


class SoundMeter:
    """The streaming stage that measures sound: `TICK_HZ` ticks a second, `LAG_TICKS` late."""

    def __init__(self, rate_hz: float, start_s: int = 0) -> None:
        self._rate_hz = rate_hz
        self._now_s = start_s
        self._last_second = np.zeros(round(rate_hz))
        self._flaws = np.full(LAG_TICKS, SoundFlaw.GAP, np.int8)

    def push(self, seconds: int, samples: Samples) -> Table:
        """Take the samples of the next whole `seconds`, and give their rows of `TICK`."""
        times_s = range(self._now_s, self._now_s + seconds + 1)
        edges = np.array([samples_before(time_s, self._rate_hz) for time_s in times_s])
        self._now_s += seconds
        first = SOUND_HZ - LAG_TICKS * HOP
        waves, flaws = [], [self._flaws]
        for start, stop in pairwise(edges - edges[0]):
            known = np.abs(samples[start:stop]) < 1e100
            second = np.where(known, samples[start:stop], 0.0)
            flaws.append(_flaws_of(second, known))
            waves.append(self._with_last(second)[first - MARGIN : first + SOUND_HZ + MARGIN])
        inner = [wave[MARGIN:-MARGIN] for wave in waves]
        ticks = measure_ticks(np.concatenate([waves[0][:MARGIN], *inner, waves[-1][-MARGIN:]]))
        ticks["flaw"], self._flaws = np.split(np.concatenate(flaws), [len(ticks)])
        return ticks

    def _with_last(self, second: Samples) -> Samples:
        """The last second and this one at `SOUND_HZ`.

        Both are resampled afresh each time: a stream's delay would vary with the rate.
        """
        both, self._last_second = np.concatenate((self._last_second, second)), second
        if self._rate_hz == SOUND_HZ:
            return both
        scale = np.abs(both).max() or 1.0
        return np.asarray(scale * soxr.resample(both / scale, self._rate_hz, SOUND_HZ))


def _flaws_of(second: Samples, known: NDArray[np.bool_]) -> NDArray[np.int8]:
    edges = np.arange(TICK_HZ + 1) * len(second) // TICK_HZ
    starts, sizes = edges[:-1], np.diff(edges)
    flaws = np.zeros(TICK_HZ, np.int8)
    top, bottom = second.max(), second.min()
    steps = np.abs(np.diff(second))

    flat_top = (second == top) | (second == bottom)
    flat_top[1:-1] &= steps[1:] + steps[:-1] == 0
    flaws[np.add.reduceat(flat_top, starts) > CLIPPED_SHARE * sizes] = SoundFlaw.CLIPPING
    if max(top, -bottom) < 1.5:  # resampling ripples flat tops, but leaves them at full scale
        flaws[np.add.reduceat(np.abs(second) > 0.97, starts) > 0.3 * sizes] = SoundFlaw.CLIPPING

    # A muted input gives a constant, or toggles its last bit.
    if top - bottom < FAINT and not ((steps > 0) & (steps < (top - bottom) / 2.5)).any():
        flaws[:] = SoundFlaw.SILENCE
    flaws[np.maximum.reduceat(second, starts) == np.minimum.reduceat(second, starts)] = (
        SoundFlaw.SILENCE
    )
    flaws[~np.logical_and.reduceat(known, starts)] = SoundFlaw.GAP
    return flaws
