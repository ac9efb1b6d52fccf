"""What set-up reports of a port, and of the device that it recognised there."""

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
    """A device that was recognised: its driver, its settings and a few of its values."""

    driver: str
    summary: str
    variant: str | None
    link: str
    rate_hz: float | None
    """The rate that was measured, not the one that the driver states."""
    columns: list[Column]
    keys: dict[str, object] = field(default_factory=dict)
    """The driver's settings, besides the port."""
    guesses: dict[str, str] = field(default_factory=dict)
    """Why a key, or `driver`, may be wrong."""

    @property
    def title(self) -> str:
        """The device in words, with its protocol if the driver has several."""
        return (self.summary or self.driver) + (f" ({self.variant})" if self.variant else "")


@dataclass(frozen=True)
class PortReport:
    """The result of examining one port. Its fields are the JSON of `eupnea devices`."""

    port: str
    description: str
    state: Literal["heard", "silent", "unknown", "busy", "forbidden", "missing", "skipped"]
    detail: str | None = None
    """Why nothing was recognised, and what to try."""
    heard: Recognition | None = None


def some_values(samples: Samples) -> list[float | None]:
    """Pick a few rounded values to show, spread over the later half so that a wave varies."""
    later = samples[len(samples) // 2 :]
    picks = np.linspace(0, len(later) - 1, min(SHOWN_VALUES, len(later))).astype(int)
    return [
        float(f"{value:.{10 if value == int(value) else 4}g}") if np.isfinite(value) else None
        for value in later[picks]
    ]
