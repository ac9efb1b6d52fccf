"""What differs between an adult and a child."""

from dataclasses import dataclass
from typing import Literal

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


PROFILES = {
    "adult": Profile("adult", 0.875, 0.9, 10.0, (5, 15, 30)),
    "child": Profile("child", 0.5, 0.55, 5.0, (1, 5, 10)),
}


def find_profile(name: str) -> Profile:
    if name not in PROFILES:
        raise ConfigError(f"unknown profile {name!r}: use {' or '.join(PROFILES)}")
    return PROFILES[name]
