"""The three networks of Barbosa (2009, section 3.3): their windows, their fit and their file."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from onnx import helper
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor

from eupnea.dsp.heart.history import BEAT_MEAN_FIELDS, WINDOW_BEATS
from eupnea.errors import RecordingError
from eupnea.signals import AIRFLOW_KINDS, Samples, Table
from eupnea.training.data.cases import Case, Reference, amount_of
from eupnea.training.data.examples import Examples
from eupnea.training.export import serialised
from eupnea.training.recipe import Recipe

NETWORKS = {
    1: ("dptt_15_ms", "damp_15"),
    2: ("dptt_15_ms", "damp_15", "energy_15"),
    3: ("ratio_15", "damp_15", "energy_15"),
}
LAYOUTS = ((20, 8), (30, 12), (20, 8, 3), (36, 20, 8))
LEARNED_TYPES = ("obstructive_apnea", "apnea")
APNEIC_SHARE = 0.6
MARGIN_S = 50.0
THRESHOLD = 0.5
ITERATIONS = 100

RECIPE_STRIDE_BEATS = 3
RECIPE_DECAY = 1.0
"""The thesis has no weight decay, and its networks learn their training windows by heart."""


_CARD = """\
# Thesis network {number}

Network {number} of Barbosa (2009), made by `eupnea train thesis-{number}`. Once a second it says
whether most of the last 15 beats lay in an obstructive apnea. The monitor raises the alert from
{threshold}.

## Inputs

{inputs}, into tanh layers of {layout} and a linear output that is cut to 0 and 1. That is no
calibrated probability. While any input is unknown it is silent, and the plain rule stands alone.

## Data

{amount}: the 50 s either side of {apneas} apneas that are obstructive, or of unknown cause.

## Limits

It has learned nothing of other events, or of the time far from an apnea. It alerts later than the
shipped model, and more often wrongly: see `docs/thesis-networks.md`.
"""


@dataclass(frozen=True)
class Network:
    """Tanh layers and a linear output, on inputs that are standardised as in training."""

    inputs: tuple[str, ...]
    mean: Samples
    scale: Samples
    layers: MLPRegressor

    def predict(self, frames: Table) -> Samples:
        """The output for each of `frames`, cut to the range from 0 to 1."""
        output = self.layers.predict((_matrix(frames, self.inputs) - self.mean) / self.scale)
        return np.asarray(np.clip(output, 0, 1))


def windows(case: Case, stride_beats: int = WINDOW_BEATS) -> Examples:
    """The monitor's frames near obstructive apneas, labelled 1 if 60 % of their beats lie in one.

    An apnea of unknown cause counts as obstructive. Windows that touch any other event are left
    out. With the default stride no two windows share a beat, as in the thesis.
    """
    night = case.features()
    beats = night.beats[~np.isnan(night.beats["dptt_ms"])]
    counts = np.searchsorted(beats["decided_s"], night.frames["time_s"], side="right")
    rows, due = [], WINDOW_BEATS
    for row, count in enumerate(counts.tolist()):
        if count >= due:
            rows.append(row)
            due = count + stride_beats
    frames = night.frames[rows]
    times_s = beats["r_s"][counts[rows][:, None] - np.arange(1, WINDOW_BEATS + 1)]
    apneas = [event for event in case.events if event.type in LEARNED_TYPES]
    others = [event for event in case.events if event not in apneas]
    kept = _inside(times_s, apneas, MARGIN_S).all(axis=1) & ~_inside(times_s, others).any(axis=1)
    labels = _inside(times_s, apneas).mean(axis=1) >= APNEIC_SHARE
    columns = ["time_s", *BEAT_MEAN_FIELDS]
    frames = frames[kept][columns].astype([(name, "f8") for name in columns])
    return Examples(case.person, frames, labels[kept].astype(float), np.ones(len(frames)))


def fit_network(
    inputs: tuple[str, ...],
    frames: Table,
    labels: Samples,
    layout: Sequence[int] = LAYOUTS[0],
    *,
    seed: int = 0,
    decay: float = 0.0,
) -> Network:
    """Fit a network by least squares (L-BFGS), on the frames that have every input."""
    matrix = _matrix(frames, inputs)
    known = ~np.isnan(matrix).any(axis=1)
    matrix, labels = matrix[known], labels[known]
    if len(set(labels.tolist())) < 2:
        raise RecordingError(
            f"there is nothing to learn from: {len(labels)} windows of {WINDOW_BEATS} beats near "
            f"an obstructive apnea have {', '.join(inputs)}, and {labels.sum():.0f} are apneic"
        )
    mean, scale = matrix.mean(axis=0), np.maximum(matrix.std(axis=0), 1e-6)
    layers = MLPRegressor(
        hidden_layer_sizes=tuple(layout),
        activation="tanh",
        solver="lbfgs",
        alpha=decay,
        max_iter=ITERATIONS,
        random_state=seed,
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        layers.fit((matrix - mean) / scale, labels)
    return Network(inputs, mean, scale, layers)


def fit(number: int, examples: Sequence[Examples]) -> bytes:
    """The content of the ONNX file of network 1, 2 or 3."""
    frames = np.concatenate([part.frames for part in examples])
    labels = np.concatenate([part.labels for part in examples])
    return to_onnx(fit_network(NETWORKS[number], frames, labels, decay=RECIPE_DECAY))


def _recipe(number: int) -> Recipe:
    def fit_cases(cases: Sequence[Case]) -> bytes:
        return fit(number, [windows(case, RECIPE_STRIDE_BEATS) for case in cases])

    def card(cases: Sequence[Case]) -> str:
        return _CARD.format(
            number=number,
            threshold=THRESHOLD,
            inputs=", ".join(f"`{name}`" for name in NETWORKS[number]),
            layout=list(LAYOUTS[0]),
            amount=amount_of(cases),
            apneas=sum(event.type in LEARNED_TYPES for case in cases for event in case.events),
        )

    return Recipe(fit_cases, card)


RECIPE_1, RECIPE_2, RECIPE_3 = map(_recipe, NETWORKS)


def to_onnx(network: Network) -> bytes:
    """The network as an ONNX file for the monitor. It gives NaN where an input is missing."""
    constants = {"mean": network.mean, "scale": network.scale, "zero": 0.0, "one": 1.0}
    nodes = [
        helper.make_node("Sub", ["features", "mean"], ["centred"]),
        helper.make_node("Div", ["centred", "scale"], ["in0"]),
    ]
    last = len(network.layers.coefs_) - 1
    for i, weights in enumerate(network.layers.coefs_):
        constants |= {f"weights{i}": weights, f"bias{i}": network.layers.intercepts_[i]}
        nodes.append(helper.make_node("Gemm", [f"in{i}", f"weights{i}", f"bias{i}"], [f"sum{i}"]))
        if i < last:
            nodes.append(helper.make_node("Tanh", [f"sum{i}"], [f"in{i + 1}"]))
    nodes += [
        helper.make_node("Clip", [f"sum{last}", "zero", "one"], ["clipped"]),
        helper.make_node("ReduceMean", ["clipped"], ["output"], axes=[1], keepdims=0),
        # Tanh and Clip do not pass NaN on with every processor; a product does.
        helper.make_node("ReduceMean", ["features"], ["any"], axes=[1], keepdims=0),
        helper.make_node("Mul", ["any", "zero"], ["zero_or_nan"]),
        helper.make_node("Add", ["output", "zero_or_nan"], ["probability"]),
    ]
    about = {
        "task": "apnea",
        "inputs": network.inputs,
        "threshold": THRESHOLD,
        "needs": [["ecg"], ["ppg"], *[AIRFLOW_KINDS] * ("energy_15" in network.inputs)],
    }
    arrays = {name: np.array(value, np.float32) for name, value in constants.items()}
    return serialised(nodes, arrays, ["probability"], about)


def _matrix(frames: Table, inputs: Sequence[str]) -> Samples:
    return np.column_stack([frames[name] for name in inputs])


def _inside(
    times_s: Samples, events: Sequence[Reference], margin_s: float = 0.0
) -> NDArray[np.bool_]:
    inside = np.zeros(times_s.shape, bool)
    for event in events:
        inside |= (event.onset_s - margin_s <= times_s) & (times_s < event.end_s + margin_s)
    return inside
