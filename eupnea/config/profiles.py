"""What differs between an adult and a child."""

from dataclasses import dataclass
from typing import Literal

from eupnea.config.limits import AlarmLimits
from eupnea.errors import ConfigError

ProfileName = Literal["adult", "child"]


@dataclass(frozen=True)
class Profile:
    name: ProfileName
    heartbeat_s: float
    """About one heartbeat in sleep."""
    small_swing_s: float
    """The least that half a shallow breath lasts."""
    shortest_apnea_s: float
    """An apnea lasts two breaths, but no less than this; 10 s is always enough."""
    severity_from: tuple[float, float, float]
    """Events an hour from which a night is mild, moderate and severe."""
    limits: AlarmLimits


CHILD_LIMITS = AlarmLimits(
    apnea_medium_s=15, apnea_high_s=20, bradycardia_bpm=55, tachycardia_bpm=170
)


PROFILES = {
    "adult": Profile("adult", 0.875, 0.9, 10.0, (5, 15, 30), AlarmLimits()),
    "child": Profile("child", 0.5, 0.55, 5.0, (1, 5, 10), CHILD_LIMITS),
}


def find_profile(name: str) -> Profile:
    if name not in PROFILES:
        raise ConfigError(f"unknown profile {name!r}: use {' or '.join(PROFILES)}")
    return PROFILES[name]
