"""The limits at which a bed alarms."""

from typing import Self

from pydantic import Field, model_validator

from eupnea.config.validation import Section


class AlarmLimits(Section):
    """The defaults are an adult's."""

    apnea_medium_s: float = Field(20, ge=5, le=60)
    apnea_high_s: float = Field(30, ge=5, le=120)
    low_spo2: float = Field(90, ge=50, le=98)
    critical_spo2: float = Field(80, ge=40, le=98)
    bradycardia_bpm: float = Field(40, ge=20, le=150)
    tachycardia_bpm: float = Field(130, ge=60, le=300)
    delay_s: float = Field(10, ge=1, le=60)
    """How long SpO2 or pulse must be past its limit. Past a critical one, 3 s are enough."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        for lower, higher in (
            ("apnea_medium_s", "apnea_high_s"),
            ("critical_spo2", "low_spo2"),
            ("bradycardia_bpm", "tachycardia_bpm"),
        ):
            if getattr(self, lower) > getattr(self, higher):
                raise ValueError(
                    f"{lower} ({getattr(self, lower):g}) cannot be above "
                    f"{higher} ({getattr(self, higher):g})"
                )
        return self
