"""One connection to a Bluetooth device: it feeds a decoder, and watches that samples come."""

import asyncio
import contextlib
import queue
import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial

from bleak import BleakClient

from eupnea.devices.device import Pieces
from eupnea.devices.gatt import BATTERY_LEVEL, Gatt, GattDecoder
from eupnea.devices.transports.bluetooth_errors import explained
from eupnea.devices.transports.bluetooth_radio import CALL_S, Radio, Search, within
from eupnea.errors import DeviceError

POLL_EVERY_S = 0.05
FAREWELL_S = 1.0
BATTERY_EVERY_S = 30.0
WRONG_DEVICE_REST_S = 5.0
QUEUED_DELIVERIES = 5000
"""Minutes of any device's notifications."""


class Session:
    """Reads a device until that fails. `run` works in the radio's loop, and `take` in a thread."""

    def __init__(
        self,
        radio: Radio,
        search: Search,
        decoders: Sequence[Callable[[], GattDecoder]],
        latency_s: float,
    ) -> None:
        self._radio, self._search, self._name = radio, search, search.wanted
        self._decoders = [make() for make in decoders]
        self._latency_s = latency_s
        self._deliveries: queue.Queue[Pieces] = queue.Queue(QUEUED_DELIVERIES)
        self._failure: Exception | None = None
        self._opened_s = self._give_up_s = 0.0
        self._undecoded = 0
        """Notifications since the last that gave samples."""
        self.address: str | None = None
        self.battery_percent: float | None = None
        self.rest_s = 0.0
        """How long to leave the device alone afterwards."""

    def take(self, timeout_s: float) -> Pieces:
        """All the samples that have arrived. It waits up to `timeout_s` for the first."""
        pieces: Pieces = []
        with contextlib.suppress(queue.Empty):
            while True:
                pieces += self._deliveries.get(block=not pieces, timeout=timeout_s)
        return pieces

    async def run(self) -> None:
        """Connect and read, until it is cancelled or raises."""
        services = [decoder.gatt.service for decoder in self._decoders]
        async with self._radio.connected(self._search, services) as client:
            self.address = client.address
            decoder = self._decoder_for(client)
            battery = asyncio.create_task(self._follow_battery(client))
            try:
                await self._subscribe(client, decoder)
                await self._converse(client, decoder)
            finally:
                battery.cancel()
                self.rest_s = decoder.rest_s
                with contextlib.suppress(Exception):  # the link may be gone
                    await within(FAREWELL_S, _write(client, decoder.gatt, decoder.last_writes()))

    def _decoder_for(self, client: BleakClient) -> GattDecoder:
        with explained(f"cannot connect to {self._name}"):
            offered = {service.uuid for service in client.services}
        for decoder in self._decoders:
            if decoder.gatt.service in offered:
                return decoder
        self.rest_s = WRONG_DEVICE_REST_S
        raise DeviceError(
            f"{self._name} has no Bluetooth service that this driver reads: "
            "`eupnea devices` names its driver"
        )

    async def _subscribe(self, client: BleakClient, decoder: GattDecoder) -> None:
        self._opened_s = time.monotonic()
        patience_s = decoder.first_patience_s or decoder.patience_s
        for uuid in decoder.gatt.notify:
            with explained(f"cannot subscribe to {self._name}"):
                notified = partial(self._notified, decoder, uuid)
                await within(CALL_S, client.start_notify(uuid, notified))
        self._give_up_s = time.monotonic() + patience_s + self._latency_s

    async def _converse(self, client: BleakClient, decoder: GattDecoder) -> None:
        """Write what the decoder asks for, until the link or the samples end."""
        while self._failure is None:
            if not client.is_connected:
                raise DeviceError(f"{self._name} has disconnected: out of range, or switched off?")
            if time.monotonic() > self._give_up_s:
                raise DeviceError(self._silence(decoder))
            if writes := decoder.gatt.writes(decoder.poll(time.monotonic() - self._opened_s)):
                with explained(f"cannot write to {self._name}"):
                    await within(CALL_S, _write(client, decoder.gatt, writes))
            await asyncio.sleep(POLL_EVERY_S)
        raise self._failure

    def _notified(self, decoder: GattDecoder, uuid: str, _: object, data: bytearray) -> None:
        if self._failure:
            return
        now_s = time.monotonic()
        self._undecoded += 1
        try:
            if pieces := decoder.notified(uuid, bytes(data), now_s - self._opened_s):
                self._give_up_s = now_s + decoder.patience_s + self._latency_s
                self._undecoded = 0
                self._deliveries.put_nowait(pieces)
        except queue.Full:
            self._failure = DeviceError(f"{self._name} sends faster than it is read")
        except Exception as error:  # raised here, bleak would only log it
            self._failure = error
        if decoder.battery_percent is not None:
            self.battery_percent = decoder.battery_percent

    def _silence(self, decoder: GattDecoder) -> str:
        if self._undecoded > 2:  # fewer may be half a frame, or the answers of a handshake
            return f"{self._name} sends data, but no samples: {decoder.advice}"
        return f"{self._name} is connected, but silent. {decoder.silence_advice}".strip()

    async def _follow_battery(self, client: BleakClient) -> None:
        """Follow the standard Battery service, if there is one. Its failures stop no samples."""

        def note(_: object, data: bytearray) -> None:
            if data and data[0] <= 100:
                self.battery_percent = data[0]

        with contextlib.suppress(Exception):  # notifying is optional
            await within(CALL_S, client.start_notify(BATTERY_LEVEL, note))
        while True:
            with contextlib.suppress(Exception):
                note(None, await within(CALL_S, client.read_gatt_char(BATTERY_LEVEL)))
            await asyncio.sleep(BATTERY_EVERY_S)


async def _write(client: BleakClient, gatt: Gatt, writes: Iterable[bytes]) -> None:
    for data in writes:
        await client.write_gatt_char(gatt.write, data, response=gatt.write_with_response)
