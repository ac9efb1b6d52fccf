"""Finds drops in the depth of breathing, and in the amplitude of the pulse."""

import math

from eupnea.messages.bodies import Event, EventType
from eupnea.monitor.update import Frame

REDUCED_DEPTH, RECOVERED_DEPTH = 0.7, 0.75
ONSET_BREATHS, END_BREATHS = 0.85, 0.35
"""How long `depth`, which looks back over a breath, takes to show a drop and a recovery."""

PPG_DROP = 0.33
SHORTEST_PPG_DROP_S = 3
LONGEST_PPG_DROP_S = 60
PPG_BASELINE_S, FIRST_PPG_BASELINE_S = 60, 10
PULSE_EXPIRY_S = 3.0
PULSE_DELAY_S = 1.0


class ReductionFinder:
    """Finds airflow that is down by 30 % or more, for as long as the shortest apnea."""

    def __init__(self, delay_s: float) -> None:
        self._delay_s = delay_s
        self._breath_s = self._shortest_s = 0.0
        self._doubted = False
        """The sensor was at fault in this reduction, so none of it counts."""
        self.onset_s: float | None = None
        """The onset of the running reduction."""

    def update(self, frame: Frame, monitored: bool) -> tuple[float, float] | None:
        """The onset and end of the reduction that has just ended, if any."""
        depth = frame["depth"]
        if self._doubted or not (monitored or math.isnan(depth)):
            self.onset_s, self._doubted = None, depth <= RECOVERED_DEPTH
            return None
        if self.onset_s is None:
            if depth <= REDUCED_DEPTH:
                self._breath_s = min(frame["usual_breath_s"], 10.0)
                self._shortest_s = frame["apnea_span_s"]
                self.onset_s = self._when_s(frame, ONSET_BREATHS)
            return None
        if depth <= RECOVERED_DEPTH:
            return None
        return self.close(self._when_s(frame, END_BREATHS))

    def close(self, end_s: float) -> tuple[float, float] | None:
        """End the running reduction; give its onset and end if it was long enough."""
        onset_s, self.onset_s = self.onset_s, None
        if onset_s is None or end_s - onset_s < self._shortest_s:
            return None
        return onset_s, end_s

    def _when_s(self, frame: Frame, breaths: float) -> float:
        return max(frame["time_s"] - 0.5 - self._delay_s - breaths * self._breath_s, 0.0)


class PpgDropFinder:
    """Finds pulses that are down by over 33 % for at least 3 s (Barbosa 2009, section 3.1)."""

    def __init__(self) -> None:
        self._log_usual = 0.0
        self._learned_s = 0
        self._seen_s = 0.0
        self._low_s = 0

    def update(self, frame: Frame) -> Event | None:
        """The drop that has just ended, if any."""
        now_s, amplitude = frame["time_s"], frame["damp"]
        if not (amplitude > 0 and frame["since_pulse_s"] < PULSE_EXPIRY_S):
            self._low_s = 0  # a probe that slips off fades too
            return None
        if now_s - self._seen_s > FIRST_PPG_BASELINE_S or self._low_s > LONGEST_PPG_DROP_S:
            self._learned_s = self._low_s = 0  # the probe sits differently now
        self._seen_s = now_s
        change = math.log(amplitude) - self._log_usual
        if self._learned_s >= FIRST_PPG_BASELINE_S and change < math.log(1 - PPG_DROP):
            self._low_s += 1
            return None
        self._learned_s = min(self._learned_s + 1, PPG_BASELINE_S)
        self._log_usual += change / self._learned_s
        low_s, self._low_s = self._low_s, 0
        if low_s < SHORTEST_PPG_DROP_S:
            return None
        onset_s = now_s - low_s - PULSE_DELAY_S
        return Event(elapsed_s=now_s, onset_s=onset_s, duration_s=low_s, type=EventType.PPG_DROP)
