"""Notices a device whose rate is further from its stated one than the time line can correct."""

from collections import deque
from statistics import median

from eupnea.daemon.acquisition.drift import LARGEST_DRIFT

WINDOW_S = 4.5
WINDOWS_TO_RAISE = 4
WINDOWS_TO_CLEAR = 2
CLEARS_WITHIN = 0.9 * LARGEST_DRIFT
SILENCE_S = 6.0
"""A device that is quiet for longer is lost, not slow."""


class RateCheck:
    """Compares signal time with real time, in windows that each end at a delivery.

    Only several windows in a row count: a stall and its backlog make one slow and one fast.
    """

    def __init__(self, period_s: float, latency_s: float = 0.0) -> None:
        """`period_s` is the stated time between samples, and `latency_s` how late they may be."""
        self.wrong_pace: float | None = None
        """Seconds of signal in each real second, while that is wrong."""
        self._silence_s = SILENCE_S + 2 * (period_s + latency_s)
        self._drifts: deque[float] = deque(maxlen=WINDOWS_TO_RAISE)
        self._opened_s: float | None = None
        self._heard_s = self._signal_s = 0.0

    def add(self, signal_s: float, now_s: float) -> None:
        """Note that `signal_s` of signal have arrived."""
        self.tick(now_s)
        self._heard_s = now_s
        if self._opened_s is None:
            self._opened_s, self._signal_s = now_s, 0.0
            return
        self._signal_s += signal_s
        if now_s - self._opened_s >= WINDOW_S and self._signal_s > 0:
            self._judge((now_s - self._opened_s) / self._signal_s - 1)
            self._opened_s, self._signal_s = now_s, 0.0

    def interrupt(self) -> None:
        """Drop the open window: the time until a broken stream is back says nothing of its rate."""
        self._opened_s = None

    def tick(self, now_s: float) -> None:
        """Forget what was measured once the device has been silent for long."""
        if now_s - self._heard_s > self._silence_s:
            self._opened_s = self.wrong_pace = None
            self._drifts.clear()

    def _judge(self, drift: float) -> None:
        self._drifts.append(drift)
        drifts = list(self._drifts)
        is_off = min(drifts) > LARGEST_DRIFT or max(drifts) < -LARGEST_DRIFT
        if is_off and len(drifts) == WINDOWS_TO_RAISE:
            self.wrong_pace = self.wrong_pace or 1 / (1 + median(drifts))
        elif max(map(abs, drifts[-WINDOWS_TO_CLEAR:])) < CLEARS_WITHIN:
            self.wrong_pace = None
