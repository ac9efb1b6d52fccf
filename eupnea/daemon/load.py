"""Notices when the daemon has more beds than time."""

BUSY_S = 0.1
OVERLOADED_S = 0.5
RECOVERED_S = 0.2
NEWEST_WEIGHT = 0.3
LONGEST_COUNTED_S = 1.5
"""So that one stall, however long, is no overload."""


class Load:
    """Measures overload by how late the event loop's ticks come: samples wait just as long."""

    def __init__(self) -> None:
        self._late_s = 0.0
        self.fault: str | None = None

    @property
    def is_busy(self) -> bool:
        """Whether display work should be dropped."""
        return self._late_s > BUSY_S

    def note(self, late_s: float) -> None:
        """Count a tick that came `late_s` late, and set or clear `fault`."""
        self._late_s += NEWEST_WEIGHT * (min(late_s, LONGEST_COUNTED_S) - self._late_s)
        if self._late_s > OVERLOADED_S:
            self.fault = "This computer is overloaded: alarms come late, and samples may be lost"
        elif self._late_s < RECOVERED_S:
            self.fault = None
