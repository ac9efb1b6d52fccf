"""The rules about the sensors and the machine: silence is never good news."""

from dataclasses import replace

from eupnea.config.limits import AlarmLimits
from eupnea.messages.bodies import Evidence, Priority
from eupnea.messages.kinds import SENSOR_ALARMS, AlarmKind, Cause
from eupnea.monitor.alarms.watch import LEAST_HOLD_S, Condition, Watch
from eupnea.monitor.assessment.sensors import Sensor
from eupnea.monitor.assessment.situation import Situation

SLOW_TO_FIND = Cause.NO_BREATHS, Cause.NO_BEATS, Cause.FROZEN
"""These take longer than `LEAST_HOLD_S` to find again, so only a sign of life ends them."""

LOST_WHILE_LOW_S = 10
"""An oximeter's last reading may have been a glitch, or the start of the fall that stopped it."""

NO_PULSE_KNOWN_S = 30
"""An ECG or PPG without beats since the start may not be on yet, or the heart may have stopped."""

LOW_BATTERY_PERCENT = {Priority.MEDIUM: 10, Priority.LOW: 20}
RECHARGED_BY_PERCENT = 10
"""A cell's level wavers with its load and warmth, so an alarm eases only this far above."""

BATTERY_TOLD_WITHIN_S = 60
"""A sensor that works for this long without telling its charge is one that never does."""


class SensorWatch(Watch):
    """One sensor is lost, or its signal is poor.

    It sounds if that leaves the bed blind, without SpO2 for `lost_oximeter_s`, or without a pulse.
    """

    def __init__(self, sensor: Sensor, start_s: float) -> None:
        self.key, self._sensor, self._start_s = f"sensor {sensor.name}", sensor, start_s
        self._resumed: Condition | None = None

    def owns(self, alarm: Condition) -> bool:
        """Whether it is about this sensor's own health."""
        by_rule = alarm.evidence.get("source") in ("rule:sensor", "rule:restart")
        about_sensor = alarm.kind in SENSOR_ALARMS
        return by_rule and about_sensor and alarm.sensor == self._sensor.name

    def resume(self, alarm: Condition) -> None:
        """Take over an alarm, and the time that the bed has been without SpO2."""
        self.condition = self._resumed = alarm
        if isinstance(since_s := alarm.evidence.get("without_spo2_s"), float):
            self._sensor.without_spo2_s = max(since_s, self._start_s - alarm.onset_s)

    def update(self, now: Situation, limits: AlarmLimits) -> None:
        """Follow the sensor's trouble, at the priority that it has for the bed now."""
        sensor, alarm = self._sensor, self.condition
        if sensor.trouble is None:
            if alarm and not (self._is_held(now) or self._is_learning(now, alarm)):
                self.condition = self._resumed = None
            return
        onset_s, cause, fault = sensor.trouble
        kind = AlarmKind.POOR_SIGNAL if cause else AlarmKind.SENSOR_LOST
        evidence: Evidence = {"source": "rule:sensor"}
        if sensor.without_spo2_s and not now.sensors.gives_spo2():
            evidence["without_spo2_s"] = float(sensor.without_spo2_s)
        lacking = self._not_monitored(now, limits, onset_s)
        message = f"Check {sensor.name}: {fault}" + "".join(
            f". {x} is not monitored" for x in lacking
        )
        priority = Priority.MEDIUM if lacking else Priority.LOW
        if alarm and (alarm.kind, alarm.priority, alarm.message) == (kind, priority, message):
            return
        if alarm and alarm.priority.rank > priority.rank and self._is_held(now):
            return
        self.condition = Condition(
            kind, priority, max(onset_s, self._start_s), message, sensor.name, None, evidence, cause
        )

    def _not_monitored(self, now: Situation, limits: AlarmLimits, onset_s: float) -> list[str]:
        """What the bed has lacked for too long because of this sensor."""
        sensor, sensors, lacking = self._sensor, now.sensors, []
        if sensors.leaves_blind(sensor):
            return ["Breathing"]
        patience_s = limits.lost_oximeter_s
        if now.last_spo2 < limits.low_spo2:
            patience_s = min(patience_s, LOST_WHILE_LOW_S)
        if sensor.without_spo2_s >= max(patience_s, 1) and not sensors.gives_spo2():
            lacking.append("SpO2")
        overdue = now.time_s - max(onset_s, self._start_s) >= NO_PULSE_KNOWN_S
        if overdue and not now.pulse.is_present and sensors.withholds_pulse(sensor):
            lacking.append("The pulse")
        return lacking

    def _is_learning(self, now: Situation, alarm: Condition) -> bool:
        """Whether the sensor is back, but has yet to show the breaths to judge an apnea by."""
        relearning = now.is_learning and (now.airflow.was_judged or now.belts.was_judged)
        sounds = alarm.priority is not Priority.LOW
        return relearning and sounds and now.sensors.is_vital(self._sensor.name)

    def _is_held(self, now: Situation) -> bool:
        """Whether an alarm from before a restart still waits for the sensor to prove itself."""
        if self._resumed is None or self._resumed is not self.condition:
            return False
        if self._resumed.kind is AlarmKind.SENSOR_LOST:
            return self._sensor.is_starting
        unproven = self._resumed.cause in SLOW_TO_FIND and not now.sensors.is_proven(self._sensor)
        return unproven or now.time_s - self._start_s < LEAST_HOLD_S


class BatteryWatch(Watch):
    """A sensor's battery is running out. It is shown at first, and sounds near the end."""

    def __init__(self, sensor: Sensor) -> None:
        self.key, self._sensor = f"battery {sensor.name}", sensor
        self._untold_s = 0

    def owns(self, alarm: Condition) -> bool:
        """Whether it is about this sensor's battery."""
        return (alarm.cause, alarm.sensor) == (Cause.LOW_BATTERY, self._sensor.name)

    def update(self, now: Situation, limits: AlarmLimits) -> None:
        """Follow the charge. An alarm from before a restart waits until that is known."""
        name, percent = self._sensor.name, self._sensor.battery_percent
        if percent is None:
            if self.condition and not self._sensor.trouble:
                self._untold_s += 1
                if self._untold_s > BATTERY_TOLD_WITHIN_S:
                    self.condition = None
            return
        for priority, limit in LOW_BATTERY_PERCENT.items():
            is_held = not self.outranks(priority) and percent < limit + RECHARGED_BY_PERCENT
            if percent <= limit or is_held:
                self.condition = Condition(
                    AlarmKind.POOR_SIGNAL,
                    Priority.LOW if now.sensors.shows_only_position(name) else priority,
                    now.time_s,
                    f"The battery of {name} is at {percent:.0f} %: charge or change it",
                    name,
                    evidence={"source": "rule:battery", "battery_percent": float(percent)},
                    cause=Cause.LOW_BATTERY,
                )
                return
        self.condition = None


class CannulaWatch(Watch):
    """An apnea has gone on for minutes while the oximeter sees nothing wrong.

    It only adds an alarm: a patient on oxygen can hold SpO2 through a long apnea.
    """

    key = "cannula"

    def owns(self, alarm: Condition) -> bool:
        """Whether this rule raised it. The first release gave no cause, only a source."""
        return alarm.evidence.get("source") == "rule:cannula"

    def update(self, now: Situation, limits: AlarmLimits) -> None:
        """Raise the alarm when a pause is doubted, and end it once breathing is back."""
        if self.condition:
            if not now.pause and now.airflow.has_recovered():
                self.condition = None
        elif now.pause and now.doubts_cannula:
            self.condition = Condition(
                AlarmKind.POOR_SIGNAL,
                Priority.MEDIUM,
                now.pause.onset_s,
                "Check the cannula or mask: no airflow for minutes, yet SpO2 is steady",
                now.breathing_sensor,
                evidence={"source": "rule:cannula"},
                cause=Cause.CANNULA_OFF,
            )


class ReportedWatch(Watch):
    """A fault that was found outside the rules: by the daemon, or in a model or the DSP.

    It also holds, for a moment, an alarm from before a restart that no rule owns any more.
    """

    def __init__(self, key: str) -> None:
        self.key = key
        self.reported: Condition | None = None
        self._held_s = 0

    def resume(self, alarm: Condition) -> None:
        """Hold an alarm until its fault has had time to be reported again."""
        self.condition, self._held_s = alarm, LEAST_HOLD_S

    def report(self, fault: Condition | None) -> None:
        """Say what is wrong, from the next second on. A fault that goes on keeps its onset."""
        earlier = self.reported
        self.reported = replace(fault, onset_s=earlier.onset_s) if fault and earlier else fault

    def update(self, now: Situation, limits: AlarmLimits) -> None:
        """Show what was last reported."""
        self._held_s = 0 if self.reported else max(self._held_s - 1, 0)
        if not self._held_s:
            self.condition = self.reported
