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
from pathlib import Path

from eupnea.config import Settings
from eupnea.daemon.reloading import Reloader
from eupnea.daemon.service import Daemon

SPARE_THREADS = 8


def run(settings: Settings, path: Path | None = None) -> None:
    """Run a daemon as this process's one job, until SIGTERM or SIGINT.

    Every file that the process creates from then on is its owner's alone.

    Args:
        settings: The beds, outputs and storage, as `eupnea.config.load_settings` gives them.
        path: The settings file, from which new alarm limits are taken at each SIGHUP. Without
            it, SIGHUP is left alone.
    """

    async def serve() -> None:
        # aiomqtt connects in the default executor. A broker that is out of reach holds one thread
        # for each bed, and the night review must not queue behind those.
        threads = ThreadPoolExecutor(len(settings.beds) + SPARE_THREADS)
        asyncio.get_running_loop().set_default_executor(threads)
        daemon = Daemon(settings)
        on_stop_signal(daemon.stop)
        if path is None:
            await daemon.serve()
            return
        reloader = Reloader(path, settings, daemon.beds)
        _on_signal(signal.SIGHUP, reloader.request)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])  # one may have been waiting
        reloading = asyncio.create_task(reloader.run(daemon.ready))
        try:
            await daemon.serve()
        finally:
            reloading.cancel()
            signal.signal(signal.SIGHUP, signal.SIG_IGN)

    os.umask(0o077)
    _allow_many_files()
    _keep_the_log_open()
    asyncio.run(serve())


def on_stop_signal(stop: Callable[[], None]) -> None:
    """Call `stop` in the running loop at SIGTERM or SIGINT. The loop must wake now and then."""
    for number in signal.SIGTERM, signal.SIGINT:
        _on_signal(number, stop)


def _on_signal(number: int, callback: Callable[[], None]) -> None:
    loop = asyncio.get_running_loop()
    # Not `add_signal_handler`: it loses a signal while busy threads fill the loop's socket.
    signal.signal(number, lambda *_: loop.is_closed() or loop.call_soon_threadsafe(callback))


def _allow_many_files() -> None:
    """Raise the limit of open files: a serial port takes five, and the usual limit is 1024."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):  # macOS refuses an unlimited one
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


def _keep_the_log_open() -> None:
    """Log to a copy of stderr, which sounddevice mutes whenever it looks for a missing card."""
    for handler in logging.getLogger().handlers:
        if isinstance(handler, logging.StreamHandler) and handler.stream is sys.__stderr__:
            handler.setStream(os.fdopen(os.dup(2), "w", errors="backslashreplace"))
