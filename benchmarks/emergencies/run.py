"""One run: a patient, the sensors, what the carer does, and what must hold."""

import math
from dataclasses import dataclass
from functools import cached_property

from benchmarks.emergencies.bed import Bed
from benchmarks.emergencies.checks import Alarm
from eupnea.config.profiles import find_profile

STATUS_EVERY_S = 10
WATCHED_S = 200
"""Each push costs time, so the early part of a long run goes in large ones."""


@dataclass(frozen=True)
class Verdict:
    bed: Bed
    failures: list[str]
    delays_s: dict[int, tuple[float, float]]
    """By level: the longest delay to an alarm that was due, and its limit."""


class Run:
    """A scenario writes the patient, spoils the sensors, and adds actions and checks."""

    def __init__(self, name, seed, patient, sensors):
        self.name, self.seed, self.patient, self.sensors = name, seed, patient, sensors
        self.profile, self.channels = patient.profile, sensors.channels
        self.limits = find_profile(patient.profile).limits
        self.actions, self.checks = [], []
        self.make_bed = Bed
        self.played_s = math.inf
        """How long the run is played, where that is less than the patient's signals."""

    def __repr__(self):
        records = [self.patient.record]
        records += [f"ECG {self.sensors.ecg_record}"] * ("ecg" in self.sensors)
        records += [f"PPG {self.sensors.ppg_record}"] * ("ppg" in self.sensors)
        sensors = "+".join(self.sensors.names)
        return f"{self.name} {self.seed} ({self.profile}, {sensors}, {', '.join(records)})"

    @cached_property
    def signals(self):
        return self.sensors.record()

    @property
    def duration_s(self):
        return int(min(self.patient.now_s, self.played_s))

    def at(self, time_s, action):
        """Call `action(bed)` at the first whole second from `time_s`, which is returned."""
        self.actions.append((math.ceil(time_s), action))
        return math.ceil(time_s)

    def must(self, *checks):
        self.checks += checks

    def play(self, watched_s=WATCHED_S):
        """The bed at the end. Its status is taken every few seconds over the last `watched_s`."""
        bed = self.make_bed(self.channels, self.signals, self.profile, self.limits)
        actions = sorted(self.actions, key=lambda timed: timed[0])
        for time_s, action in [*actions, (self.duration_s, lambda bed: None)]:
            bed.play(min(time_s, self.duration_s - watched_s))
            bed.play(time_s, STATUS_EVERY_S)
            action(bed)
        return bed

    def judge(self):
        bed = self.play()
        failures = [failure for check in self.checks for failure in check.failures(bed)]
        if any(alert.kind == "system_fault" for _, alert in bed.alerts):
            failures.append("detection failed")
        alarms = [check for check in self.checks if isinstance(check, Alarm)]
        delays_s = sorted((alarm.delay_s(bed), alarm.by_s, alarm.level) for alarm in alarms)
        return Verdict(bed, failures, {level: (took, due) for took, due, level in delays_s})
