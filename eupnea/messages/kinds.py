"""The kinds and causes of alarms, with the one table of their titles."""

from enum import StrEnum
from typing import NamedTuple

LONGEST_PAUSE_S = 120
"""The longest that the sound of alarms can be paused."""


class AlarmKind(StrEnum):
    """What an alarm is about: the patient, or the equipment."""

    APNEA = "apnea"
    SUSPECTED_APNEA = "suspected_apnea"
    LOW_SPO2 = "low_spo2"
    BRADYCARDIA = "bradycardia"
    TACHYCARDIA = "tachycardia"
    SENSOR_LOST = "sensor_lost"
    POOR_SIGNAL = "poor_signal"
    SYSTEM_FAULT = "system_fault"
    # Older subscribers do not know these two, so only a limit that is off by default raises them.
    HIGH_SPO2 = "high_spo2"
    FAST_BREATHING = "fast_breathing"

    @property
    def is_technical(self) -> bool:
        """Whether it is about the equipment, not the patient."""
        return ALARMS[self, None].is_technical


SENSOR_ALARMS = AlarmKind.SENSOR_LOST, AlarmKind.POOR_SIGNAL
"""The kinds that are about one sensor, not the patient or the monitor."""


class Cause(StrEnum):
    """What lies behind an alarm, in more detail than its kind."""

    NO_AIRFLOW = "no_airflow"
    WEAK_AIRFLOW = "weak_airflow"
    GASPING = "gasping"
    SLOW_BREATHING = "slow_breathing"
    STILL_BELTS = "still_belts"
    NO_BREATH_SOUND = "no_breath_sound"
    NO_PULSE = "no_pulse"
    NO_BREATHS = "no_breaths"
    NO_BEATS = "no_beats"
    NO_READING = "no_reading"
    FROZEN = "frozen"
    INTERMITTENT = "intermittent"
    DISTORTED = "distorted"
    WRONG_RATE = "wrong_rate"
    CANNULA_OFF = "cannula_off"
    LOW_BATTERY = "low_battery"


class AlarmType(NamedTuple):
    """What pages and other outputs need to know of an alarm."""

    title: str
    is_technical: bool = False


ALARMS: dict[tuple[str, str | None], AlarmType] = {
    (AlarmKind.APNEA, None): AlarmType("No breathing"),
    (AlarmKind.APNEA, Cause.NO_AIRFLOW): AlarmType("No breathing"),
    (AlarmKind.APNEA, Cause.WEAK_AIRFLOW): AlarmType("Very little airflow"),
    (AlarmKind.APNEA, Cause.GASPING): AlarmType("Gasping"),
    (AlarmKind.APNEA, Cause.SLOW_BREATHING): AlarmType("Slow breathing"),
    (AlarmKind.SUSPECTED_APNEA, None): AlarmType("Suspected apnea"),
    (AlarmKind.SUSPECTED_APNEA, Cause.STILL_BELTS): AlarmType("No breathing movement"),
    (AlarmKind.SUSPECTED_APNEA, Cause.NO_BREATH_SOUND): AlarmType("No breath sound"),
    (AlarmKind.SUSPECTED_APNEA, Cause.GASPING): AlarmType("Gasping"),
    (AlarmKind.SUSPECTED_APNEA, Cause.SLOW_BREATHING): AlarmType("Slow breathing"),
    (AlarmKind.FAST_BREATHING, None): AlarmType("Fast breathing"),
    (AlarmKind.LOW_SPO2, None): AlarmType("Low oxygen"),
    (AlarmKind.HIGH_SPO2, None): AlarmType("High oxygen"),
    (AlarmKind.BRADYCARDIA, None): AlarmType("Slow pulse"),
    (AlarmKind.BRADYCARDIA, Cause.NO_PULSE): AlarmType("No pulse"),
    (AlarmKind.TACHYCARDIA, None): AlarmType("Fast pulse"),
    (AlarmKind.SENSOR_LOST, None): AlarmType("Sensor lost", True),
    (AlarmKind.POOR_SIGNAL, None): AlarmType("Poor signal", True),
    (AlarmKind.POOR_SIGNAL, Cause.WEAK_AIRFLOW): AlarmType("Weak airflow", True),
    (AlarmKind.POOR_SIGNAL, Cause.NO_BREATHS): AlarmType("No breaths in the signal", True),
    (AlarmKind.POOR_SIGNAL, Cause.NO_BEATS): AlarmType("No beats in the signal", True),
    (AlarmKind.POOR_SIGNAL, Cause.NO_READING): AlarmType("No reading", True),
    (AlarmKind.POOR_SIGNAL, Cause.FROZEN): AlarmType("Frozen oximeter", True),
    (AlarmKind.POOR_SIGNAL, Cause.INTERMITTENT): AlarmType("Loose contact", True),
    (AlarmKind.POOR_SIGNAL, Cause.DISTORTED): AlarmType("Poor signal", True),
    (AlarmKind.POOR_SIGNAL, Cause.WRONG_RATE): AlarmType("Wrong sample rate", True),
    (AlarmKind.POOR_SIGNAL, Cause.CANNULA_OFF): AlarmType("Check the cannula", True),
    (AlarmKind.POOR_SIGNAL, Cause.LOW_BATTERY): AlarmType("Low battery", True),
    (AlarmKind.SYSTEM_FAULT, None): AlarmType("Monitor fault", True),
}
"""By kind and cause."""


def title_of(kind: str, cause: str | None = None) -> str:
    """An alarm's title. A cause or a kind from a later release falls back on the kind."""
    known = ALARMS.get((kind, cause)) or ALARMS.get((kind, None))
    return known.title if known else kind
