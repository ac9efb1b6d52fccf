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
    """A threshold of fuzzy entropy between two groups, fitted by `eupnea train airflow`.

    Args:
        k: The tolerance at which the entropy is measured, in standard deviations.
        value: The threshold.
        below: The group whose entropy is the lower.
        above: The other group.
        standardised: Whether the entropy is of standard scores rather than of flow in L/s.
        balanced_accuracy: On people left out of fitting.
    """

    k: float
    value: float
    below: str
    above: str
    standardised: bool
    balanced_accuracy: float

    def apply(self, selection: Selection) -> dict[str, Any]:
        """Say on which side a recording falls. `group` is None if there is no breathing.

        Args:
            selection: The recording's points, as `select` gives them.
        """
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
    """Load a cut-off from its model file.

    Args:
        path: A file that `eupnea train airflow` wrote.
    """
    return unpack(load_model(path), path, TASK, lambda about: CutOff(**about["cutoff"]))
