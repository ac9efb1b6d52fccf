"""Standby, and when it ends by itself: no silence is for ever."""

import math
from collections import deque
from dataclasses import dataclass, replace

from eupnea.config.limits import AlarmLimits
from eupnea.messages.bodies import Priority
from eupnea.monitor.alarms.watch import vitals_priority
from eupnea.monitor.assessment.situation import Situation

LEFT_ON_S = 300
"""Standby ends after this long if the sensors never came off."""

OFF_AFTER_S = 25
"""Sensors have come off once they show no breathing for so long: more than a start takes."""

BACK_S, BACK_WITHIN_S = 60, 180
"""A minute of breathing in all, since a patient with apneas never shows a whole one."""

DANGER_S = 15
"""Readings in a row under a limit: that sensor is on, and the patient in danger."""


@dataclass(frozen=True)
class StandbyState:
    """What must be kept of a standby across a restart."""

    onset_s: float
    came_off: bool = False
    saw_danger: bool = False
    """A reading went from good to dangerous on standby, and none has been good since."""


class Standby:
    """One standby. With `ends_itself` false, only a command ends it."""

    def __init__(self, state: StandbyState, *, ends_itself: bool = True) -> None:
        self.state, self._ends_itself = state, ends_itself
        self._breathing: deque[bool] = deque(maxlen=BACK_WITHIN_S)
        self._off_s = self._danger_s = 0
        self._was_well = False

    def is_over(self, now: Situation, limits: AlarmLimits) -> bool:
        """Take this second, and say whether standby ends with it."""
        breathing = now.sees_breathing()
        self._breathing.append(breathing)
        self._off_s = 0 if breathing else self._off_s + 1
        if self._off_s >= OFF_AFTER_S and not self.state.came_off:
            self.state = replace(self.state, came_off=True)
            self._breathing.clear()
        self._follow_readings(now, limits)
        in_danger = self.state.saw_danger or self._danger_s >= DANGER_S
        due = now.time_s - self.state.onset_s >= LEFT_ON_S and (
            in_danger or not self.state.came_off
        )
        back = self.state.came_off and sum(self._breathing) >= BACK_S
        return (due or back) and self._ends_itself

    def _follow_readings(self, now: Situation, limits: AlarmLimits) -> None:
        """Only SpO2 and the pulse tell a patient who stops breathing from sensors taken off."""
        danger = vitals_priority(now, limits) is not Priority.LOW
        self._danger_s = self._danger_s + 1 if danger else 0
        saw_danger = self.state.saw_danger or (self._was_well and self._danger_s >= DANGER_S)
        if not danger and not math.isnan(now.frame["spo2" if now.has_spo2 else "lowest_pulse_bpm"]):
            self._was_well, saw_danger = True, False
        if saw_danger != self.state.saw_danger:
            self.state = replace(self.state, saw_danger=saw_danger)
