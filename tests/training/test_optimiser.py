import numpy as np
import pytest

from eupnea.training.optimiser import fit_adamw


def test_it_finds_a_minimum_and_decays_only_the_arrays_that_it_is_told_to():
    network = [np.zeros(2, np.float32), np.ones(1, np.float32), np.ones(1, np.float32)]
    target, flat = np.float32([1, -2]), np.zeros(1, np.float32)

    def gradients():
        return [network[0] - target, flat, flat]

    fit_adamw(network, gradients, 400, learning_rate=0.05, warmup_steps=10, decays=[0, 0, 0.5])
    assert network[0] == pytest.approx(target, abs=1e-3)
    assert network[1] == 1
    assert 0 < network[2] < 0.05
