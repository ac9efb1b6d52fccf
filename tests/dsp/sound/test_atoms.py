import numpy as np
import pytest

from eupnea.dsp import b_spline, matching_pursuit

RATE_HZ = 200
TIME_S = np.arange(-2, 5, 1 / RATE_HZ)
TWO = [(0, 1, 1), (0.8, 0.1, 1)]
SIX = [(1.5, 2, 1), (1, 1, -1), (0.5, 0.5, 1), (0, 0.25, -1), (0.5, 0.125, -1), (1, 0.625, -1)]


def built(atoms, time_s=TIME_S):
    return sum(size * b_spline((time_s - centre) / scale) for centre, scale, size in atoms)


def test_shifted_splines_add_up_to_one():
    assert sum(b_spline(np.linspace(0, 1) - shift) for shift in range(-2, 3)) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("atoms", [TWO, SIX])
def test_the_thesis_examples_leave_under_two_percent(atoms, seed):
    x = built(atoms)
    found = matching_pursuit(x, RATE_HZ, len(atoms), seed=seed)
    left = x - built(found.atoms.tolist(), TIME_S - TIME_S[0])
    assert left @ left < 0.02 * (x @ x)
    assert found.residual == pytest.approx(left, abs=1e-9)
    assert found.energy_left[-1] == pytest.approx(left @ left / (x @ x))


def test_two_atoms_are_recovered():
    found = np.sort(matching_pursuit(built(TWO), RATE_HZ, 2).atoms)
    assert np.array(found.tolist()) == pytest.approx(np.add(TWO, (2, 0, 0)), abs=0.03)


def test_every_atom_takes_energy_and_a_seed_repeats():
    noise = np.random.default_rng(0).standard_normal(300)
    first, again = (matching_pursuit(noise, max_atoms=20, seed=4) for _ in range(2))
    assert (np.diff(first.energy_left) < 0).all()
    assert first.atoms.tolist() == again.atoms.tolist()


@pytest.mark.parametrize("x", [[], np.zeros(50), [1, np.nan]])
def test_nothing_to_decompose(x):
    found = matching_pursuit(x)
    assert found.atoms.size == 0
    assert np.isnan(found.energy_left).all()
