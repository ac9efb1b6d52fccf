"""The recipe of the shipped apnea classifier."""

from collections.abc import Iterator, Sequence

import numpy as np

from eupnea.signals import AIRFLOW_KINDS
from eupnea.training.apnea import augment
from eupnea.training.data import datasets
from eupnea.training.data.cases import Case
from eupnea.training.data.examples import Examples, apnea_examples
from eupnea.training.export import to_onnx
from eupnea.training.trees import Family, fit_terms

THRESHOLD = 0.5
WAVE_CASES = 120
SIMULATED_SEEDS = range(1000, 1008)
SIMULATED_S = 1800

AMPLITUDE = Family(
    {
        "energy": -1,
        "excursion_80": -1,
        "steepest_80": -1,
        "travel_80": -1,
        "ripple_80": -1,
        "ripple_90": -1,
        "ripple_95": -1,
    },
    trees=150,
    leaves=6,
    blanked_share=0.1,
)
ENTROPY = Family(
    {"fuzzy_entropy": 0, "sample_entropy": 0, "approximate_entropy": 0},
    trees=30,
    leaves=4,
    bounds=(-0.5, 0.5),  # entropy tells as much of a sensor's noise as of breathing
)
HEART = Family(
    {"ptt_swing_ratio": 0, "dptt_spread_ms": 0, "damp_ratio": 0},
    trees=30,
    leaves=4,
    bounds=(0.0, 1.0),  # learned from simulation alone, so it must never hold an alert back
)
FAMILIES = (AMPLITUDE, ENTROPY, HEART)


def gather(nights: Sequence[Case], trials: Sequence[Case]) -> list[Examples]:
    """The examples of real nights and trials, and of the cases that are made to go with them."""
    return [apnea_examples(case) for case in _cases(nights, trials)]


def fit(examples: Sequence[Examples]) -> bytes:
    """The content of an ONNX file. The same examples always give the same bytes."""
    return to_onnx(fit_terms(FAMILIES, examples), task="apnea", threshold=THRESHOLD)


def _cases(nights: Sequence[Case], trials: Sequence[Case]) -> Iterator[Case]:
    yield from trials
    for night in nights:
        yield night
        yield from augment.from_real_flow(night, np.random.default_rng(list(night.name.encode())))
    for seed in range(WAVE_CASES):
        yield augment.from_waves(np.random.default_rng(seed))
    for seed in SIMULATED_SEEDS:
        for airflow in AIRFLOW_KINDS:
            yield datasets.simulated("adult", seed, airflow, SIMULATED_S)
            yield datasets.simulated("child", seed, airflow, SIMULATED_S)
