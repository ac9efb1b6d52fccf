"""The asyncio service: reads devices, runs each bed's monitor, and publishes what it says."""

from eupnea.daemon.service import Daemon, run

__all__ = ["Daemon", "run"]
