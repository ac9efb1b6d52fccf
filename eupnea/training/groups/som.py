"""Fits the paper's hexagonal Kohonen map, and names its regions.

The paper does not give its scaling, its neighbourhood's width or how regions were drawn.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import onnx
from minisom import MiniSom
from onnx import helper
from scipy.spatial.distance import cdist

from eupnea.exams.hrv.kohonen import COLUMNS, PLACES, ROWS, TASK
from eupnea.signals import Samples
from eupnea.training.export import serialised
from eupnea.training.groups.figures import balanced_accuracy
from eupnea.training.groups.folder import Indexes

EPOCHS = 50
FIRST_RATE = 0.5
FIRST_WIDTH = ROWS / 2
VOTE_WIDTHS = (1.0, 1.5, 2.0, 3.0, 4.0)
"""In hexagons. A map has more units than a clinic has people, so neighbours must vote."""
FLOORS = {"cv": 0.001, "density": 0.01}
"""Added before the logarithm. It is 1 for the other indices."""

_APART = cdist(PLACES, PLACES)
_NEIGHBOURS = (_APART > 0) & (_APART < 1.01)


@dataclass(frozen=True)
class Scaling:
    """Standard scores of logarithms: a power can be a thousand times another's."""

    floor: Samples
    mean: Samples
    sd: Samples

    @staticmethod
    def of(values: Samples, names: Sequence[str]) -> "Scaling":
        """The scaling that standardises `values`, whose columns are the indices `names`."""
        floor = np.array([FLOORS.get(name, 1.0) for name in names])
        logs = np.log(values + floor)
        return Scaling(floor, logs.mean(axis=0), np.maximum(logs.std(axis=0), 0.01))

    def __call__(self, values: Samples) -> Samples:
        """The standard scores of `values`."""
        return np.asarray((np.log(values + self.floor) - self.mean) / self.sd)


@dataclass(frozen=True)
class Fitted:
    """A fitted Kohonen map: a row of `weights` and of `votes` for each unit."""

    scaling: Scaling
    weights: Samples
    votes: Samples
    """Each group's share at each unit."""

    @property
    def regions(self) -> Indexes:
        """The group with the most votes at each unit."""
        return np.asarray(self.votes.argmax(axis=1))

    @property
    def distance_matrix(self) -> Samples:
        """The U-matrix: the mean distance from each unit's weights to those of its neighbours."""
        between = cdist(self.weights, self.weights) * _NEIGHBOURS
        return np.asarray(between.sum(axis=1) / _NEIGHBOURS.sum(axis=1))

    def match(self, values: Samples) -> tuple[Indexes, Samples]:
        """Each row's best-matching unit, and how far off that is."""
        distances = cdist(self.scaling(values), self.weights)
        return distances.argmin(axis=1), distances.min(axis=1)

    def topographic_error(self, values: Samples) -> float:
        """The share of rows whose two best units are not neighbours."""
        best, second = cdist(self.scaling(values), self.weights).argsort(axis=1)[:, :2].T
        return float(np.mean(~_NEIGHBOURS[best, second]))

    def to_onnx(self, about: dict[str, Any]) -> bytes:
        """The ONNX file that gives a row's best unit, its distance and its top share of votes."""
        node = helper.make_node
        nodes = [
            node("Add", ["features", "floor"], ["raised"]),
            node("Log", ["raised"], ["logs"]),
            node("Sub", ["logs", "mean"], ["centred"]),
            node("Div", ["centred", "sd"], ["scores"]),
            node("Unsqueeze", ["scores", "second_axis"], ["stacked"]),
            node("Sub", ["stacked", "weights"], ["offsets"]),
            node("ReduceL2", ["offsets"], ["distances"], axes=[2], keepdims=0),
            node("ReduceMin", ["distances"], ["distance"], axes=[1], keepdims=0),
            node("ArgMin", ["distances"], ["best"], axis=1, keepdims=0),
            node("Cast", ["best"], ["unit"], to=onnx.TensorProto.FLOAT),
            node("Gather", ["shares", "best"], ["probability"]),
        ]
        arrays = vars(self.scaling) | {"weights": self.weights, "shares": self.votes.max(axis=1)}
        constants = {name: array.astype(np.float32) for name, array in arrays.items()}
        return serialised(
            nodes,
            constants | {"second_axis": np.array([1])},
            ["probability", "unit", "distance"],
            {"task": TASK, "threshold": 0.5} | about,
        )


def fit_map(values: Samples, labels: Indexes, names: Sequence[str], seed: int = 0) -> Fitted:
    """Fit a map to `values`, and then let the `labels` vote on the group of each unit."""
    scaling = Scaling.of(values, names)
    som = MiniSom(
        COLUMNS,
        ROWS,
        len(names),
        sigma=FIRST_WIDTH,
        learning_rate=FIRST_RATE,
        decay_function="linear_decay_to_zero",
        sigma_decay_function="linear_decay_to_one",
        topology="hexagonal",
        random_seed=seed,
    )
    scores = scaling(values)
    som.random_weights_init(scores)
    som.train(scores, EPOCHS, random_order=True, use_epochs=True)
    weights = som.get_weights().transpose(1, 0, 2).reshape(len(PLACES), -1)
    return Fitted(scaling, weights, _votes(cdist(scores, weights).argmin(axis=1), labels))


def _votes(units: Indexes, labels: Indexes) -> Samples:
    """Each group's share of the votes at each unit.

    Groups count alike. The width is that at which people are best named by the others.
    """
    ballots = np.eye(labels.max() + 1)[labels] / np.bincount(labels)[labels, None]

    def reach(width: float) -> Samples:
        apart = _APART[:, units] ** 2
        return np.asarray(np.exp((apart.min(axis=1, keepdims=True) - apart) / (2 * width**2)))

    def agreement(width: float) -> float:
        others = reach(width)[units] * (1 - np.eye(len(units)))
        return balanced_accuracy(labels, (others @ ballots).argmax(axis=1))

    votes = reach(max(VOTE_WIDTHS[::-1], key=agreement)) @ ballots
    return np.asarray(votes / votes.sum(axis=1, keepdims=True))
