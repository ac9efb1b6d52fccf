"""Standby, and when it ends by itself: no silence is for ever."""

from collections import deque
from dataclasses import dataclass, replace

from eupnea.config.limits import AlarmLimits
from eupnea.monitor.alarms.watch import TOLERANCE
from eupnea.monitor.situation import Situation

LEFT_ON_S = 300
"""Standby ends after this long if the sensors never came off."""

OFF_AFTER_S = 25
"""Sensors have come off once they show no breathing for so long: more than a start takes."""

BACK_S, BACK_WITHIN_S = 60, 180
"""A minute of breathing in all, since a patient with apneas never shows a whole one."""

CRITICAL_S = 15
"""Readings in a row under the critical limit: the oximeter is on, and the patient in danger."""


@dataclass(frozen=True)
class StandbyState:
    """What must be kept of a standby across a restart."""

    onset_s: float
    came_off: bool = False


class Standby:
    """One standby. With `ends_itself` false, only a command ends it."""

    def __init__(self, state: StandbyState, *, ends_itself: bool = True) -> None:
        self.state, self._ends_itself = state, ends_itself
        self._breathing: deque[bool] = deque(maxlen=BACK_WITHIN_S)
        self._off_s = self._critical_s = 0

    def is_over(self, now: Situation, limits: AlarmLimits) -> bool:
        """Take this second, and say whether standby ends with it."""
        breathing = now.sees_breathing()
        self._breathing.append(breathing)
        self._off_s = 0 if breathing else self._off_s + 1
        if self._off_s >= OFF_AFTER_S and not self.state.came_off:
            self.state = replace(self.state, came_off=True)
            self._breathing.clear()
        critical = now.frame["spo2"] + TOLERANCE < limits.critical_spo2
        self._critical_s = self._critical_s + 1 if critical else 0
        lasted = now.time_s - self.state.onset_s >= LEFT_ON_S
        if self.state.came_off:
            over = sum(self._breathing) >= BACK_S or (lasted and self._critical_s >= CRITICAL_S)
        else:
            over = lasted
        return over and self._ends_itself
