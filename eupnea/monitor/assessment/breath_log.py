"""The last minutes of breathing as one sensor saw them: how often, and how much, it moved."""

import math
from collections import deque
from itertools import islice

KEPT_SWINGS = 80
"""More than any rule looks back over."""

MINUTE_S, LATELY_S = 60, 20
"""The windows in which movement is summed: for the minute's rules, and for a quick verdict."""

FRESH_SWING_S = 7
"""Half of the slowest harmless breath, and a little more."""

RECOVERED_BPM = 11.0
"""Two breaths at this pace end a pause for certain. A gasp every 10 s falls short of it."""

STEADY_BPM, STEADY_BREATHS, STEADY_MOVING_SHARE = 5.5, 3, 0.35
LONGEST_STEADY_BREATH_S = 14
"""Slower breaths do too, if there are more of them and they are longer than gasps."""

RESTING_MOVING_S = 0.2
"""A second with no more movement than this is one of rest."""

GASP_REST_S, LONGEST_GASP_S = 6, 2.6
"""A gasp is a movement this short between two rests this long. The DSP's smoothing adds to it."""


class BreathLog:
    """Counts one sensor's swings and gasps, and times its movement.

    Its clock stands still while the sensor cannot be judged, so a gap is never a pause.
    """

    def __init__(self, still_after_s: float) -> None:
        self._still_after_s = still_after_s
        self.is_judged = False
        """The sensor shows, this second, whether the patient breathes."""
        self.was_judged = False
        """It has done so before."""
        self.is_still = False
        """It has shown no breath for as long as an apnea takes."""
        self.quiet_s = 0.0
        """Since its last sign of a breath."""
        self.forget()

    def forget(self) -> None:
        """Drop the past. What is unknown of it counts as neither slow nor recovered."""
        self._clock_s = 0
        self._swings_s: deque[int] = deque(maxlen=KEPT_SWINGS)
        self._moving_s: deque[float] = deque(maxlen=MINUTE_S)
        self._rest_s = 0
        self._movement_s = math.inf
        self.gasps = 0
        """In a row, up to now."""
        self.gasping_s = 0
        """Since the last movement that was longer than a gasp."""
        self.gasping_moving_s = 0.0
        """How much of that time was movement."""

    def add(self, swings: float, moving_s: float, quiet_s: float = math.inf) -> None:
        """Take a second's half breaths and movement; NaN if unknown.

        `quiet_s` is for a sensor that knows of a later sign of breath than its last swing.
        """
        self.is_judged = not math.isnan(swings)
        if not self.is_judged:
            self.is_still = False
            return
        self.was_judged = True
        self._clock_s += 1
        if swings:
            self._swings_s.extend([self._clock_s] * int(swings))
        self._moving_s.append(moving_s)
        self.quiet_s = self._clock_s - (self._swings_s[-1] if self._swings_s else 0)
        if quiet_s < self.quiet_s:
            self.quiet_s = quiet_s
        self.is_still = self.quiet_s >= self._still_after_s
        self.gasping_s += 1
        self.gasping_moving_s += moving_s
        if moving_s > RESTING_MOVING_S or (swings and self._rest_s > 1):
            self._rest_s, self._movement_s = 0, self._movement_s + moving_s
            if self._movement_s > LONGEST_GASP_S:
                self.gasps = self.gasping_s = 0
                self.gasping_moving_s = 0.0
        else:
            self._rest_s += 1
            if self._rest_s == GASP_REST_S:
                swung = (
                    bool(self._swings_s) and self._clock_s - self._swings_s[-1] < 2 * GASP_REST_S
                )
                self.gasps += swung and self._movement_s <= LONGEST_GASP_S
                self._movement_s = 0.0

    def shows_breaths(self) -> bool:
        """Whether the sensor has just seen a breath."""
        return self.is_judged and bool(self._swings_s) and self.quiet_s < FRESH_SWING_S

    def rate_bpm(self, breaths: int) -> float:
        """The rate of the last `breaths`, lower if the next is overdue. NaN while it is unknown."""
        swings_s, count = self._swings_s, 2 * breaths
        if not self.is_judged:
            return math.nan
        span_s: float
        if len(swings_s) > count:
            span_s, awaited_s = (
                swings_s[-1] - swings_s[-count - 1],
                self._clock_s - swings_s[-count],
            )
            if awaited_s > span_s:
                span_s = awaited_s
        else:
            span_s = self._clock_s * breaths / (breaths + 1)  # the first may have been missed
        return 60 * breaths / (span_s or 1)

    def breaths_within(self, window_s: float) -> int:
        """How many whole breaths ended in the last `window_s`, as far as the log can time them."""
        swings = sum(time_s > self._clock_s - window_s for time_s in self._swings_s)
        return min(swings, len(self._swings_s) - 1) // 2

    def has_breaths_over(self, rate_bpm: float, breaths: int) -> bool:
        """Whether the last `breaths` have all been seen, and came faster than `rate_bpm`."""
        return len(self._swings_s) > 2 * breaths and self.rate_bpm(breaths) > rate_bpm

    def has_recovered(self, least_bpm: float = RECOVERED_BPM) -> bool:
        """Whether breathing goes on again. A gasp or a twitch is not enough."""
        swings_s = self._swings_s
        if not self.is_judged or len(swings_s) < 4:
            return False
        period_s = 60 / max(least_bpm, RECOVERED_BPM)
        if self._clock_s - swings_s[-4] <= 1.5 * period_s:
            return True
        if self._clock_s - swings_s[-3] <= period_s and self._movement_s > 1.5 * LONGEST_GASP_S:
            return True
        steady = self.has_breaths_over(max(least_bpm / 2, STEADY_BPM), STEADY_BREATHS)
        steady &= not self.long_breaths(STEADY_BREATHS, LONGEST_STEADY_BREATH_S)
        return steady and self.moving_share() >= STEADY_MOVING_SHARE

    def long_breaths(self, among: int, least_s: float) -> float:
        """How many of the last breaths, and the one that is awaited, took `least_s` or longer."""
        ends_s = [self._clock_s, *islice(reversed(self._swings_s), 0, 2 * among + 1)]
        return (
            sum(late - early >= least_s for late, early in zip(ends_s, ends_s[2:], strict=False))
            / 2
        )

    def moving_share(self, window_s: int = LATELY_S) -> float:
        """The share of the last `window_s` spent away from rest; 1 while that is unknown."""
        known = len(self._moving_s) >= window_s
        return sum(islice(reversed(self._moving_s), window_s)) / window_s if known else 1.0
