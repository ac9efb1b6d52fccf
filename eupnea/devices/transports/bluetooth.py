"""The Bluetooth LE transport, as drivers and set-up see it. bleak is imported only on use."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from threading import Event

from eupnea.devices.device import Pieces
from eupnea.devices.gatt import GattDecoder
from eupnea.signals import Channel

WAKE_EVERY_S = 0.05
"""How soon a waiting thread notices a stop or a failure."""


@dataclass(frozen=True)
class Advertisement:
    """What a device says of itself to everyone in range."""

    address: str
    name: str
    services: tuple[str, ...] = ()
    rssi_dbm: int | None = None
    """The signal's strength. None for a device that is connected to this computer already."""

    def is_called(self, wanted: str) -> bool:
        """Whether `wanted` is its address or its whole name, in any case."""
        return wanted.casefold() in (self.address.casefold(), self.name.casefold())


class BluetoothDevice:
    """A Bluetooth LE device. Of several decoders, it takes the first whose service the device has.

    Args:
        address: Its Bluetooth address, or the name that it advertises. Only `stream` looks for it.
        channels: The channels that the decoders deliver.
        *decoders: One function for each protocol, which makes the decoder of a connection.
    """

    speed = None

    def __init__(
        self, address: str, channels: Sequence[Channel], *decoders: Callable[[], GattDecoder]
    ) -> None:
        self.address = address
        self.channels = tuple(channels)
        self.decoders = decoders
        self.latency_s = max(make().latency_s for make in decoders)
        self.battery_percent: float | None = None
        """The charge that it last told of."""
        self._last_address: str | None = None
        self._rest_until_s = 0.0

    def stream(self, stop: Event) -> Iterator[Pieces]:
        """Find the device, connect, and yield its samples.

        Args:
            stop: Once it is set, the device is disconnected and the stream ends.
        """
        from eupnea.devices.transports.bluetooth_radio import Search, shared_radio
        from eupnea.devices.transports.bluetooth_session import Session

        if stop.wait(self._rest_until_s - time.monotonic()):
            return
        radio = shared_radio()
        search = Search(self.address, self._last_address)
        session = Session(radio, search, self.decoders, self.latency_s)
        try:
            with radio.running(session.run()) as job:
                while not stop.is_set():
                    pieces = session.take(WAKE_EVERY_S)
                    if session.battery_percent is not None:
                        self.battery_percent = session.battery_percent
                    if pieces:
                        self._last_address = session.address
                        yield pieces
                    elif job.done():
                        job.result()
        finally:
            self._rest_until_s = time.monotonic() + session.rest_s


def advertisements(duration_s: float) -> list[Advertisement]:
    """Listen for `duration_s`, and connect to nothing. Without Bluetooth, raises `DeviceError`."""
    from eupnea.devices.transports.bluetooth_radio import shared_radio

    radio = shared_radio()
    with radio.running(radio.listen(duration_s)) as job:
        return job.result()
