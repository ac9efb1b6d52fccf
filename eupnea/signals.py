"""The shared words: channel kinds, a block of samples, a gap."""

import math
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from eupnea.errors import SignalError

Samples = NDArray[np.float64]
"""Evenly spaced values. NaN marks one that is invalid: missing is not zero."""

Table = NDArray[np.void]
"""Rows with named fields (a numpy structured array). NaN marks an unknown value."""

MAX_RATE_HZ = 384_000.0


class Kind(StrEnum):
    """What a channel measures."""

    FLOW = "flow"
    CANNULA = "cannula"
    ECG = "ecg"
    PPG = "ppg"
    SPO2 = "spo2"
    PULSE = "pulse"
    RR = "rr"
    THORAX = "thorax"
    ABDOMEN = "abdomen"
    SOUND = "sound"


AIRFLOW_KINDS = (Kind.FLOW, Kind.CANNULA)
BELT_KINDS = (Kind.THORAX, Kind.ABDOMEN)

READING_KINDS = (Kind.SPO2, Kind.PULSE, Kind.RR)
"""Numbers that a device reports, as opposed to waveforms: nothing lies between two of them."""


def parse_kind(text: str) -> Kind:
    """The kind called `text`, in any letter case."""
    try:
        return Kind(text.strip().lower())
    except ValueError:
        raise SignalError(f"unknown channel kind {text!r}: use one of {', '.join(Kind)}") from None


@dataclass(frozen=True)
class Channel:
    """One evenly sampled signal. Its sample `i` belongs to `i / rate_hz` seconds.

    `name` tells a monitor's channels apart, and is the kind unless given. Channels with the same
    `sensor` come from one device, and are lost together.
    """

    kind: Kind
    rate_hz: float
    name: str = ""
    sensor: str = ""
    unit: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "kind", parse_kind(self.kind))
        object.__setattr__(self, "name", self.name or self.kind.value)
        object.__setattr__(self, "sensor", self.sensor or self.name)
        if not 0 < self.rate_hz <= MAX_RATE_HZ:
            raise SignalError(
                f"channel {self.name!r}: the rate must be above 0 and at most "
                f"{MAX_RATE_HZ:.0f} Hz, not {self.rate_hz}"
            )


@dataclass(frozen=True)
class Block:
    """The next samples of the channel named `channel`."""

    channel: str
    samples: Samples


@dataclass(frozen=True)
class Gap:
    """The next `count` samples of the channel named `channel` never came."""

    channel: str
    count: int


def samples_before(time_s: float, rate_hz: float) -> int:
    """How many samples of a channel lie before `time_s`."""
    # The margin keeps rates such as 12.8 Hz from gaining a sample by rounding.
    return math.ceil(time_s * rate_hz - 1e-6)
