"""A small convolutional network on the tachogram itself.

It is seven matrix products, so it is fitted in numpy: that spares the `train` extra a framework.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from eupnea.dsp.rhythm import DELAY_S
from eupnea.dsp.rhythm.intervals import TACHOGRAM_HZ
from eupnea.monitor.indirect.features import MINUTE_LAG_S, Matrix
from eupnea.signals import Samples
from eupnea.training.optimiser import Network, fit_adamw
from eupnea.training.rhythm.examples import Night

LAYERS = ((16, 4, 16), (6, 3, 32), (4, 2, 32), (5, 1, 32), (10, 5, 32), (6, 1, 16), (1, 1, 1))
"""Width, stride and channels. The strides multiply to a minute, and each divides its width."""

FIELD = 984
"""The samples that one output sees."""

STEPS = 900
STRETCHES, STRETCH_MINUTES = 16, 12  # in a step
LEARNING_RATE, WEIGHT_DECAY, DROPOUT = 4e-3, 0.05, 0.1
# Few people show few lengths of cycle and sizes of swing, so each stretch is changed (log ratios).
TIME_WARP, GAIN_SPREAD, BREATH_GAIN_SPREAD = 0.4, 0.3, 0.3

_MINUTE = 60 * TACHOGRAM_HZ
_AHEAD = (30 + MINUTE_LAG_S - DELAY_S) * TACHOGRAM_HZ  # of the scored minute's middle
_MIDDLE = (30 + DELAY_S) * TACHOGRAM_HZ  # where the middle of minute 0 lies in a night's swing
_MARGIN_MINUTES = 24


@dataclass(frozen=True)
class _Pass:
    """What a layer's forward pass keeps for back-propagation."""

    windows: Matrix
    input_shape: tuple[int, ...]
    mask: Matrix


def squashed(swing: Matrix) -> Matrix:
    """The swing with its large values compressed, so that a movement does not drown the rest."""
    return (swing / np.sqrt(1 + np.abs(swing) / 2)).astype(np.float32)


def fit_network(nights: Sequence[Night], seed: int, steps: int) -> Network:
    """Fit a new network to the log loss of `nights`. The same seed gives the same weights."""
    rng = np.random.default_rng(seed)
    network, stretches = new_network(rng), _Stretches(nights)

    def next_gradients() -> Network:
        return gradients(network, *stretches.draw(rng), rng)

    decays = [WEIGHT_DECAY] * len(network)
    fit_adamw(
        network, next_gradients, steps, learning_rate=LEARNING_RATE, warmup_steps=50, decays=decays
    )
    return network


def new_network(rng: np.random.Generator) -> Network:
    """Random starting weights, shaped (width x channels in, channels out), and zero biases."""
    network, channels_in = [], 1
    for width, _, channels in LAYERS:
        size = width * channels_in
        network += [rng.normal(0, np.sqrt(2 / size), (size, channels)), np.zeros(channels)]
        channels_in = channels
    # Most first filters start blind to the level, which is far larger than the swing of a breath.
    network[0] -= network[0].mean(axis=0) * (np.arange(LAYERS[0][2]) % 4 > 0)
    network[-2] *= 0.1
    return [part.astype(np.float32) for part in network]


def forward(
    network: Network, swing: Matrix, rng: np.random.Generator | None = None
) -> tuple[Matrix, list[_Pass]]:
    """The log-odds of each minute of each row. With `rng`, channels drop out."""
    x, passes = squashed(swing)[:, :, None], []
    for layer, (width, stride, channels) in enumerate(LAYERS):
        size, shape = width * x.shape[2], x.shape
        windows = sliding_window_view(x.reshape(len(x), -1), size, axis=1)[:, :: stride * shape[2]]
        windows = np.ascontiguousarray(windows).reshape(-1, size)
        x = (windows @ network[2 * layer] + network[2 * layer + 1]).reshape(len(x), -1, channels)
        mask = np.ones_like(x) if layer == len(LAYERS) - 1 else (x > 0).astype(np.float32)
        if rng and 2 <= layer < len(LAYERS) - 1:
            mask *= (rng.random((len(x), 1, channels)) > DROPOUT) / np.float32(1 - DROPOUT)
        x *= mask
        passes.append(_Pass(windows, shape, mask))
    return x[:, :, 0], passes


def gradients(
    network: Network,
    swing: Matrix,
    labels: Samples,
    rng: np.random.Generator | None = None,
) -> Network:
    """The gradient of the mean log loss for each array. A label that is NaN counts for nothing."""
    log_odds, passes = forward(network, swing, rng)
    error = np.nan_to_num((1 + np.tanh(log_odds / 2)) / 2 - labels) / labels.size
    slope = error.astype(np.float32)[:, :, None]
    slopes: Network = []
    for layer in reversed(range(len(LAYERS))):
        (width, stride, channels), kept = LAYERS[layer], passes[layer]
        rows, count, _ = slope.shape
        flat = (slope * kept.mask).reshape(-1, channels)
        slopes[:0] = kept.windows.T @ flat, np.ones(len(flat), np.float32) @ flat
        if layer:
            spread = (flat @ network[2 * layer].T).reshape(rows, count, width // stride, -1)
            slope = np.zeros((rows, kept.input_shape[1] // stride, spread.shape[3]), np.float32)
            for shift in range(width // stride):
                slope[:, shift : shift + count] += spread[:, :, shift]
            slope = slope.reshape(kept.input_shape)
    return slopes


class _Stretches:
    """Draws stretches of the nights, each at its own speed and gain."""

    def __init__(self, nights: Sequence[Night]) -> None:
        swings, labels = [], []
        for night in nights:
            swing = night.swing[: len(night.labels) * _MINUTE]
            swings.append(np.pad(swing, _MARGIN_MINUTES * _MINUTE))
            fine = np.where(night.coarse, np.nan, night.labels)
            labels.append(np.pad(fine, _MARGIN_MINUTES, constant_values=np.nan))
        self._swing, self._labels = np.concatenate(swings), np.concatenate(labels)
        self._scored = np.flatnonzero(~np.isnan(self._labels))
        self._middles = _MINUTE * (np.arange(STRETCH_MINUTES) - STRETCH_MINUTES // 2)
        self._offsets = np.arange(self._middles[0] + _AHEAD - FIELD, self._middles[-1] + _AHEAD)

    def draw(self, rng: np.random.Generator) -> tuple[Matrix, Samples]:
        shape = STRETCHES, 1
        centres = _MINUTE * rng.choice(self._scored, shape) + rng.integers(-10, 11, shape)
        speeds = np.exp(rng.uniform(-TIME_WARP, TIME_WARP, shape))
        swing = _between(self._swing, centres + _MIDDLE + self._offsets * speeds)
        labels = _between(self._labels, (centres + self._middles * speeds) / _MINUTE)
        slow = uniform_filter1d(swing, 9, axis=1)
        swing = slow + (swing - slow) * rng.lognormal(0, BREATH_GAIN_SPREAD, shape)
        return (swing * rng.lognormal(0, GAIN_SPREAD, shape)).astype(np.float32), labels


def _between(values: np.ndarray, places: Samples) -> Samples:
    before = places.astype(np.intp)
    low = values[before]
    return np.asarray(low + (values[before + 1] - low) * (places - before))
