"""Fits a model as a sum of boosted-tree terms, each on its own inputs and within its own bounds."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import lightgbm
import numpy as np

from eupnea.signals import Samples
from eupnea.training.data.examples import Examples

REPEATABLE = {
    "objective": "binary",
    "seed": 0,
    "deterministic": True,
    "force_col_wise": True,
    "num_threads": 1,
    "verbose": -1,
}
"""LightGBM's settings for a classifier that the same data always make alike."""

_SETTINGS = REPEATABLE | {
    "learning_rate": 0.1,
    "min_sum_hessian_in_leaf": 3.0,
    "lambda_l2": 10.0,
    "max_delta_step": 3.0,
    "feature_fraction_bynode": 0.6,
}


@dataclass(frozen=True)
class Family:
    """Inputs that are fitted together.

    Each has a direction: 1 if more of it may only raise the probability, -1 if only lower it, 0 if
    either. A family with `bounds` is evidence: it moves the log-odds by no more than those, and
    not at all where its inputs are missing.
    """

    directions: Mapping[str, int]
    trees: int
    leaves: int
    bounds: tuple[float, float] | None = None
    blanked_share: float = 0.5
    """Of the values in a copy of the examples, so that the trees learn to do without any."""


@dataclass(frozen=True)
class Term:
    """A part of the log-odds: the raw score of `trees` less `zero`, between `low` and `high`.

    That is then multiplied by `weight`.
    """

    trees: lightgbm.Booster
    zero: float = 0.0
    low: float = -math.inf
    high: float = math.inf
    weight: float = 1.0

    def log_odds(self, inputs: Samples) -> Samples:
        """What this term adds to the log-odds of each row of `inputs`."""
        score = _raw_score(self.trees, inputs) - self.zero
        return self.weight * np.clip(score, self.low, self.high)


def fit_terms(families: Sequence[Family], examples: Sequence[Examples]) -> list[Term]:
    """One term for each family that has data, fitted to what the earlier ones leave unexplained."""
    frames = np.concatenate([part.frames for part in examples])
    labels = np.concatenate([part.labels for part in examples])
    weights = np.concatenate([part.weights for part in examples])
    terms, log_odds = [], np.zeros(len(frames))
    for family in families:
        inputs = np.column_stack([frames[name] for name in family.directions])
        inputs = inputs.astype(np.float32).astype(np.float64)  # as the ONNX file will see them
        if np.isnan(inputs).all():
            continue
        rows, shown = _with_blanks(inputs, family.blanked_share)
        trees = _boost(family, shown, labels[rows], weights[rows], log_odds[rows])
        if family.bounds is None:
            term = Term(trees)
        else:
            (zero,) = _raw_score(trees, np.full((1, inputs.shape[1]), np.nan))
            term = Term(trees, zero, *family.bounds)
        terms.append(term)
        log_odds += term.log_odds(inputs)
    return terms


def _with_blanks(inputs: Samples, share: float) -> tuple[np.ndarray, Samples]:
    """The rows that have any of the inputs, twice: as they are, and with a `share` missing."""
    rows = np.flatnonzero(~np.isnan(inputs).all(axis=1))
    known = inputs[rows]
    blanked = np.where(np.random.default_rng(0).random(known.shape) < share, np.nan, known)
    return np.tile(rows, 2), np.vstack((known, blanked))


def _boost(
    family: Family, inputs: Samples, labels: Samples, weights: Samples, log_odds: Samples
) -> lightgbm.Booster:
    settings = _SETTINGS | {
        "num_leaves": family.leaves,
        "monotone_constraints": list(family.directions.values()),
    }
    data = lightgbm.Dataset(
        inputs, labels, weight=weights, init_score=log_odds, feature_name=list(family.directions)
    )
    return lightgbm.train(settings, data, family.trees)


def _raw_score(trees: lightgbm.Booster, inputs: Samples) -> Samples:
    return np.asarray(trees.predict(inputs, raw_score=True, num_threads=1))
