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
    """A source of samples: a sensor behind a transport, or a player.

    One that delivers in batches also has the attribute `latency_s`: how late a sample may be.
    One that knows its charge keeps it in `battery_percent`, and a low one is an alarm.
    The key of that name in the settings is assigned to it.
    """

    @property
    def channels(self) -> tuple[Channel, ...]:
        """The channels that it delivers. They are known before it connects, and share one clock."""

    @property
    def speed(self) -> float | None:
        """Seconds of signal in each real second, for a player. None for hardware."""

    def stream(self, stop: Event) -> Iterator[Pieces]:
        """Connect, and yield samples as they arrive.

        It runs in a thread of its own, and may block. After an exception it is called again; a
        `DeviceError` tells the user why. If it returns by itself, the signal is over.

        Args:
            stop: Once it is set, the stream ends.
        """


class Emulator(ABC):
    """The device's side of a connection. It does no I/O; its clock is the sample count."""

    rates_hz: Mapping[Kind, float]
    """The signals that it must be fed."""

    @abstractmethod
    def encode(self, samples: Mapping[Kind, Samples]) -> bytes:
        """Return the bytes that the device sends as it measures `samples`.

        Args:
            samples: The next samples of each kind in `rates_hz`, in the simulator's units. NaN is a
                sensor that is off. Channels of one rate have equally many samples, maybe none.
        """

    def answer(self, data: bytes) -> bytes:
        """Return the device's reply to the host.

        Args:
            data: The host's next bytes, split in any way.
        """
        return b""


@dataclass(frozen=True)
class Driver(Generic[S]):
    """A kind of device: the keys of its table in the settings, and how to make one from them.

    Args:
        settings: The pydantic model of the table.
        make: Makes the device. It touches no hardware, since that may be missing at the start.
        emulate: Makes an emulator of the device that these settings would read.
        summary: What it reads, in a few words.
        guessed_keys: The keys that listening to the device cannot settle, each with the reason.
            `eupnea init` writes their defaults, marked as guesses.
        fixed_format: False if the settings describe what the bytes mean. Set-up then does not try
            to recognise the device with a decoder made from the defaults.
    """

    settings: type[S]
    make: Callable[[S], Device]
    emulate: Callable[[S], Emulator] | None = None
    summary: str = ""
    guessed_keys: Mapping[str, str] = field(default_factory=dict, hash=False)
    fixed_format: bool = True
