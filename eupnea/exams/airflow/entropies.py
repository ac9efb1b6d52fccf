"""The entropies of the selected points."""

import numpy as np

from eupnea.dsp import approximate_entropy, fuzzy_entropy, sample_entropy
from eupnea.exams.airflow.protocol import Selection

M = 2
K = 0.2
CURVE_KS = tuple(sorted([0.025, *(step / 100 for step in range(1, 101))]))
"""The paper's steps, and the one between them that it found best."""


def fuzzy(selection: Selection, k: float, *, standardised: bool) -> float:
    """Fuzzy entropy at tolerance `k`: of the flow in L/s, or of its standard scores. May be NaN."""
    points = selection.points
    return fuzzy_entropy(points / np.std(points) if standardised else points, M, k)


def entropies(selection: Selection) -> dict[str, float]:
    """The fuzzy, sample and approximate entropies, by their names in the summary."""
    return {
        "fuzzy_entropy": fuzzy(selection, K, standardised=not selection.calibrated),
        "fuzzy_entropy_standardised": fuzzy(selection, K, standardised=True),
        "sample_entropy": sample_entropy(selection.points, M, K),
        "approximate_entropy": approximate_entropy(selection.points, M, K),
    }


def curve(selection: Selection) -> list[float]:
    """The fuzzy entropy at each of `CURVE_KS`."""
    return [fuzzy(selection, k, standardised=not selection.calibrated) for k in CURVE_KS]
