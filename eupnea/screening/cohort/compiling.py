"""Lets the workers of a machine take turns at numba: one compiles, the others load its work."""

import fcntl
import os
import threading
from contextlib import ExitStack, suppress
from functools import cache

from numba.core import event


@cache
def take_turns_compiling() -> None:
    """Make this process wait while another worker on the machine compiles or loads a kernel."""
    event.register("numba:compiler_lock", _Turns())


class _Turns(threading.local, event.Listener):  # type: ignore[misc]
    """Widens numba's own lock, under which it looks in its cache too, from threads to processes."""

    def __init__(self) -> None:
        self._depth = 0
        self._held = ExitStack()

    def on_start(self, _: object) -> None:
        self._depth += 1
        if self._depth == 1:
            with suppress(OSError):  # without locks, each worker compiles for itself
                lock = os.open(__file__, os.O_RDONLY)
                self._held.callback(os.close, lock)
                fcntl.flock(lock, fcntl.LOCK_EX)

    def on_end(self, _: object) -> None:
        self._depth = max(self._depth - 1, 0)
        if not self._depth:
            self._held.close()
