"""The asyncio service: reads devices, runs each bed's monitor, and publishes what it says."""

from eupnea.daemon.process import run
from eupnea.daemon.service import Daemon

__all__ = ["Daemon", "run"]
