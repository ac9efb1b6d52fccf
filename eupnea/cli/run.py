"""`eupnea run`."""

import logging
import signal
import sys
from pathlib import Path
from typing import Annotated

import typer


def run(
    config: Annotated[Path, typer.Option("--config", "-c", metavar="FILE", help="The settings.")],
) -> None:
    """Monitor the configured beds until stopped, and publish their alerts.

    SIGHUP makes it take new alarm limits from the settings.
    """
    # Until the daemon is up there is nothing to close.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])  # until the daemon can reload

    from eupnea import daemon
    from eupnea.config import load_settings

    logging.getLogger("eupnea").setLevel(logging.INFO)
    daemon.run(load_settings(config), config)
