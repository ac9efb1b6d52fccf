"""Reads one device in a thread of its own, and never gives up on it."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable

import numpy as np

from eupnea.devices import Device, Pieces
from eupnea.errors import EupneaError
from eupnea.signals import Block, Gap

log = logging.getLogger(__name__)

FIRST_RETRY_S = 0.1
LONGEST_RETRY_S = 1.0
LONGEST_REST_S = 0.35
"""At 115,200 baud, a little less than fills a port's buffer."""

WAKE_EARLY_S = 0.02
QUEUED_DELIVERIES = 1000
"""With this many waiting for the event loop, the device's own buffer must hold the rest."""


class Reader:
    """Reads a device in a thread, and opens it again after every failure.

    It calls `on_samples(pieces, monotonic time)` and `on_break()` in the event loop.
    """

    def __init__(
        self,
        name: str,
        device: Device,
        on_samples: Callable[[Pieces, float], None],
        on_break: Callable[[], None],
    ) -> None:
        self.name = name
        self.device = device
        self.trouble: str | None = None
        """Why the device gives no samples, where that is known."""
        self.may_go_on = threading.Event()
        """Cleared to hold a player back."""
        self.may_go_on.set()
        self.rest_until_s = 0.0
        """Set by `on_samples`: before this monotonic time, nothing that arrives is needed."""
        self._taken = threading.Event()
        self._on_samples, self._on_break = on_samples, on_break
        self._room = threading.Semaphore(QUEUED_DELIVERIES if device.speed is None else 1)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def start(self) -> None:
        """Start the thread. Call it in the event loop that is to get the samples."""
        self._loop = asyncio.get_running_loop()
        self._thread.start()

    def stop(self) -> None:
        """Ask the thread to close the device. No callback follows."""
        self._stop.set()
        self.may_go_on.set()
        self._room.release()

    def join(self, timeout_s: float) -> None:
        """Wait up to `timeout_s` for the device to be closed."""
        if self._thread.is_alive():
            self._thread.join(timeout_s)

    def _run(self) -> None:
        retry_s, logged = FIRST_RETRY_S, set[str]()
        while not self._stop.is_set():
            started_s = time.monotonic()
            try:
                self._read()
                self.trouble = "the signal has ended"
                self._call(self._on_break)
                return
            except EupneaError as error:
                trouble, trace = str(error), None
            except Exception as error:  # a driver's fault must not stop the other sensors
                trouble, trace = f"the driver failed: {error!r}", error
            if self.trouble is None and time.monotonic() - started_s > 10 * LONGEST_RETRY_S:
                retry_s, logged = FIRST_RETRY_S, set()
            if trouble not in logged and len(logged) < 10:
                logged.add(trouble)
                log.warning("%s: %s", self.name, trouble, exc_info=trace)
            self.trouble = trouble
            self._call(self._on_break)
            self._stop.wait(retry_s)
            retry_s = min(2 * retry_s, LONGEST_RETRY_S)

    def _read(self) -> None:
        names = {channel.name for channel in self.device.channels}
        for pieces in self.device.stream(self._stop):
            arrival_s = time.monotonic()
            pieces = [_checked(piece, names) for piece in pieces]
            if not pieces:
                continue
            self.trouble = None
            self._room.acquire()
            self.may_go_on.wait()
            if self._stop.is_set():
                return
            self._taken.clear()
            self._call(self._deliver, pieces, arrival_s)
            # Each delivery costs the same however small, so few large ones serve many more beds.
            if getattr(self.device, "can_wait", False) and self._taken.wait(LONGEST_REST_S):
                time.sleep(max(self.rest_until_s - WAKE_EARLY_S - time.monotonic(), 0))

    def _deliver(self, pieces: Pieces, arrival_s: float) -> None:
        try:
            if not self._stop.is_set():
                self._on_samples(pieces, arrival_s)
        finally:
            self._room.release()
            self._taken.set()

    def _call(self, callback: Callable[..., None], *arguments: object) -> None:
        if not self._stop.is_set():
            self._loop.call_soon_threadsafe(callback, *arguments)


def _checked(piece: Block | Gap, names: set[str]) -> Block | Gap:
    """Validate a driver's piece, so that its mistake fails in its own thread."""
    if piece.channel not in names:
        raise ValueError(f"it has no channel {piece.channel!r}")
    if isinstance(piece, Gap):
        return Gap(piece.channel, max(int(piece.count), 0))
    return Block(piece.channel, np.asarray(piece.samples, np.float64).ravel())
