"""What a decoder and an emulator declare in order to be carried by Bluetooth LE. It does no I/O."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, NamedTuple

from pydantic import StringConstraints

from eupnea.config.validation import Section
from eupnea.devices.decoder import Decoder
from eupnea.devices.device import Emulator, Pieces
from eupnea.signals import Kind, Samples

SMALLEST_PACKET = 20
"""The bytes of one write or notification that every link can carry."""

Address = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
"""A device's Bluetooth address, or the name that it advertises."""


def standard_uuid(number: int) -> str:
    """The full UUID of a service or characteristic that the Bluetooth SIG has numbered."""
    return f"0000{number:04x}-0000-1000-8000-00805f9b34fb"


BATTERY_SERVICE = standard_uuid(0x180F)
BATTERY_LEVEL = standard_uuid(0x2A19)


class BluetoothSettings(Section):
    """The keys of a Bluetooth device. A driver adds its own in a subclass; others are errors.

    Args:
        address: Its Bluetooth address, or the name that it advertises.
    """

    address: Address


@dataclass(frozen=True)
class Gatt:
    """Where a protocol is found on a device. UUIDs are written in full, in lower case.

    Args:
        service: The service that a device must have in order to speak it.
        notify: The characteristics to subscribe to, all before the first write.
        write: The characteristic that takes what `Decoder.poll` returns, if any does.
        write_with_response: Whether the device confirms each write.
        piece_size: A longer request is cut into writes of this many bytes.
        names: How the advertised names of such devices start. With none, they are known by
            advertising `service`.
        changes_address: Whether such a device must be found by its name.
    """

    service: str
    notify: tuple[str, ...]
    write: str = ""
    write_with_response: bool = False
    piece_size: int = SMALLEST_PACKET
    names: tuple[str, ...] = ()
    changes_address: bool = False

    def writes(self, request: bytes) -> list[bytes]:
        """Cut a request into the writes that carry it.

        Args:
            request: The bytes to send. If it is empty, there is no write.
        """
        return _cut(request, self.piece_size)


NORDIC_UART = Gatt(
    "6e400001-b5a3-f393-e0a9-e50e24dcca9e",
    notify=("6e400003-b5a3-f393-e0a9-e50e24dcca9e",),
    write="6e400002-b5a3-f393-e0a9-e50e24dcca9e",
)
"""A serial line over Bluetooth. Unrelated devices share it, so it tells nothing of the protocol."""


class Notification(NamedTuple):
    """One packet from a device, and the characteristic that it comes from."""

    characteristic: str
    data: bytes


class GattDecoder(Decoder):
    """A decoder that Bluetooth notifications can feed.

    The transport subscribes, hands each notification to `notified`, and writes what `poll`
    returns. If either raises `DeviceError`, it says goodbye, disconnects and tries again later.
    """

    gatt: Gatt
    advice = "check that the driver is the one for this device"
    battery_percent: float | None = None
    """The charge that the device last told of. None leaves it to the standard Battery service."""
    rest_s: float = 0.0
    """How long to leave the device unconnected after the error that has just been raised."""

    def notified(self, characteristic: str, data: bytes, now_s: float) -> Pieces:
        """Return the samples that a notification completes. By default, it is part of a stream.

        Args:
            characteristic: The one of `gatt.notify` that it came from.
            data: The whole notification.
            now_s: When it arrived, on the clock of `poll`.
        """
        return self.decode(data)

    def last_writes(self) -> list[bytes]:
        """What to write, in turn, before disconnecting. By default, `farewell`."""
        return self.gatt.writes(self.farewell)


class GattEmulator(Emulator):
    """An emulator that a Bluetooth stand-in can serve. By default, it sends one stream of bytes."""

    gatt: Gatt
    name: str
    """What it advertises."""
    battery_percent: int = 80
    """It is sent where the protocol has a place for it."""

    def notifications(self, samples: Mapping[Kind, Samples]) -> list[Notification]:
        """Return what the device notifies as it measures `samples`.

        Args:
            samples: As for `encode`.
        """
        return self._packets(self.encode(samples))

    def written(self, data: bytes) -> list[Notification]:
        """Return what the device notifies in reply to a write.

        Args:
            data: One write to `gatt.write`.
        """
        return self._packets(self.answer(data))

    def disconnected(self) -> None:
        """Forget what the host asked for during the connection that has ended."""

    def _packets(self, stream: bytes) -> list[Notification]:
        return [Notification(self.gatt.notify[0], part) for part in _cut(stream, SMALLEST_PACKET)]


class PacketEmulator(GattEmulator):
    """An emulator of a device whose every notification is one whole message."""

    @abstractmethod
    def packets(self, samples: Mapping[Kind, Samples]) -> list[bytes]:
        """Return the messages that the first of `gatt.notify` sends as it measures `samples`.

        Args:
            samples: As for `encode`.
        """

    def notifications(self, samples: Mapping[Kind, Samples]) -> list[Notification]:
        """One notification for each of the `packets` of `samples`."""
        return [Notification(self.gatt.notify[0], data) for data in self.packets(samples)]

    def encode(self, samples: Mapping[Kind, Samples]) -> bytes:
        """The `packets` of `samples`, joined."""
        return b"".join(self.packets(samples))


def _cut(data: bytes, size: int) -> list[bytes]:
    return [data[at : at + size] for at in range(0, len(data), size)]
