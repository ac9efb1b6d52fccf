"""The asyncio service: reads devices, runs each bed's monitor, and publishes what it says."""

from eupnea.daemon.service import Daemon, run
from eupnea.daemon.subscriber import subscribe

__all__ = ["Daemon", "run", "subscribe"]
