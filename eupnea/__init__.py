"""A real-time breathing monitor: sensors in, apnea alerts out."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from eupnea.errors import DeviceError, EupneaError

if TYPE_CHECKING:
    from eupnea.monitor import Monitor
    from eupnea.screening import score, windows
    from eupnea.signals import Block, Channel, Gap, Kind

__all__ = [
    "Block",
    "Channel",
    "DeviceError",
    "EupneaError",
    "Gap",
    "Kind",
    "Monitor",
    "score",
    "windows",
]

# onnxruntime reports its use to its maker unless told before it is imported.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

_HOMES = {"Monitor": "monitor", "score": "screening", "windows": "screening"}
_HOMES |= dict.fromkeys(("Block", "Channel", "Gap", "Kind"), "signals")


def __getattr__(name: str) -> Any:
    """Import on first use: numba and onnxruntime would slow every command down."""
    if name == "dsp":
        return import_module("eupnea.dsp")
    if name not in _HOMES:
        raise AttributeError(f"module 'eupnea' has no attribute {name!r}")
    return getattr(import_module(f"eupnea.{_HOMES[name]}"), name)
