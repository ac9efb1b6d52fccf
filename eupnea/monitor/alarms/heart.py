"""The rule about a pulse that is gone."""

from eupnea.config.limits import AlarmLimits
from eupnea.messages.bodies import Priority
from eupnea.messages.kinds import AlarmKind, Cause
from eupnea.monitor.alarms.watch import Condition, Watch
from eupnea.monitor.assessment.situation import Situation

NO_PULSE_HIGH_S = 25
"""One flat sensor is more often a loose lead, which a carer gets a moment to see to."""

TOGETHER_S = 25
"""A source of the pulse that was lost longer ago says nothing about this trouble in breathing."""

FLAT, WITH_BREATHING = "rule:pulse", "rule:pulse and breathing"
"""The alarm's source, which also says what evidence ends it."""


class NoPulseWatch(Watch):
    """No sensor finds a pulse, and one that should is flat; or one loses it as breathing fails.

    Each sign alone can be a sensor that came off. Two together are a dying patient until someone
    has looked, so they are high at once.
    """

    key, cause = "no pulse", Cause.NO_PULSE

    def update(self, now: Situation, limits: AlarmLimits) -> None:
        """Raise the alarm on either sign. Only a pulse ends one about a flat signal."""
        pulse, alarm = now.pulse, self.condition
        if alarm is None and pulse.lost_at_s is None:
            return
        was_flat = alarm is not None and alarm.evidence.get("source") == FLAT
        lost_at_s = alarm.onset_s if alarm else pulse.lost_at_s or 0.0
        if pulse.is_flat or (was_flat and not pulse.is_present):
            source, message = FLAT, "No pulse is found"
            certain = pulse.witnesses > 1 or now.time_s - lost_at_s >= NO_PULSE_HIGH_S
            priority = Priority.HIGH if certain or now.breathing_fails() else Priority.MEDIUM
        elif alarm:
            breathes = now.breaths.has_recovered() and not now.breathing_fails()
            if breathes or (pulse.is_present and pulse.lost_at_s is None):
                self.condition = None
            return
        elif now.time_s - lost_at_s <= TOGETHER_S and now.breathing_fails():
            source, message = WITH_BREATHING, "The pulse was lost as breathing failed"
            priority = Priority.HIGH
        else:
            return
        if self.outranks(priority) or (source == FLAT and not was_flat):
            self.condition = Condition(
                AlarmKind.BRADYCARDIA,
                priority,
                lost_at_s,
                message,
                evidence={"source": source},
                cause=Cause.NO_PULSE,
            )
