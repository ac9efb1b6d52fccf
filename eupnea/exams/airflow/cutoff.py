"""A clinic's own cut-off of fuzzy entropy between two groups."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eupnea.errors import SignalError
from eupnea.exams.airflow.entropies import fuzzy
from eupnea.exams.airflow.protocol import Selection
from eupnea.exams.fitted import unpack
from eupnea.models import load_model

TASK = "airflow"


@dataclass(frozen=True)
class CutOff:
    k: float
    value: float
    below: str
    """The group whose entropy is the lower."""
    above: str
    standardised: bool
    balanced_accuracy: float
    """On people left out of fitting."""

    def apply(self, selection: Selection) -> dict[str, Any]:
        """`group` is None where there is no breathing to judge."""
        if not (self.standardised or selection.calibrated):
            raise SignalError(
                "the cut-off is for flow in L/s, and this signal has no unit of flow: "
                "run `eupnea calibrate`, or name the column `flow (L/s)`"
            )
        entropy = fuzzy(selection, self.k, standardised=self.standardised)
        known = math.isfinite(entropy) and selection.breaths_per_minute is not None
        return {
            "group": (self.below if entropy < self.value else self.above) if known else None,
            "fuzzy_entropy": entropy if known else None,
            "cutoff": self.value,
            "k": self.k,
            "form": "standardised" if self.standardised else "paper",
            "below": self.below,
            "above": self.above,
            "balanced_accuracy": self.balanced_accuracy,
        }


def load_cutoff(path: Path) -> CutOff:
    return unpack(load_model(path), path, TASK, lambda about: CutOff(**about["cutoff"]))
