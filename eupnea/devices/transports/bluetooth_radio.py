"""The computer's one Bluetooth adapter, through bleak: its event loop, scanning and connecting."""

import asyncio
import concurrent.futures
import contextlib
import errno
import socket
import sys
import threading
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from bleak import BleakAdapter, BleakClient, BleakScanner
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from bleak.exc import BleakDBusError

from eupnea.devices.transports.bluetooth import WAKE_EVERY_S, Advertisement
from eupnea.devices.transports.bluetooth_errors import IN_PROGRESS, explained
from eupnea.errors import DeviceError

if sys.platform == "linux":
    from eupnea.devices.transports import bluetooth_bluez

T = TypeVar("T")

CALL_S = 5.0
"""The limit for one request to BlueZ, or through it to a device."""

CONNECT_S = 10.0
"""The limit for connecting and listing the services. No other device can connect meanwhile."""

SEARCH_S = 6.0
"""A device that is not heard for this long is reported as missing, and then sought again."""

NAMESAKES_S = 1.5
"""After a name is heard, how long to listen for a second device of that name."""

CLEAN_UP_S = 1.0
CLOSING_S = 5.0
NO_RSSI = -127
"""bleak's mark for news of a device that is not an advertisement, such as its disconnection."""


async def within(limit_s: float, work: Awaitable[T]) -> T:
    """Await `work`, or raise `TimeoutError`.

    bleak answers a cancellation with more requests, which can hang too. So it is cancelled again
    until it ends, which `asyncio.timeout` would not do.
    """
    task = asyncio.ensure_future(work)
    try:
        await asyncio.wait([task], timeout=limit_s)
        if not task.done():
            raise TimeoutError
        return task.result()
    finally:
        task.add_done_callback(lambda ended: ended.cancelled() or ended.exception())
        while task.cancel():
            await asyncio.wait([task], timeout=CLEAN_UP_S)


@dataclass(eq=False)
class Search:
    """The search for one device, by its address or name.

    Args:
        wanted: The address or the name.
        known_address: Where the name led last time. That device is preferred to its namesakes.
    """

    wanted: str
    known_address: str | None = None
    listened_s: float = 0.0
    _ends_at_s: float = SEARCH_S
    _found: dict[str, BLEDevice] = field(default_factory=dict)

    def hear(self, device: BLEDevice, heard: Advertisement) -> None:
        """Note a device that is in range, if it is the wanted one."""
        if not heard.is_called(self.wanted):
            return
        if heard.address.casefold() == self.wanted.casefold():
            self.known_address = heard.address
        is_certain = heard.address == self.known_address
        self._found[heard.address] = device
        self._ends_at_s = min(self._ends_at_s, 0 if is_certain else self.listened_s + NAMESAKES_S)

    @property
    def is_over(self) -> bool:
        """Whether more listening would not change the result."""
        return self.listened_s >= self._ends_at_s

    def result(self) -> BLEDevice:
        """The device. Raises `DeviceError` if none was heard, or several."""
        if self.known_address in self._found:
            return self._found[self.known_address]
        if len(self._found) > 1:  # the wrong one would be another patient
            raise DeviceError(
                f"several devices are called {self.wanted}: "
                f"set `address` to one of {', '.join(sorted(self._found))}"
            )
        if not self._found:
            raise DeviceError(
                f"{self.wanted} is not heard over Bluetooth: "
                "is it switched on, worn, in range, and not connected to a phone?"
            )
        return next(iter(self._found.values()))


class Radio:
    """Runs every Bluetooth device of this process in one event loop, in a thread of its own.

    BlueZ refuses overlapping scans, and many adapters cannot connect during one. So scanning and
    connecting take turns, and each scan serves every search: a missing device holds up no other.
    """

    def __init__(self) -> None:
        self._loop = asyncio.new_event_loop()
        self._turn = asyncio.Lock()
        self._searches: set[Search] = set()
        threading.Thread(target=self._loop.run_forever, name="bluetooth", daemon=True).start()

    @contextlib.contextmanager
    def running(self, work: Coroutine[Any, Any, T]) -> Iterator[concurrent.futures.Future[T]]:
        """From another thread, run `work` in the loop. Leaving cancels it, and lets it clean up."""
        ended = threading.Event()

        async def run() -> T:
            try:
                return await work
            finally:
                ended.set()

        job = asyncio.run_coroutine_threadsafe(run(), self._loop)
        try:
            yield job
        finally:
            job.cancel()
            ended.wait(CLOSING_S)

    async def listen(self, duration_s: float) -> list[Advertisement]:
        """The latest advertisement of each device that is heard within `duration_s`."""
        latest: dict[str, Advertisement] = {}
        async with self._turn, _scanning(lambda _, heard: latest.update({heard.address: heard})):
            await asyncio.sleep(duration_s)
        return list(latest.values())

    @contextlib.asynccontextmanager
    async def connected(
        self, search: Search, services: Sequence[str]
    ) -> AsyncIterator[BleakClient]:
        """Find a device that should have one of `services`, and hold a connection to it."""
        async with contextlib.AsyncExitStack() as stack:
            # A program that was killed leaves its link up, and a connected device is not heard.
            with explained():
                for device in await within(CALL_S, _connected_devices(services)):
                    search.hear(device, Advertisement(device.address, _plain(device.name)))
            async with self._turn_after(search):
                device = search.result()
                stack.enter_context(_claim(device.address))
                client = BleakClient(device, timeout=2 * CONNECT_S)
                stack.push_async_callback(_disconnect, client)
                with explained(f"cannot connect to {search.wanted}"):
                    await within(CONNECT_S, client.connect())
            yield client

    @contextlib.asynccontextmanager
    async def _turn_after(self, search: Search) -> AsyncIterator[None]:
        """Scan until `search` is over, giving way to others that end first. Then keep the turn."""
        self._searches.add(search)
        try:
            while True:
                async with self._turn:
                    await self._scan()
                    if search.is_over:
                        yield
                        return
                await asyncio.sleep(WAKE_EVERY_S)
        finally:
            self._searches.remove(search)

    async def _scan(self) -> None:
        """Listen for all searches, until one of them is over."""

        def hear(device: BLEDevice, heard: Advertisement) -> None:
            for search in self._searches:
                search.hear(device, heard)

        if any(search.is_over for search in self._searches):
            return
        async with _scanning(hear):
            while not any(search.is_over for search in self._searches):
                searches, started_s = list(self._searches), time.monotonic()
                await asyncio.sleep(WAKE_EVERY_S)
                for search in searches:
                    search.listened_s += time.monotonic() - started_s


_radio: Radio | None = None
_making_radio = threading.Lock()


def shared_radio() -> Radio:
    """This process's radio, which is started at the first call."""
    global _radio
    with _making_radio:
        _radio = _radio or Radio()
        return _radio


@contextlib.asynccontextmanager
async def _scanning(hear: Callable[[BLEDevice, Advertisement], None]) -> AsyncIterator[None]:
    def detected(device: BLEDevice, data: AdvertisementData) -> None:
        if data.rssi != NO_RSSI:
            name, services = _plain(data.local_name or device.name), tuple(data.service_uuids)
            hear(device, Advertisement(device.address, name, services, data.rssi))

    with explained():
        scanner = BleakScanner(detected)
        await within(CALL_S, _start(scanner))
    try:
        yield
    finally:
        with contextlib.suppress(Exception):  # the next start finds what is wrong, and says so
            await within(CALL_S, scanner.stop())


async def _start(scanner: BleakScanner) -> None:
    try:
        await scanner.start()
    except BleakDBusError as error:
        if error.dbus_error != IN_PROGRESS:
            raise
        await bluetooth_bluez.stop_abandoned_scan()
        await scanner.start()


async def _connected_devices(services: Sequence[str]) -> list[BLEDevice]:
    if sys.platform == "linux":
        await bluetooth_bluez.forget_earlier_bluez()
    adapter = await BleakAdapter.get()
    return await adapter.get_connected_devices(list(services))


async def _disconnect(client: BleakClient) -> None:
    with contextlib.suppress(Exception):  # a link that stays up is taken over at the next try
        await within(CALL_S, client.disconnect())


@contextlib.contextmanager
def _claim(address: str) -> Iterator[None]:
    """Keep a device from other beds and eupnea programs, with which BlueZ would share the link.

    An abstract socket is a lock that all users see, and that ends with its process.
    """
    if sys.platform != "linux":
        yield
        return
    with socket.socket(socket.AF_UNIX) as lock:
        try:
            lock.bind(f"\0eupnea-bluetooth-{address}")
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                raise DeviceError(f"another program or bed is using {address}") from error
            raise
        yield


def _plain(name: str | None) -> str:
    """A name without the NULs and spaces that some devices pad it with."""
    return (name or "").strip("\0 ")
