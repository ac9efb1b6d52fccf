"""What a daemon sends only on request: a bed's waveforms, and its features."""

from pydantic import BaseModel, ConfigDict

from eupnea.messages.bodies import Output
from eupnea.signals import Kind

STREAMS = "waveforms", "features"
"""The last part of their topics. They are neither journalled nor sent again."""


class Trace(BaseModel):
    """A stretch of one channel, thinned for a screen. Sound is given as its loudness."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    name: str
    kind: Kind
    title: str
    unit: str
    rate_hz: float
    """After thinning."""
    first: int
    """The number of the first sample, whose signal time is `first / rate_hz`."""
    samples: list[float | None]
    """An invalid one is null."""


class Waveforms(Output):
    """The samples that have come since the last such message."""

    traces: list[Trace]


class Features(Output):
    """What the monitor measured in the second that ends at `elapsed_s`."""

    features: dict[str, float | None]
    """By name, as in `eupnea score --features`. An undefined one is null."""
