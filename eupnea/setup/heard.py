"""What was heard on a port."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from eupnea.signals import Samples

SHOWN_VALUES = 4


@dataclass(frozen=True)
class Column:
    """A channel, or a column of text."""

    kind: str
    """For text, also `time` or `skip`."""
    values: list[float | None]
    """A few of the latest; None is invalid."""
    label: str | None = None


@dataclass(frozen=True)
class Recognition:
    driver: str
    summary: str
    variant: str | None
    link: str
    rate_hz: float | None
    """Measured."""
    columns: list[Column]
    keys: dict[str, object] = field(default_factory=dict)
    """The driver's settings, besides the port."""
    guesses: dict[str, str] = field(default_factory=dict)
    """Why a key, or `driver`, may be wrong."""

    @property
    def title(self) -> str:
        return (self.summary or self.driver) + (f" ({self.variant})" if self.variant else "")


@dataclass(frozen=True)
class PortReport:
    port: str
    description: str
    state: Literal["heard", "silent", "unknown", "busy", "forbidden", "missing", "skipped"]
    detail: str | None = None
    """Why nothing was recognised, and what to try."""
    heard: Recognition | None = None


def some_values(samples: Samples) -> list[float | None]:
    """Spread over the later half, so that a wave shows as one."""
    later = samples[len(samples) // 2 :]
    picks = np.linspace(0, len(later) - 1, min(SHOWN_VALUES, len(later))).astype(int)
    return [
        float(f"{value:.{10 if value == int(value) else 4}g}") if np.isfinite(value) else None
        for value in later[picks]
    ]
