"""Measures time from one run to the next, though the system clock may have been set between."""

import contextlib
import functools
import time
from pathlib import Path
from typing import Self

from pydantic import BaseModel, ConfigDict


class Moment(BaseModel):
    """A point in time, on the system clock and on the one that counts from the machine's boot."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    system_s: float
    boot_id: str | None = None
    uptime_s: float = 0.0

    @classmethod
    def now(cls) -> Self:
        """Read both clocks."""
        boot_id = _boot_id()
        uptime_s = time.clock_gettime(time.CLOCK_BOOTTIME) if boot_id else 0.0
        return cls(system_s=time.time(), boot_id=boot_id, uptime_s=uptime_s)

    def measured_since_s(self, earlier: "Moment") -> float | None:
        """The true time since `earlier`, or None if the machine has been restarted."""
        same_boot = self.boot_id and self.boot_id == earlier.boot_id
        return max(self.uptime_s - earlier.uptime_s, 0.0) if same_boot else None

    def since_s(self, earlier: "Moment") -> float:
        """The time since `earlier`: measured if possible, else as the system clock has it."""
        measured_s = self.measured_since_s(earlier)
        return max(self.system_s - earlier.system_s, 0.0) if measured_s is None else measured_s


@functools.cache
def _boot_id() -> str | None:
    """The id that is new at each boot. Only Linux has one."""
    with contextlib.suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return None
