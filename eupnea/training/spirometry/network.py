"""The paper's network, and logistic regression, in one ONNX file.

The inputs feed both hidden layers, the first feeds the second, and both feed the output.
Weight decay takes the place of the paper's early stop, which looked at its test set.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from onnx import helper
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from eupnea.exams.spirometry.obstruction import LOGISTIC_OUTPUT, TASK
from eupnea.signals import Samples
from eupnea.training.export import serialised

DECAY = 1.0
ITERATIONS = 200
FURTHEST_Z = 6.0


@dataclass(frozen=True)
class Network:
    """The fitted weights of the network and of the regression, with the scaling of their inputs."""

    inputs: tuple[str, ...]
    mean: Samples
    spread: Samples
    weights: dict[str, Samples]

    def probabilities(self, rows: Samples) -> tuple[Samples, Samples]:
        """Each row's probability of obstruction, by the network and by the regression."""
        x, w = _standard(rows, self.mean, self.spread), self.weights
        return expit(_forward(w, x)[2])[:, 0], expit(x @ w["x_line"] + w["line"])[:, 0]

    def ranking(self) -> dict[str, float]:
        """Each input's share of the summed weights that leave the inputs, strongest first."""
        sums = sum(np.abs(self.weights[name]).sum(axis=1) for name in ("x_first", "x_second"))
        shares = np.asarray(sums / np.sum(sums))
        return {self.inputs[i]: float(shares[i]) for i in np.argsort(-shares, kind="stable")}

    def to_onnx(self) -> bytes:
        """The ONNX file, with one output for the network and one for the regression."""
        node = helper.make_node
        nodes = [
            node("Sub", ["features", "mean"], ["centred"]),
            node("Div", ["centred", "spread"], ["scaled"]),
            node("IsNaN", ["scaled"], ["unknown"]),
            node("Where", ["unknown", "zero", "scaled"], ["filled"]),
            node("Clip", ["filled", "low", "high"], ["x"]),
        ]
        for layer, sources, activation in (
            ("first", ["x"], "Tanh"),
            ("second", ["x", "first"], "Tanh"),
            ("out", ["first", "second"], "Sigmoid"),
            ("line", ["x"], "Sigmoid"),
        ):
            terms = [f"{source}_into_{layer}" for source in sources]
            for source, term in zip(sources, terms, strict=True):
                nodes.append(node("MatMul", [source, f"w_{source}_{layer}"], [term]))
            nodes.append(node("Sum", [*terms, f"w_{layer}"], [f"{layer}_sum"]))
            nodes.append(node(activation, [f"{layer}_sum"], [layer]))
        outputs = {"out": "probability", "line": LOGISTIC_OUTPUT}
        nodes += [node("Reshape", [layer, "flat"], [name]) for layer, name in outputs.items()]
        numbers = {"mean": self.mean, "spread": self.spread, "zero": 0.0}
        numbers |= {"low": -FURTHEST_Z, "high": FURTHEST_Z}
        numbers |= {f"w_{name}": value for name, value in self.weights.items()}
        constants = {name: np.array(value, np.float32) for name, value in numbers.items()}
        about = {"task": TASK, "threshold": 0.5, "inputs": list(self.inputs)}
        return serialised(nodes, constants | {"flat": np.array([-1])}, [*outputs.values()], about)


def fit(rows: Samples, obstructed: Samples, inputs: Sequence[str]) -> Network:
    """Fit the network and the regression.

    `rows` has a column for each of `inputs`. What is unknown is taken as average.
    """
    known = np.ma.masked_invalid(rows)
    mean, spread = known.mean(axis=0).filled(0), known.std(axis=0).filled(0)
    spread = np.where(spread > 1e-9, spread, 1)
    x, y = _standard(rows, mean, spread), obstructed.astype(float)[:, None]
    count = len(inputs)
    wide, narrow = 2 * count, (count + 1) // 2
    shapes = {"x_first": (count, wide), "x_second": (count, narrow), "first_second": (wide, narrow)}
    shapes |= {"first_out": (wide, 1), "second_out": (narrow, 1)}
    shapes |= {"first": (1, wide), "second": (1, narrow), "out": (1, 1)}
    ends = np.cumsum([height * width for height, width in shapes.values()])

    def unpack(flat: Samples) -> dict[str, Samples]:
        parts = zip(shapes.items(), np.split(flat, ends[:-1]), strict=True)
        return {name: part.reshape(shape) for (name, shape), part in parts}

    def loss(flat: Samples) -> tuple[float, Samples]:
        w = unpack(flat)
        first, second, log_odds = _forward(w, x)
        errors = {"out": expit(log_odds) - y}
        errors["second"] = errors["out"] @ w["second_out"].T * (1 - second**2)
        back = errors["out"] @ w["first_out"].T + errors["second"] @ w["first_second"].T
        errors["first"] = back * (1 - first**2)
        sources, slopes = {"x": x, "first": first, "second": second}, []
        for name in shapes:
            source, _, layer = name.rpartition("_")
            slope = sources[source].T @ errors[layer] if source else errors[layer].sum(axis=0)
            slopes.append(slope.ravel())
        misfit = np.sum(np.logaddexp(0, log_odds) - y * log_odds)
        return float(misfit + DECAY / 2 * flat @ flat), np.concatenate(slopes) + DECAY * flat

    start = np.random.default_rng(0).normal(0, 0.5 / np.sqrt(count), ends[-1])
    best = minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": ITERATIONS})
    line = LogisticRegression(max_iter=1000).fit(x, y[:, 0])
    weights = unpack(best.x) | {"x_line": line.coef_.T, "line": line.intercept_}
    return Network(tuple(inputs), mean, spread, weights)


def _standard(rows: Samples, mean: Samples, spread: Samples) -> Samples:
    return np.asarray(np.clip(np.nan_to_num((rows - mean) / spread), -FURTHEST_Z, FURTHEST_Z))


def _forward(w: dict[str, Samples], x: Samples) -> tuple[Samples, Samples, Samples]:
    first = np.tanh(x @ w["x_first"] + w["first"])
    second = np.tanh(x @ w["x_second"] + first @ w["first_second"] + w["second"])
    return first, second, first @ w["first_out"] + second @ w["second_out"] + w["out"]
