import math
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eupnea.dsp.nonlinear.entropy import (
    approximate_entropy,
    fuzzy_entropy,
    sample_entropy,
    sliding_entropies,
)
from eupnea.errors import SignalError

ALL = (fuzzy_entropy, sample_entropy, approximate_entropy)


def signal(shape, size=200, seed=0):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=size)
    sine = np.sin(2 * np.pi * 0.25 * np.arange(size) / 16)
    return {
        "noise": noise,
        "breathing": sine + 0.05 * noise,
        "quantised": np.round(6 * sine + noise),
        "spike": np.where(np.arange(size) == size // 2, 500, noise),
    }[shape]


def approximate_for_m_1(x, tolerance):
    """The definition, since antropy refuses this case."""
    near = np.abs(x[:, None] - x) <= tolerance
    return np.log(near.mean(1)).mean() - np.log((near[:-1, :-1] & near[1:, 1:]).mean(1)).mean()


def peers(x, m, k):
    with mock.patch("numba.config.DISABLE_JIT", True):  # or it compiles for ten seconds
        import antropy
    import EntropyHub

    tolerance = float(k * np.std(x))
    values = (
        EntropyHub.FuzzEn(x, m=m, r=(tolerance, 2))[0][-1],
        antropy.sample_entropy(x, m, tolerance),
        antropy.app_entropy(x, m, tolerance) if m > 1 else approximate_for_m_1(x, tolerance),
    )
    return [value if math.isfinite(value) else math.nan for value in values]


def close_to(expected, tolerance=1e-4):
    return pytest.approx(expected, abs=tolerance, nan_ok=True)


@pytest.mark.parametrize("shape", ["noise", "breathing", "quantised", "spike"])
@pytest.mark.parametrize("m", [1, 2, 3, 4])
@pytest.mark.parametrize(
    ("k", "gain", "offset"), [(0.01, 1, 0), (0.2, 1, 1e7), (1, 1e-6, 0), (0.05, -3e3, 3e4)]
)
def test_entropies_match_their_peers(shape, m, k, gain, offset):
    x = gain * signal(shape, size=130 + m) + offset
    assert [entropy(x, m, k) for entropy in ALL] == close_to(peers(x, m, k))


def test_the_exam_window_matches_the_peers():
    x = signal("breathing", size=960)
    assert [entropy(x) for entropy in ALL] == close_to(peers(x, 2, 0.2))


@pytest.mark.parametrize("k", [1 - 1e-12, 1, 1 + 1e-12])
def test_distances_at_the_very_tolerance_count_as_in_antropy(k):
    x = np.random.default_rng(0).permutation(np.repeat([-2.0, -1, 0, 1, 2], [8, 32, 48, 32, 8]))
    assert x.std() == 1
    assert [entropy(x, 2, k) for entropy in ALL] == close_to(peers(x, 2, k))


def test_noise_less_a_sine_is_as_in_the_paper():
    noise, sine = signal("noise", 960), np.sin(2 * np.pi * 0.25 * np.arange(960) / 16)
    assert fuzzy_entropy(noise, k=1) - fuzzy_entropy(sine, k=1) == pytest.approx(0.66, abs=0.05)
    assert fuzzy_entropy(noise, k=0.01) - fuzzy_entropy(sine, k=0.01) > 2


@pytest.mark.parametrize("gain", [1e-200, 1e200])
def test_extreme_gains_do_not_overflow(gain):
    x = signal("breathing", 128)
    assert sample_entropy(gain * x) == close_to(sample_entropy(x))
    assert approximate_entropy(gain * x) == close_to(approximate_entropy(x))
    rows = [sliding_entropies(y, 128, 1)[0].item() for y in (x, gain * x)]
    assert rows[1] == close_to(rows[0])


@pytest.mark.parametrize("entropy", ALL)
def test_any_container_of_numbers_gives_the_same(entropy):
    x = signal("quantised")
    x.flags.writeable = False
    forms = (x.tolist(), x.astype(np.int8), x.astype(">f4"), np.repeat(x, 2)[::2])
    assert [entropy(form) for form in forms] == [entropy(x)] * len(forms)


@pytest.mark.parametrize("entropy", ALL)
@pytest.mark.parametrize(
    "x",
    [
        [],
        [1, 2, 3],
        [0.1] * 100,
        [1, 2, math.nan] * 30,
        [1, 2, math.inf] * 30,
        np.ma.masked_equal([1, 2, 3] * 30, 3),
    ],
)
def test_undefined_is_nan(entropy, x):
    assert math.isnan(entropy(x))


def test_no_matches_is_nan():
    assert math.isnan(sample_entropy([1, 5, 2, 9, 4]))
    assert math.isnan(fuzzy_entropy(1e9 * signal("noise", 20)))


@pytest.mark.parametrize("entropy", ALL)
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"m": 0}, "length m"),
        ({"m": 2.5}, "length m"),
        ({"m": 33}, "at most 32"),
        ({"k": 0}, "tolerance k"),
        ({"k": math.nan}, "tolerance k"),
        ({"k": "0.2"}, "tolerance k"),
        ({"x": np.ones((9, 9))}, "one row"),
        ({"x": ["a", "b"]}, "real numbers"),
        ({"x": [1j, 2j]}, "real numbers"),
    ],
)
def test_nonsense_names_its_cause(entropy, arguments, cause):
    with pytest.raises(SignalError, match=cause):
        entropy(**{"x": signal("noise"), **arguments})


@pytest.mark.parametrize(("window", "step", "cause"), [(0, 1, "window"), (128, 1.5, "step")])
def test_nonsense_windows_name_their_cause(window, step, cause):
    with pytest.raises(SignalError, match=cause):
        sliding_entropies(signal("noise"), window, step)


@pytest.mark.parametrize("shape", ["noise", "breathing", "quantised"])
@pytest.mark.parametrize("m", [1, 2, 3])
def test_sliding_rows_are_the_entropies_of_standardised_windows(shape, m):
    x = signal(shape)
    rows = sliding_entropies(1e5 - 40 * x, 128, 30, m)
    assert len(rows) == 3
    for i, row in enumerate(rows):
        window = x[30 * i : 30 * i + 128]
        assert [row[f.__name__] for f in ALL] == close_to(peers(window / window.std(), m, 0.2))


@given(st.integers(8, 160), st.integers(1, 40), st.integers(0, 99))
def test_a_row_is_the_same_alone_and_among_others(window, step, seed):
    x = signal("breathing", 300, seed)
    together = sliding_entropies(x, window, step)
    alone = [sliding_entropies(x[i : i + window], window, step) for i in range(0, 300, step)]
    assert np.concatenate(alone).tobytes() == together.tobytes()


def test_only_windows_that_are_invalid_or_constant_are_nan():
    x = signal("breathing", 640)
    x[130] = math.nan
    x[384:512] = 0.3
    rows = sliding_entropies(x, 128, 128)
    for name in rows.dtype.names:
        assert np.isnan(rows[name]).tolist() == [False, True, False, True, False]


def test_more_samples_than_sixteen_bits_can_rank():
    x = np.random.default_rng(0).normal(size=66_000)
    # Two normal samples lie within k SD of each other with probability erf(k / 2).
    assert sample_entropy(x) == pytest.approx(-np.log(math.erf(0.1)), abs=0.01)
