"""From a recorded night to its events and indices."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from eupnea.screening.night import Night, score

if TYPE_CHECKING:
    from eupnea.screening.cohort.results import Cohort
    from eupnea.screening.cohort.scoring import score_many
    from eupnea.screening.files import write_night
    from eupnea.screening.model_inputs import windows

__all__ = ["Cohort", "Night", "score", "score_many", "windows", "write_night"]

_HOMES = {"Cohort": "cohort.results", "score_many": "cohort.scoring", "write_night": "files"}
_HOMES["windows"] = "model_inputs"


def __getattr__(name: str) -> Any:
    """Import on first use: `score` alone needs no report, EDF writer or workers."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
