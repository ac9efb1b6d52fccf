"""Doubts an apnea that goes on for minutes while the oximeter sees nothing wrong."""

import math
from collections import deque

from eupnea.monitor.alarms import Condition
from eupnea.monitor.outputs import AlarmKind, Frame, Priority

FLAT_S = 120
STEADY_POINTS = 3.15
LEAST_SPO2 = 88.0
LEAST_VALID_SHARE = 0.9
SOURCE = "rule:cannula"


class CannulaCheck:
    """It only adds an alarm: a patient on oxygen can hold SpO2 through a long apnea."""

    def __init__(self) -> None:
        self._spo2: deque[float] = deque(maxlen=FLAT_S)
        self._onset_s = math.nan
        self.condition: Condition | None = None

    def update(self, frame: Frame, apnea: Condition | None, sensor: str) -> Condition | None:
        if apnea is None or apnea.onset_s != self._onset_s:
            self._spo2.clear()
            self.condition, self._onset_s = None, apnea.onset_s if apnea else math.nan
        elif self.condition is None and not math.isnan(frame["amplitude_now"]):
            self._spo2.append(frame["spo2"])
            if frame["time_s"] - apnea.onset_s >= FLAT_S and self._steady():
                self.condition = Condition(
                    AlarmKind.POOR_SIGNAL,
                    Priority.MEDIUM,
                    apnea.onset_s,
                    "Check the cannula or mask: no airflow for minutes, yet SpO2 is steady",
                    sensor,
                    evidence={"source": SOURCE},
                )
        return self.condition

    def _steady(self) -> bool:
        valid = [value for value in self._spo2 if not math.isnan(value)]
        live = len(valid) >= max(LEAST_VALID_SHARE * len(self._spo2), FLAT_S / 2)
        return live and min(valid) >= LEAST_SPO2 and max(valid) - min(valid) <= STEADY_POINTS
