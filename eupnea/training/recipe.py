"""How a model is made."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from eupnea.training.data.cases import Case


@dataclass(frozen=True)
class Recipe:
    name: str
    task: str
    fit: Callable[[Sequence[Case]], bytes]
    """The content of an ONNX file. The same cases always give the same bytes."""
    card: Callable[[Sequence[Case]], str]
    """The card, in Markdown, of the model that was fitted on these cases."""
    shipped_cases: Callable[[Path], list[Case]] | None = None
    """What the shipped model is fitted on, given the folder of public recordings."""
