"""The optimiser of the networks whose gradients are written by hand."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Network = list[NDArray[np.float32]]
"""The weights and then the biases of each layer, in turn."""


def fit_adamw(
    network: Network,
    next_gradients: Callable[[], Network],
    steps: int,
    *,
    learning_rate: float,
    warmup_steps: int,
    decays: list[float],
) -> None:
    """Fit `network` in place by AdamW, with a linear warm-up and a cosine schedule.

    The betas are 0.9 and 0.99. Unlike in Adam's paper, only the second moment is corrected for
    its start at zero, so the first steps are shorter.

    Args:
        network: The arrays to fit.
        next_gradients: Draws a batch, and gives the gradient of its loss for each array.
        steps: How many batches to learn from.
        learning_rate: The rate before the warm-up and the schedule scale it.
        warmup_steps: The steps over which the rate rises from zero.
        decays: The weight decay of each array.
    """
    means, squares = ([np.zeros_like(part) for part in network] for _ in range(2))
    for step in range(1, steps + 1):
        warmup, cosine = min(step / warmup_steps, 1), float(1 + np.cos(np.pi * step / steps))
        rate = learning_rate * warmup * cosine / 2
        arrays = zip(network, next_gradients(), means, squares, decays, strict=True)
        for part, slope, mean, square, decay in arrays:
            mean += 0.1 * (slope - mean)
            square += 0.01 * (slope * slope - square)
            part -= rate * (decay * part + mean / (np.sqrt(square / (1 - 0.99**step)) + 1e-8))
