"""What the daemon needs of a source of samples, and of the driver that makes one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from threading import Event
from typing import Generic, Protocol

from eupnea.config.validation import S
from eupnea.signals import Block, Channel, Gap, Kind, Samples

Pieces = list[Block | Gap]
"""The next samples of some channels."""


class Device(Protocol):
    @property
    def channels(self) -> tuple[Channel, ...]:
        """Known before the device is heard. They all run on one clock."""

    @property
    def speed(self) -> float | None:
        """None for hardware. For a player, seconds of signal in each real second."""

    def stream(self, stop: Event) -> Iterator[Pieces]:
        """Connect, and yield samples as they arrive until `stop` is set.

        It runs in a thread of its own, and may block. After an exception it is called again; a
        `DeviceError` tells the user why. If it returns by itself, the signal is over.
        """


class Emulator(ABC):
    """The device's side of a serial connection. It does no I/O; its clock is the sample count."""

    rates_hz: Mapping[Kind, float]
    """The signals that it must be fed."""

    @abstractmethod
    def encode(self, samples: Mapping[Kind, Samples]) -> bytes:
        """What the device sends as it measures these, given in the simulator's units.

        NaN is a sensor that is off. Channels of one rate have equally many samples, maybe none.
        """

    def answer(self, data: bytes) -> bytes:
        """The reply to the host's bytes, however they are split."""
        return b""


@dataclass(frozen=True)
class Driver(Generic[S]):
    """A kind of device: the keys of its table in the settings, and how to make one from them."""

    settings: type[S]
    make: Callable[[S], Device]
    """Touches no hardware: a device may be missing at the start."""
    emulate: Callable[[S], Emulator] | None = None
    """A device that these settings would read."""
    summary: str = ""
    """What it reads, in a few words."""
    guessed_keys: Mapping[str, str] = field(default_factory=dict, hash=False)
    fixed_format: bool = True
