"""How a model is made: what a recipe is given, and what it gives back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eupnea.recordings import ReadOptions
from eupnea.training.data.cases import Case

Progress = Callable[[str], None]


@dataclass(frozen=True)
class Recipe:
    """How to fit the model for one task on scored nights, and how to write its card."""

    fit: Callable[[Sequence[Case]], bytes]
    """The content of an ONNX file. The same cases always give the same bytes."""
    card: Callable[[Sequence[Case]], str]
    """The card, in Markdown, of the model that was fitted on these cases."""
    shipped_cases: Callable[[Path], list[Case]] | None = None
    """What the shipped model is fitted on, given the folder of public recordings."""


@dataclass(frozen=True)
class Job:
    """What `eupnea train` was given: the folder, how to read it, and where to show progress.

    The options mean what they do for `eupnea.score`.
    """

    data: Path
    profile: str | None
    channels: Mapping[str, str]
    progress: Progress
    with_files: Sequence[Path] = ()
    hypopnea_rule: int | None = None
    rate_hz: float | None = None
    date_order: str | None = None
    time_unit: str | None = None

    @property
    def read_options(self) -> ReadOptions:
        """What the user has said about text tables."""
        return ReadOptions(self.rate_hz, self.date_order, self.time_unit)


@dataclass(frozen=True)
class Trained:
    """A fitted model's ONNX file, with its card and its held-out figures."""

    content: bytes
    card: str
    figures: str
    """The held-out figures, as Markdown. They are printed, and end the card."""
    summary: dict[str, Any]
    """The same, ready for JSON."""
    page: str | None = None
    """An illustrated report, in HTML."""
