"""What a user says about a file that does not say it itself."""

from dataclasses import dataclass

from eupnea.errors import RecordingError
from eupnea.signals import MAX_RATE_HZ

DATE_ORDERS = ("dmy", "mdy", "ymd")
TIME_UNITS_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}


@dataclass(frozen=True)
class ReadOptions:
    """For text tables. See docs/formats.md."""

    rate_hz: float | None = None
    """Rows a second, where there is no time column."""
    date_order: str | None = None
    time_unit: str | None = None

    def __post_init__(self) -> None:
        if self.rate_hz is not None and not 0 < self.rate_hz <= MAX_RATE_HZ:
            raise RecordingError(f"--rate must be above 0 and at most {MAX_RATE_HZ:.0f} Hz")
        for name, known in ("date_order", DATE_ORDERS), ("time_unit", TIME_UNITS_S):
            if (word := getattr(self, name)) is None:
                continue
            if word.lower() not in known:
                option = name.replace("_", "-")
                raise RecordingError(f"--{option} {word}: use one of {', '.join(known)}")
            object.__setattr__(self, name, word.lower())
