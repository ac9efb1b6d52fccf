"""Heart intervals from any source in; one frame a second of what they say of breathing, out."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eupnea.dsp.rhythm.intervals import (
    INTERVAL,
    TACHOGRAM_HZ,
    HeldIntervals,
    Tachogram,
    relative_swing,
)
from eupnea.dsp.rhythm.windows import WINDOWS_S, measure_windows
from eupnea.dsp.tables import as_table, float_fields
from eupnea.signals import Samples, Table

STEP_S = 12
"""The windows are measured this often, and their values held in between."""

FROZEN_INTERVAL_S = 60
FROZEN_PULSE_S = 300  # whole beats a minute can truly stay the same for long
NIGHT_S = 4 * 3600
LATELY_S = 20 * 60

_LENGTH = max(WINDOWS_S) * TACHOGRAM_HZ
_MEASURES = measure_windows(np.zeros((1, _LENGTH)))[0]
_COMPARED = (
    *("level_60", "power_60", "drop_60", "travel_120", "breath_power_120", "depth_spread_120"),
    *("breath_entropy_120", "breath_hz_120", "level_300", "cycle_power_300", "band0_300"),
    *("band1_300", "band2_300", "band4_300", "slope_repeat_300", "slope_skew_300"),
)
_COMPARED_COLUMNS = [_MEASURES.index(f"rr_{name}") for name in _COMPARED]
_HELD_NAMES = (
    *_MEASURES,
    *(f"rr_{name}_{span}" for span in ("lately", "night", "change") for name in _COMPARED),
)

RHYTHM_FRAME = float_fields(
    "rhythm_valid",
    "rhythm_coarse",
    "rr_early",
    "rr_late",
    "rr_swing_early",
    "rr_swing_late",
    *_HELD_NAMES,
)
"""All of it describes the time up to `DELAY_S` ago.

`rr_early` and `rr_late` are the log of the interval in s, in the two halves of a second.
`rr_swing_early` and `rr_swing_late` are the same about their level, in usual swings.
`rhythm_coarse` is 1 where they come from a pulse rate, which has lost the swing from breathing.
`rr_X_N` is a measure of the last N seconds; `_lately` and `_night` are its running means, and
`_change` is how far it is from the night's.
"""


class Rhythm:
    """The streaming stage for heart rhythm. Any split into pushes gives the same rows.

    Args:
        rr_rate_hz: The sample rate of the `rr` channel; None without one.
    """

    def __init__(self, rr_rate_hz: float | None = None) -> None:
        self._rr = None if rr_rate_hz is None else HeldIntervals(rr_rate_hz)
        self._of_rr, self._of_beats = Tachogram(FROZEN_INTERVAL_S), Tachogram(FROZEN_INTERVAL_S)
        self._of_pulse = Tachogram(FROZEN_PULSE_S)
        self._seconds = 0
        self._swing_means = np.zeros(3)
        self._recent = np.full(_LENGTH, np.nan)
        self._held = np.full(len(_HELD_NAMES), np.nan)
        self._sums = np.zeros((2, 2, len(_COMPARED)))
        """Of values and of their weights, lately and over the night."""

    def push(
        self,
        seconds: int,
        rr: Samples | None = None,
        beats: Table | None = None,
        pulse_bpm: Samples | None = None,
    ) -> Table:
        """The `RHYTHM_FRAME`s of the next whole `seconds`, each from the first source that has it.

        Give the same sources every time.

        Args:
            seconds: How many seconds the sources cover.
            rr: Samples that hold the latest interval, in ms.
            beats: The `BEAT`s that `Heart` gave for these seconds.
            pulse_bpm: An oximeter's reading for each second.
        """
        tachogram = np.full((seconds, TACHOGRAM_HZ), np.nan)
        if self._rr and rr is not None:
            _fill(tachogram, self._of_rr.push(seconds, self._rr.push(seconds, rr)[0]))
        if beats is not None:
            end_s = np.where(np.isnan(beats["r_s"]), beats["pulse_s"], beats["r_s"])
            intervals = _intervals(end_s, beats["interval_ms"], beats["decided_s"])
            _fill(tachogram, self._of_beats.push(seconds, intervals))
        coarse = np.isnan(tachogram[:, -1])
        if pulse_bpm is not None:
            now_s = self._seconds + np.arange(1.0, seconds + 1)
            intervals = _intervals(now_s - 1, 60_000 / np.maximum(pulse_bpm, 1), now_s)
            _fill(tachogram, self._of_pulse.push(seconds, intervals))
        valid = ~np.isnan(tachogram[:, -1])
        held = self._measure(tachogram)
        swing = relative_swing(self._swing_means, tachogram)
        self._seconds += seconds
        flags = valid[:, None], np.where(valid, coarse, np.nan)[:, None]
        return as_table(np.concatenate((*flags, tachogram, swing, held), axis=1), RHYTHM_FRAME)

    def _measure(self, tachogram: Samples) -> Samples:
        series = np.concatenate((self._recent, tachogram.ravel()))
        self._recent = series[-_LENGTH:].copy()
        due = (self._seconds + np.arange(1, len(tachogram) + 1)) % STEP_S == 0
        held = self._held[None]
        if due.any():
            windows = sliding_window_view(series, _LENGTH)[TACHOGRAM_HZ::TACHOGRAM_HZ][due]
            measures = measure_windows(windows)[1]
            compared = self._compare(measures[:, _COMPARED_COLUMNS])
            held = np.vstack((held, np.hstack((measures, compared))))
            self._held = held[-1].copy()
        return np.asarray(held.take(due.cumsum(), axis=0))

    def _compare(self, measures: Samples) -> Samples:
        """The running means of `measures`, lately and over the night, and the change from those.

        A person's own past cancels much of what sets their heart apart from others'.
        """
        kept = 1 - STEP_S / np.array([[LATELY_S], [NIGHT_S]])
        known = ~np.isnan(measures)
        terms = np.stack((np.where(known, measures, 0.0), known), axis=1)
        sums = np.empty((len(measures), *self._sums.shape))
        for row, term in enumerate(terms):
            self._sums = sums[row] = self._sums * kept + term[:, None]
        means = sums[:, 0] / np.where(sums[:, 1] > 0, sums[:, 1], np.nan)
        return np.hstack((means[:, 0], means[:, 1], measures - means[:, 1]))


def _fill(tachogram: Samples, source: Samples) -> None:
    missing = np.isnan(tachogram[:, -1])
    tachogram[missing] = source[missing]


def _intervals(end_s: Samples, interval_ms: Samples, decided_s: Samples) -> Table:
    return as_table(np.array((end_s, interval_ms, decided_s), np.float64).T, INTERVAL)
