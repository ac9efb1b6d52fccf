"""Finds falls of SpO2, from the peak before each to its nadir."""

import math
from collections import deque
from itertools import pairwise
from typing import NamedTuple

from eupnea.dsp.oximetry.course import LEAST_READING
from eupnea.messages.bodies import Event, EventType

LEAST_FALL = 3.0
RECOVERY = 2.0
TOLERANCE = 0.15
"""Files store whole percentages a little off."""

PEAK_WINDOW_S = 120
SHORTEST_S = 5
LONGEST_STEP_S = 15
LONGEST_NADIR_S = 60
LONGEST_DROPOUT_S = 5

GLITCH_POINTS, GLITCH_BACK_POINTS, LONGEST_GLITCH_S = 25.0, 6.0, 120
"""Blood cannot fall so far, to under `LEAST_READING`, from one reading to the next. Such readings
count as none, until they are back within a few points or have lasted."""


class Fall(NamedTuple):
    """A fall of SpO2: when it began, when it was lowest, and by how many points."""

    onset_s: float
    nadir_s: float
    points: float


class DesaturationFinder:
    """Finds desaturations. Each counts from the highest SpO2 since the last, within 120 s."""

    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=3)
        self._peaks: deque[tuple[float, float]] = deque()  # (time_s, spo2), highest first
        self._fall: tuple[float, float] | None = None  # the running fall's onset and peak
        self._nadir = (0.0, 0.0)
        self._valid_s = 0.0
        self._glitch: tuple[float, float] | None = None  # its onset, and the level before it
        self.latest = Fall(0.0, 0.0, 0.0)
        """The fall of the last event that was given."""

    @property
    def running(self) -> Fall | None:
        """The fall that has not ended yet, as far as it has come."""
        if self._fall is None:
            return None
        return Fall(self._fall[0], self._nadir[0], round(self._fall[1] - self._nadir[1], 1))

    def update(self, now_s: float, spo2: float) -> Event | None:
        """The desaturation that has just ended, if any."""
        if math.isnan(spo2) or self._is_glitch(now_s, spo2):
            if self._recent and now_s - self._valid_s > LONGEST_DROPOUT_S:
                self._recent.clear()
                return self.close(now_s)
            return None
        self._valid_s = now_s
        self._recent.append(spo2)
        if len(self._recent) < 3:
            return None
        # The median of three drops lone bad readings, and is one second late.
        time_s, spo2 = now_s - 2, sorted(self._recent)[1]
        if self._fall:
            if spo2 < self._nadir[1]:
                self._nadir = time_s, spo2
            recovered = spo2 - self._nadir[1] >= RECOVERY - TOLERANCE
            stuck = time_s - self._nadir[0] >= LONGEST_NADIR_S
            return self.close(now_s) if recovered or stuck else None
        peaks = self._peaks
        while peaks and peaks[-1][1] <= spo2:
            peaks.pop()
        peaks.append((time_s, spo2))
        while peaks[0][0] < time_s - PEAK_WINDOW_S:
            peaks.popleft()
        if peaks[0][1] - spo2 >= LEAST_FALL - TOLERANCE:
            self._fall, self._nadir = (self._onset_s(), peaks[0][1]), (time_s, spo2)
        return None

    def _is_glitch(self, now_s: float, spo2: float) -> bool:
        if spo2 < LEAST_READING and self._recent and self._recent[-1] - spo2 > GLITCH_POINTS:
            self._glitch = self._glitch or (now_s, self._recent[-1])
        elif self._glitch and spo2 >= self._glitch[1] - GLITCH_BACK_POINTS:
            self._glitch = None
        if self._glitch and now_s - self._glitch[0] > LONGEST_GLITCH_S:
            self._glitch = None
        return self._glitch is not None

    def _onset_s(self) -> float:
        """When the descent began: a long rest one point under the peak is not part of it."""
        onset_s, peak = self._peaks[0]
        for (earlier_s, _), (left_s, spo2) in pairwise(self._peaks):
            if peak - spo2 <= 1 + TOLERANCE and left_s - earlier_s > LONGEST_STEP_S:
                onset_s = left_s
        return onset_s

    def close(self, now_s: float) -> Event | None:
        """End the running fall, if there is one."""
        fall, self._fall = self.running, None
        self._peaks.clear()
        if fall is None or (duration_s := self._valid_s - 2 - fall.onset_s) < SHORTEST_S:
            return None
        self.latest = fall
        return Event(
            elapsed_s=now_s,
            onset_s=fall.onset_s,
            duration_s=duration_s,
            type=EventType.DESATURATION,
            desaturation=fall.points,
        )
