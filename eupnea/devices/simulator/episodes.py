"""What can happen to the simulated patient."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

from eupnea.errors import SignalError
from eupnea.signals import Kind

APNEA_TYPES = ("obstructive_apnea", "central_apnea", "mixed_apnea")
EVENT_TYPES = (*APNEA_TYPES, "hypopnea")
FOOLER_TYPES = ("pause", "sigh", "movement", "sensor_off")

SENSOR_OF = {kind: kind.value for kind in Kind} | dict.fromkeys(
    (Kind.PPG, Kind.SPO2, Kind.PULSE), "oximeter"
)


@dataclass(frozen=True)
class Episode:
    """A respiratory event, or something that fools detectors.

    `sensor` is the one that comes off in a `sensor_off`: a channel kind, or by default "oximeter",
    which is ppg, spo2 and pulse together.
    """

    onset_s: float
    duration_s: float
    type: str
    sensor: str = ""

    def __post_init__(self) -> None:
        if self.type not in (types := EVENT_TYPES + FOOLER_TYPES):
            raise SignalError(f"unknown episode type {self.type!r}: use one of {', '.join(types)}")
        if not (0 <= self.onset_s < math.inf and 0 < self.duration_s < math.inf):
            raise SignalError(
                f"{self.type}: the onset must be 0 s or later and the duration above 0 s, "
                f"not {self.onset_s} and {self.duration_s}"
            )
        if self.type == "sensor_off":
            object.__setattr__(self, "sensor", _sensor_named(self.sensor or "oximeter"))
        elif self.sensor:
            raise SignalError(f"only sensor_off names a sensor; {self.type} does not")

    @property
    def end_s(self) -> float:
        return self.onset_s + self.duration_s

    @property
    def changes_breathing(self) -> bool:
        return self.type not in ("movement", "sensor_off")


def _sensor_named(name: str) -> str:
    if name == "oximeter":
        return name
    if name not in SENSOR_OF:
        raise SignalError(f"unknown sensor {name!r}: use one of oximeter, {', '.join(Kind)}")
    return SENSOR_OF[Kind(name)]


def ordered_script(script: Iterable[Episode]) -> tuple[Episode, ...]:
    """The script in order of onset. Only movement and sensor_off may overlap other episodes."""
    ordered = tuple(sorted(script, key=lambda episode: episode.onset_s))
    for first, second in pairwise(episode for episode in ordered if episode.changes_breathing):
        if second.onset_s < first.end_s - 1e-9:
            raise SignalError(
                f"the {second.type} at {second.onset_s:g} s begins before the {first.type} "
                f"at {first.onset_s:g} s has ended"
            )
    return ordered
