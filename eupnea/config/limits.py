"""The limits at which a bed alarms."""

import math
from typing import Self

from pydantic import Field, model_validator

from eupnea.config.validation import Section


class AlarmLimits(Section):
    """The limits at which a bed alarms. The defaults are an adult's.

    Args:
        apnea_medium_s: Time without a breath at which an apnea is of medium priority.
        apnea_high_s: Time without a breath at which it is of high priority.
        low_spo2: The lower limit of SpO2, in percent.
        critical_spo2: The SpO2 below which the alarm is of high priority.
        bradycardia_bpm: The lower limit of the pulse.
        tachycardia_bpm: The upper limit of the pulse.
        delay_s: How long SpO2 or pulse must be past its limit.
        slow_breathing_bpm: This many breaths a minute, or fewer, sound.
        fast_breathing_bpm: The upper limit of the breathing rate, or None for none.
        high_spo2: The upper limit of SpO2 for a patient on oxygen, or None for none.
        lost_oximeter_s: How long an oximeter that worked may be lost before it sounds.
    """

    apnea_medium_s: float = Field(20, ge=5, le=60)
    apnea_high_s: float = Field(30, ge=5, le=120)
    low_spo2: float = Field(90, ge=50, le=98)
    critical_spo2: float = Field(80, ge=40, le=98)
    bradycardia_bpm: float = Field(40, ge=20, le=150)
    tachycardia_bpm: float = Field(130, ge=60, le=300)
    delay_s: float = Field(10, ge=1, le=60)
    """How long SpO2 or pulse must be past its limit. Past a critical one, 3 s are enough."""
    slow_breathing_bpm: float = Field(5, ge=2, le=30)
    """This many breaths a minute, or fewer, sound."""
    fast_breathing_bpm: float | None = Field(None, ge=10, le=90)
    """Off unless set."""
    high_spo2: float | None = Field(None, ge=80, le=99)
    """Off unless set. It is for a patient on oxygen."""
    lost_oximeter_s: float = Field(120, ge=0, le=3600)
    """How long an oximeter that worked may be lost before it sounds."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        for lower, higher in (
            ("apnea_medium_s", "apnea_high_s"),
            ("critical_spo2", "low_spo2"),
            ("bradycardia_bpm", "tachycardia_bpm"),
            ("slow_breathing_bpm", "fast_breathing_bpm"),
            ("low_spo2", "high_spo2"),
        ):
            if getattr(self, lower) > (getattr(self, higher) or math.inf):
                raise ValueError(
                    f"{lower} ({getattr(self, lower):g}) cannot be above "
                    f"{higher} ({getattr(self, higher):g})"
                )
        return self
