"""What a daemon needs of a process that is its own: limits, signals and threads."""

import asyncio
import contextlib
import logging
import os
import resource
import signal
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from eupnea.config import Settings
from eupnea.daemon.service import Daemon

SPARE_THREADS = 8


def run(settings: Settings) -> None:
    """Serve until SIGTERM or SIGINT. All that this process creates is its owner's alone."""

    async def serve() -> None:
        # aiomqtt connects in the default executor. A broker that is out of reach holds one thread
        # for each bed, and the night review must not queue behind those.
        threads = ThreadPoolExecutor(len(settings.beds) + SPARE_THREADS)
        asyncio.get_running_loop().set_default_executor(threads)
        daemon = Daemon(settings)
        on_stop_signal(daemon.stop)
        await daemon.serve()

    os.umask(0o077)
    _allow_many_files()
    _keep_the_log_open()
    asyncio.run(serve())


def on_stop_signal(stop: Callable[[], None]) -> None:
    """Call `stop` in the running loop at SIGTERM or SIGINT. The loop must wake now and then."""
    loop = asyncio.get_running_loop()
    # Not `add_signal_handler`: it loses a signal while busy threads fill the loop's socket.
    for number in signal.SIGTERM, signal.SIGINT:
        signal.signal(number, lambda *_: loop.is_closed() or loop.call_soon_threadsafe(stop))


def _allow_many_files() -> None:
    """A serial port takes five descriptors, and the usual soft limit is 1024."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):  # macOS refuses an unlimited one
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


def _keep_the_log_open() -> None:
    """sounddevice points descriptor 2 at /dev/null each time that it looks for a missing card."""
    for handler in logging.getLogger().handlers:
        if isinstance(handler, logging.StreamHandler) and handler.stream is sys.__stderr__:
            handler.setStream(os.fdopen(os.dup(2), "w", errors="backslashreplace"))
