"""Hears breaths come and go in a stethoscope's ticks."""

import math
from collections import deque
from statistics import median

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eupnea.dsp.sound.meter import LAG_TICKS, SoundFlaw
from eupnea.dsp.sound.ticks import TICK_HZ
from eupnea.signals import Samples, Table
from eupnea.sounds.rules import SNORE_VOICING

SMOOTHING_TICKS, SMOOTHING_RANK = 9, 2
"""Loudness is the third lowest of nine ticks, which a thump or a click is too short to raise."""

SWELL_DB, SWELL_TICKS = 4.0, 4 * TICK_HZ
"""A breath rises this far above the quiet just before it, which steady noise does not."""

FAINTEST_DB = -18.0
"""The faintest sound that counts as a breath, against the usual breath."""

FIRST_BREATHS, KEPT_BREATHS = 3, 30
THUMP_DB, THUMP_LOST_DB = 10.0, -20.0
LONGEST_GAP_S = 3
RATE_FROM_S, RATE_OVER_S = 12, 30
BREATH_PERIODS_S = 0.9, 10.0


class BreathListener:
    """Follows breaths in the loudness of a stethoscope. Its measures are NaN while unknown."""

    def __init__(self) -> None:
        self.energy = math.nan
        """The power of breath sound in this second; 1 is the top of a usual breath."""
        self.quiet_s = 0.0
        """The time since the last breath sound, or since listening began."""
        self.hearing = False
        """The input is neither missing nor muted."""
        self._recent_db = np.empty(0)
        self._smooth_db: deque[float] = deque(maxlen=RATE_OVER_S * TICK_HZ)
        self._tops_db: deque[float] = deque(maxlen=KEPT_BREATHS)
        self._top_db = self._usual_db = -math.inf
        self._thumps_db: deque[float] = deque(maxlen=30)
        self._lows_db: deque[float] = deque(maxlen=3)
        self._deaf_s = 0
        self._chest_lost = False

    @property
    def knows_breaths(self) -> bool:
        """Whether enough breaths were heard to know how loud they usually are."""
        return len(self._tops_db) >= FIRST_BREATHS

    def push(self, ticks: Table) -> None:
        """Take the next second's ticks, and update the measures."""
        flaws = ticks["flaw"]
        # A made-up signal can be perfectly still between heartbeats, so one live tick is enough.
        self.hearing = not np.isin(flaws[LAG_TICKS:], (SoundFlaw.GAP, SoundFlaw.SILENCE)).all()
        if self.hearing:
            ticks = ticks[flaws != SoundFlaw.GAP]
            self._follow_breaths(ticks)
            self._follow_heart(ticks)
            self.hearing = not self._chest_lost
        self._deaf_s = 0 if self.hearing else self._deaf_s + 1
        self.energy = math.nan
        if self._deaf_s >= LONGEST_GAP_S:
            self.quiet_s = 0.0
            if not self._chest_lost:  # it may come back at another gain
                self._tops_db.clear()
                self._smooth_db.clear()
                self._thumps_db.clear()
                self._usual_db = -math.inf
        elif self.hearing and self._tops_db:
            relative_db = np.minimum(ticks["breath_db"] - median(self._tops_db), 60)
            self.energy = float(np.mean(10 ** (relative_db / 10)))

    def rate_bpm(self) -> float:
        """The breathing rate, from the period of the loudness: a breath can make two sounds."""
        if not self.knows_breaths or len(self._smooth_db) < RATE_FROM_S * TICK_HZ:
            return math.nan
        # Capped, or two snores or coughs would set the lag.
        loudness = 10 ** (np.minimum(np.array(self._smooth_db) - median(self._tops_db), 2) / 15)
        echo = _autocorrelation(loudness)
        shortest, longest = (round(period_s * TICK_HZ) for period_s in BREATH_PERIODS_S)
        lags = np.arange(shortest, min(longest, len(echo) // 2))
        peaks = lags[(echo[lags] > echo[lags - 1]) & (echo[lags] >= echo[lags + 1])]
        if not len(peaks) or echo[peaks].max() < 0.25:
            return math.nan
        return float(60 * TICK_HZ / peaks[np.argmax(echo[peaks] >= 0.85 * echo[peaks].max())])

    def _follow_breaths(self, ticks: Table) -> None:
        levels_db = np.concatenate((self._recent_db, ticks["breath_db"]))
        self._recent_db = levels_db[1 - SMOOTHING_TICKS :]
        if len(levels_db) < SMOOTHING_TICKS:
            return
        smooth_db = np.sort(sliding_window_view(levels_db, SMOOTHING_TICKS))[:, SMOOTHING_RANK]
        self._smooth_db.extend(smooth_db.tolist())
        floor_db = min(list(self._smooth_db)[-SWELL_TICKS:])
        least_db = max(floor_db + SWELL_DB, self._usual_db + FAINTEST_DB)
        ticks = ticks[-len(smooth_db) :]
        # Snores and speech are sounds of breathing, but far louder than the breaths to be expected.
        plain = (ticks["voicing"] < SNORE_VOICING) & (ticks["flaw"] == SoundFlaw.NONE)
        rows = zip(smooth_db.tolist(), plain.tolist(), ticks["flaw"].tolist(), strict=True)
        for level_db, is_plain, flaw in rows:
            self.quiet_s += 1 / TICK_HZ
            if level_db > least_db or (flaw == SoundFlaw.CLIPPING and level_db > self._usual_db):
                self.quiet_s = 0.0
                self._top_db = max(self._top_db, level_db) if is_plain else self._top_db
            elif self._top_db > -math.inf:
                self._tops_db.append(self._top_db)
                self._top_db = -math.inf
                if self.knows_breaths:
                    self._usual_db = sorted(self._tops_db)[len(self._tops_db) // 3]

    def _follow_heart(self, ticks: Table) -> None:
        """Notice a stethoscope off the chest: heart sounds stop too, as in an apnea they do not."""
        loudest = ticks[ticks["heart_db"].argmax()]
        self._lows_db.append(float(loudest["heart_db"]))
        if self.quiet_s < 1 and not self._chest_lost:
            is_thump = loudest["heart_db"] > loudest["breath_db"] + THUMP_DB
            self._thumps_db.append(self._lows_db[-1] if is_thump else -math.inf)
        gone = bool(self._thumps_db) and (
            max(self._lows_db) < median(self._thumps_db) + THUMP_LOST_DB
        )
        # A heart that fades well into an apnea must not end its alarm.
        breathless = self.quiet_s > 0.9 if self._chest_lost else 2 < self.quiet_s < 9
        self._chest_lost = gone and breathless


def _autocorrelation(values: Samples) -> Samples:
    values = values - values.mean()
    echo = np.fft.irfft(np.abs(np.fft.rfft(values, 2 * len(values))) ** 2)[: len(values)]
    return echo / (echo[0] or 1.0)
