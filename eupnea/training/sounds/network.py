"""A small network of dilated convolutions over ticks, fitted in numpy and written as ONNX."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from onnx import helper

from eupnea.dsp.sound.ticks import Matrix
from eupnea.sounds.inputs import INPUTS
from eupnea.training.export import serialised
from eupnea.training.optimiser import Network, fit_adamw

DILATIONS = (1, 2, 4, 8, 16, 1)
"""Of the residual layers, each three taps wide. Their sum is how far the network hears each way."""

CHANNELS = 32
BATCH, CROP_TICKS = 12, 128
LEARNING_RATE, WEIGHT_DECAY, DROPOUT = 5e-3, 0.1, 0.15
INPUT_DROPOUT, COLOUR_SPREAD, OFFSET_SPREAD = 0.1, 0.7, 0.15
"""Noise on the inputs, in their standard deviations: another stethoscope has another colour."""

_COLOUR = [column for column, name in enumerate(INPUTS) if name.startswith("usual")]


@dataclass(frozen=True)
class Example:
    """A recording, a row a tick. `targets` and `weights` have a column for wheeze and crackle."""

    inputs: Matrix
    targets: Matrix
    weights: Matrix


def fit_network(examples: Sequence[Example], seed: int, steps: int) -> Network:
    """Fit a new network to the weighted log loss. It then takes its inputs unscaled."""
    rng = np.random.default_rng(seed)
    inputs, targets, weights = (
        np.concatenate([getattr(example, part) for example in examples])
        for part in ("inputs", "targets", "weights")
    )
    usable = inputs[:, :1].copy()
    seen = inputs[usable[:, 0] > 0][::7]
    mean, spread = seen.mean(axis=0), seen.std(axis=0) + np.float32(1e-3)
    inputs = (inputs - mean) / spread
    inputs[:, 0] = 0
    odds = np.cumsum(weights.sum(axis=1) * usable[:, 0], dtype=np.float64)
    network = new_network(rng, inputs.shape[1])
    noise = np.full(inputs.shape[1], OFFSET_SPREAD)
    noise[_COLOUR] = COLOUR_SPREAD

    def next_gradients() -> Network:
        middles = np.searchsorted(odds, rng.uniform(0, odds[-1], BATCH))
        starts = middles - rng.integers(CROP_TICKS, size=BATCH)
        rows = (starts + np.arange(CROP_TICKS)[:, None]) % len(inputs)
        x = inputs[rows] + (noise * rng.normal(size=(BATCH, len(noise)))).astype(np.float32)
        x *= _kept(rng, x.shape[1:], INPUT_DROPOUT)
        return gradients(network, x, usable[rows], targets[rows], weights[rows], rng)

    decays = [WEIGHT_DECAY * (part.ndim > 1) for part in network]  # biases do not decay
    fit_adamw(
        network, next_gradients, steps, learning_rate=LEARNING_RATE, warmup_steps=40, decays=decays
    )
    # Fold the scaling of the inputs into the first layer.
    network[0][0] = 0
    network[0] /= spread[:, None]
    network[1] -= mean @ network[0]
    return network


def new_network(rng: np.random.Generator, inputs: int) -> Network:
    """Random starting weights for the first layer, the residual ones and the last."""
    shapes = [(inputs, CHANNELS), *[(3, CHANNELS, CHANNELS)] * len(DILATIONS), (CHANNELS, 2)]
    network = []
    for shape in shapes:
        gain = 1.0 if shape is shapes[0] else 0.4
        network += [rng.normal(0, gain / np.sqrt(np.prod(shape[:-1])), shape), np.zeros(shape[-1])]
    network[-1] -= 1.5
    return [part.astype(np.float32) for part in network]


def gradients(
    network: Network,
    x: Matrix,
    usable: Matrix,
    targets: Matrix,
    weights: Matrix,
    rng: np.random.Generator | None = None,
) -> Network:
    """The gradient of the mean weighted log loss for each array of `network`.

    The other arrays are ticks by recordings by columns. With `rng`, channels drop out.
    """
    batch = x.shape[1]
    x, usable, targets, weights = (a.reshape(-1, a.shape[2]) for a in (x, usable, targets, weights))
    ones = np.ones(len(x), np.float32)
    mask = np.repeat(usable, CHANNELS, axis=1)
    state = x @ network[0] + network[1]
    passes = []
    for layer, dilation in enumerate(DILATIONS, 1):
        passed = (state > 0) * mask
        if rng:
            passed.reshape(-1, batch, CHANNELS)[:] *= _kept(rng, (batch, CHANNELS), DROPOUT)
        active, taps, shift = state * passed, network[2 * layer], dilation * batch
        state += active @ taps[1]
        state += network[2 * layer + 1]
        state[shift:] += active[:-shift] @ taps[0]
        state[:-shift] += active[shift:] @ taps[2]
        passes.append((active, passed, taps, shift))
    last = np.maximum(state, 0)
    chances = (1 + np.tanh((last @ network[-2] + network[-1]) / 2)) / 2
    error = (chances - targets) * weights * usable / len(x)
    slopes = [last.T @ error, ones @ error]
    slope = (error @ network[-2].T) * (state > 0)
    for active, passed, taps, shift in reversed(passes):
        earlier, later = active[:-shift].T @ slope[shift:], active[shift:].T @ slope[:-shift]
        slopes[:0] = np.stack((earlier, active.T @ slope, later)), ones @ slope
        back = slope @ taps[1].T
        back[:-shift] += slope[shift:] @ taps[0].T
        back[shift:] += slope[:-shift] @ taps[2].T
        back *= passed
        slope += back
    return [x.T @ slope, ones @ slope, *slopes]


def networks_to_onnx(
    networks: Sequence[Network], threshold: float, inputs: Sequence[str] = INPUTS
) -> bytes:
    """The ONNX file that averages the log-odds of `networks`.

    The rows of its `features` are successive ticks, not separate cases.
    """
    node = helper.make_node
    constants: dict[str, np.ndarray] = {
        "zero": np.array([0]),
        "shape": np.array([1, len(inputs), -1]),
        "two_rows": np.array([2, -1]),
        "one": np.array(1),
        "nought": np.array(0),
    }
    nodes = [
        node("Transpose", ["features"], ["columns"]),
        node("Reshape", ["columns", "shape"], ["series"]),
        node("Gather", ["series", "zero"], ["usable"], axis=1),
    ]

    def add(operator: str, *operands: str) -> str:
        nodes.append(node(operator, operands, [f"step{len(nodes)}"]))
        return str(nodes[-1].output[0])

    def convolve(source: str, weights: Matrix, biases: Matrix, dilation: int = 0) -> str:
        name = f"step{len(nodes)}"
        constants[f"{name}_weights"] = weights.reshape(-1, *weights.shape[-2:]).T.copy()
        constants[f"{name}_biases"] = biases
        operands = [source, f"{name}_weights", f"{name}_biases"]
        nodes.append(node("Conv", operands, [name], dilations=[dilation or 1], pads=[dilation] * 2))
        return name

    log_odds = []
    for network in networks:
        state = convolve("series", network[0], network[1])
        for layer, dilation in enumerate(DILATIONS, 1):
            active = add("Mul", add("Relu", state), "usable")
            heard = convolve(active, network[2 * layer], network[2 * layer + 1], dilation)
            state = add("Add", state, heard)
        log_odds.append(convolve(add("Relu", state), network[-2], network[-1]))
    chances = add(
        "Reshape", add("Mul", add("Sigmoid", add("Mean", *log_odds)), "usable"), "two_rows"
    )
    nodes += [
        node("Gather", [chances, "nought"], ["wheeze"]),
        node("Gather", [chances, "one"], ["crackle"]),
        node("ReduceMax", [chances], ["probability"], axes=[0], keepdims=0),
    ]
    about = {"task": "sounds", "inputs": list(inputs), "threshold": threshold}
    return serialised(nodes, constants, ["probability", "wheeze", "crackle"], about)


def _kept(rng: np.random.Generator, shape: tuple[int, ...], dropped: float) -> Matrix:
    return np.asarray((rng.random(shape) > dropped) / (1 - dropped), np.float32)
