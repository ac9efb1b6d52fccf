"""The asyncio service: reads devices, runs each bed's monitor, and publishes what it says."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from eupnea.daemon.process import run
    from eupnea.daemon.service import Daemon

__all__ = ["Daemon", "run"]


def __getattr__(name: str) -> Any:
    # On first use, so that a ward can load `web` without the DSP.
    if name in __all__:
        return getattr(import_module("eupnea.daemon.process"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
