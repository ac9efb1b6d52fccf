"""What differs between an adult, a child and an infant."""

from dataclasses import dataclass, replace
from typing import Literal

from eupnea.config.limits import AlarmLimits
from eupnea.errors import ConfigError

ProfileName = Literal["adult", "child", "infant"]
HypopneaRule = Literal[3, 4]
"""The fall of SpO2, in points, that confirms a hypopnea."""


@dataclass(frozen=True)
class Profile:
    """The physiology, scoring rules and default alarm limits of one age group."""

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
    nadir_lag_s: float = 20.0
    """About how long after an event SpO2 is lowest at the finger."""
    harmless_central_s: float = 0.0
    """A central apnea shorter than this counts only with a desaturation or an arousal."""
    mixed_in_either_order: bool = False
    """Effort that stops makes an apnea mixed, as effort that starts does."""
    fastest_breathing_bpm: float = 43.0
    """A sensor that starts with anything faster is taken to show heartbeats."""
    harmless_pause_s: float = 0.0
    """A pause shorter than this raises an alarm only if the pulse or SpO2 falls with it."""

    @property
    def is_pediatric(self) -> bool:
        """Whether the patient is a child or an infant, and is scored by the children's rules."""
        return self.name != "adult"


CHILD_LIMITS = AlarmLimits(
    apnea_medium_s=15, apnea_high_s=20, bradycardia_bpm=55, tachycardia_bpm=170
)
INFANT_LIMITS = AlarmLimits(
    apnea_medium_s=20,
    apnea_high_s=25,
    bradycardia_bpm=80,
    tachycardia_bpm=220,
    delay_s=5,
    slow_breathing_bpm=10,
)

_CHILD = Profile(
    "child",
    0.5,
    0.55,
    5.0,
    (1, 5, 10),
    CHILD_LIMITS,
    nadir_lag_s=10.0,
    harmless_central_s=20.0,
    mixed_in_either_order=True,
    fastest_breathing_bpm=65.0,
)

PROFILES = {
    "adult": Profile("adult", 0.875, 0.9, 10.0, (5, 15, 30), AlarmLimits()),
    "child": _CHILD,
    # An infant's nights are scored by the children's rules.
    "infant": replace(
        _CHILD,
        name="infant",
        heartbeat_s=0.375,
        small_swing_s=0.35,
        limits=INFANT_LIMITS,
        nadir_lag_s=8.0,
        fastest_breathing_bpm=80.0,
        harmless_pause_s=13.0,
    ),
}


def find_hypopnea_rule(points: object) -> HypopneaRule:
    """`points` as a `HypopneaRule`. Anything but 3 or 4 raises `ConfigError`."""
    if points not in (3, 4):
        raise ConfigError(f"unknown hypopnea rule {points!r}: use 3 or 4, for the fall of SpO2")
    return 3 if points == 3 else 4


def find_profile(name: str) -> Profile:
    """The profile called `name`. An unknown one raises `ConfigError`."""
    if name not in PROFILES:
        raise ConfigError(f"unknown profile {name!r}: use adult, child or infant")
    return PROFILES[name]
