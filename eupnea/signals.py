"""The shared words: the table of channel kinds, a channel, a block of samples and a gap."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, IntEnum, StrEnum, auto
from typing import Literal, cast

import numpy as np
from numpy.typing import NDArray

from eupnea.errors import SignalError

Samples = NDArray[np.float64]
"""Evenly spaced values. NaN marks one that is invalid: missing is not zero."""

Table = NDArray[np.void]
"""Rows with named fields (a numpy structured array). NaN marks an unknown value."""

PositionWord = Literal["supine", "left", "right", "prone", "upright"]

MAX_RATE_HZ = 384_000.0
LONGEST_LIVE_REFRESH_S = 10.0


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
    POSITION = "position"


class Position(IntEnum):
    """The codes of a `position` channel. They are names: no other number means anything."""

    SUPINE = 1
    LEFT = 2
    RIGHT = 3
    PRONE = 4
    UPRIGHT = 5

    @property
    def word(self) -> PositionWord:
        """Its name in messages, summaries and settings."""
        return cast(PositionWord, self.name.lower())


class Shows(Enum):
    """What a kind of channel shows of the patient."""

    AIRFLOW = auto()
    EFFORT = auto()
    SOUND = auto()
    HEART = auto()
    OXYGEN = auto()
    POSTURE = auto()
    """Nothing of breathing: no detection rests on it, and its loss never sounds."""


@dataclass(frozen=True)
class KindInfo:
    """All that code which has no special use for a kind of channel needs to know of it."""

    title: str
    shows: Shows
    advice: str
    """What to try when its signal is poor."""
    unit: str = ""
    """Empty for a waveform, whose unit does not matter."""
    valid_range: tuple[float, float] | None = None
    """Of a reading; outside it lie only the codes for "no reading". None for a waveform."""
    least_rate_hz: float = 0.0
    """A slower channel is of no use."""

    @property
    def is_reading(self) -> bool:
        """Whether a device reports it as numbers. A second is then reduced to its lowest one."""
        return self.valid_range is not None


_FINGER = "put a warm finger all the way in, and keep it still"
_BELT = "fasten the belt snugly, and check its plug"
KINDS = {
    Kind.FLOW: KindInfo(
        "Airflow",
        Shows.AIRFLOW,
        "breathe through the sensor during the check; look for a loose mask or tube",
        least_rate_hz=1,
    ),
    Kind.CANNULA: KindInfo(
        "Nasal pressure",
        Shows.AIRFLOW,
        "wear the cannula and breathe through the nose; look for a loose or kinked tube",
        least_rate_hz=1,
    ),
    Kind.ECG: KindInfo(
        "ECG",
        Shows.HEART,
        "use fresh electrodes on clean skin, check each lead, and lie still",
        least_rate_hz=50.0,
    ),
    Kind.PPG: KindInfo("Pulse wave", Shows.HEART, _FINGER, least_rate_hz=20.0),
    Kind.SPO2: KindInfo("SpO2", Shows.OXYGEN, _FINGER, "%", (1.0, 100.5)),
    Kind.PULSE: KindInfo("Pulse", Shows.HEART, _FINGER, "bpm", (1.0, 350.0)),
    Kind.RR: KindInfo(
        "RR intervals", Shows.HEART, "check that the sensor touches the skin", "ms", (1.0, 60_000.0)
    ),
    Kind.THORAX: KindInfo("Chest", Shows.EFFORT, _BELT),
    Kind.ABDOMEN: KindInfo("Abdomen", Shows.EFFORT, _BELT),
    Kind.SOUND: KindInfo(
        "Sound", Shows.SOUND, "unmute the input, and allow this program to use it"
    ),
    Kind.POSITION: KindInfo(
        "Position", Shows.POSTURE, "check the accelerometer and its wires", "code", (1.0, 5.0)
    ),
}
"""The one table of channel kinds."""

AIRFLOW_KINDS = tuple(kind for kind, info in KINDS.items() if info.shows is Shows.AIRFLOW)
BELT_KINDS = tuple(kind for kind, info in KINDS.items() if info.shows is Shows.EFFORT)
READING_KINDS = tuple(kind for kind, info in KINDS.items() if info.is_reading)
"""Numbers that a device reports, as opposed to waveforms: nothing lies between two of them."""


def live_kinds(channels: Iterable["Channel"]) -> set[Kind]:
    """The kinds of those `channels` that can show an event: all but the stale ones."""
    return {channel.kind for channel in channels if not channel.is_stale}


def has_airflow(channels: Iterable["Channel | Kind"]) -> bool:
    """Whether any of `channels`, or of their kinds, measures airflow."""
    return any((c.kind if isinstance(c, Channel) else c) in AIRFLOW_KINDS for c in channels)


def position_word(code: float) -> PositionWord | None:
    """The word for a position's code; None for NaN or any other number."""
    return Position(int(code)).word if code in list(Position) else None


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

    Args:
        kind: What it measures.
        rate_hz: Its samples a second.
        name: Its name in a monitor.
        sensor: The device that it comes from; its own name unless given.
        unit: That of its samples, where it is known.
        refresh_s: For a reading that the device repeats until it has computed the next: the time
            between two new ones.
        delay_s: How much later than they were measured its samples lie, as those of a slow link do.
    """

    kind: Kind
    rate_hz: float
    name: str = ""
    sensor: str = ""
    unit: str = ""
    refresh_s: float = 0.0
    delay_s: float = 0.0

    @property
    def refresh_hz(self) -> float:
        """How many new values it gives in a second."""
        return min(self.rate_hz, 1 / self.refresh_s) if self.refresh_s else self.rate_hz

    @property
    def is_stale(self) -> bool:
        """Whether it is refreshed too seldom to show the dip that follows a breathing event."""
        return self.refresh_s > LONGEST_LIVE_REFRESH_S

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
    """The next samples of one channel.

    Args:
        channel: The channel's name.
        samples: Its values, with NaN for an invalid one.
    """

    channel: str
    samples: Samples


@dataclass(frozen=True)
class Gap:
    """The next samples of one channel, which never came.

    Args:
        channel: The channel's name.
        count: How many are missing.
    """

    channel: str
    count: int

    @property
    def samples(self) -> Samples:
        """The gap as invalid samples, so that it can be handled like a `Block`."""
        return np.full(self.count, np.nan)


def samples_before(time_s: float, rate_hz: float) -> int:
    """How many samples of a channel lie before `time_s`."""
    # The margin keeps rates such as 12.8 Hz from gaining a sample by rounding.
    return math.ceil(time_s * rate_hz - 1e-6)
