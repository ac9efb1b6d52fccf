"""What SpO2 says of breathing that airflow cannot explain."""

import math
from collections import deque

from eupnea.monitor.assessment.pauses import Pause
from eupnea.monitor.update import Frame

FLAT_S = 120
"""Without extra oxygen, SpO2 would have fallen long before an apnea lasts this long."""

STEADY_POINTS = 3.15
"""Three points, as files store whole numbers a little off."""

LEAST_SPO2 = 88.0
LEAST_VALID_SHARE = 0.9
"""An oximeter that reads low, or often not at all, vouches for nothing."""

UNSTEADY_FALL_POINTS, PEAK_FADE_PER_S = 4.15, 0.01
"""Healthy sleepers wander by up to four points from their recent best."""

LONGEST_DROPOUT_S = 10
"""A jogged probe is back by then."""


class SteadySpo2:
    """Knows whether SpO2 has been read, and has not fallen, for the last two minutes."""

    def __init__(self) -> None:
        self._peak = self._read_s = self._unsteady_s = -math.inf

    def update(self, now_s: float, spo2: float) -> bool:
        """Take a second's reading, or NaN."""
        if not math.isnan(spo2):
            self._read_s, self._peak = now_s, max(spo2, self._peak - PEAK_FADE_PER_S)
            if self._peak - spo2 > UNSTEADY_FALL_POINTS:
                self._unsteady_s = now_s
        elif now_s - self._read_s > LONGEST_DROPOUT_S and self._peak > 0:
            self._unsteady_s = now_s
        return self._peak > 0 and now_s - self._unsteady_s > FLAT_S


class CannulaCheck:
    """Doubts an apnea that goes on for minutes while the oximeter sees nothing wrong."""

    def __init__(self) -> None:
        self._spo2: deque[float] = deque(maxlen=FLAT_S)
        self._pause: Pause | None = None
        self._doubted = False

    def update(self, frame: Frame, pause: Pause | None) -> bool:
        """Take a second; return whether the running pause is doubted."""
        if pause is not self._pause:
            self._spo2.clear()
            self._pause, self._doubted = pause, False
        elif pause and not self._doubted and not math.isnan(frame["amplitude_now"]):
            self._spo2.append(frame["spo2"])
            self._doubted = frame["time_s"] - pause.onset_s >= FLAT_S and self._steady()
        return self._doubted

    def _steady(self) -> bool:
        valid = [value for value in self._spo2 if not math.isnan(value)]
        live = len(valid) >= max(LEAST_VALID_SHARE * len(self._spo2), FLAT_S / 2)
        return live and min(valid) >= LEAST_SPO2 and max(valid) - min(valid) <= STEADY_POINTS
