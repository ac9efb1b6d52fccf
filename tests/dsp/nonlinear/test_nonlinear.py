import math

import numpy as np
import pytest

from eupnea import dsp
from eupnea.errors import SignalError
from tests.dsp.nonlinear.known_systems import brownian, henon, logistic

NOISE = np.random.default_rng(0).standard_normal(4000)
MEASURES = [dsp.fractal_dimension, dsp.lyapunov_exponent, dsp.correlation_dimension, dsp.k2_entropy]


@pytest.mark.parametrize("method", ["curvature", "two_lines"])
@pytest.mark.parametrize("hurst", [0.2, 0.5, 0.8])
def test_brownian_motion_has_dimension_two_less_hurst(hurst, method):
    x = brownian(hurst)
    assert dsp.fractal_dimension(x, method) == pytest.approx(2 - hurst, abs=0.06)
    over_time = dsp.summarise_fractal_dimension(dsp.sliding_fractal_dimension(x), method)
    assert over_time.mean == pytest.approx(2 - hurst, abs=0.06)
    assert 0 < over_time.spread < 0.3
    assert over_time.second_share < 0.1


def test_a_spectrum_with_two_slopes_has_a_second_dimension():
    bins = np.arange(1.0, 8194)
    band = {"rate_hz": 16384, "band_hz": (8, 8000)}
    plain = dsp.sliding_fractal_dimension(brownian(0.5, 16384), 16384, **band)
    assert math.isnan(plain["second"][0])
    # Steep, flat and steep again: the moments rest on three parts of the band in turn.
    size = np.interp(np.log(bins), np.log([8, 30, 250, 800, 8000]), [0, -6, -6, -6, -13])
    x = np.fft.irfft(np.exp(size) * np.exp(2j * np.pi * np.random.default_rng(1).random(8193)))
    (row,) = dsp.sliding_fractal_dimension(x, 16384, **band)
    assert abs(row["curvature"] - row["second"]) > 0.5


def test_the_dimension_follows_a_change_and_skips_a_gap():
    x = np.concatenate([brownian(0.2, 16384), [np.nan], brownian(0.8, 16384)])
    rows = dsp.sliding_fractal_dimension(x, 2048, 2048)["two_lines"]
    assert np.flatnonzero(np.isnan(rows)).tolist() == [8]
    assert rows[:8].mean() - rows[9:].mean() == pytest.approx(0.6, abs=0.15)


def test_henon_exponent():
    assert dsp.lyapunov_exponent(henon(), 2, scales=(0.001, 0.02)) == pytest.approx(0.418, abs=0.02)
    assert dsp.lyapunov_exponent(henon()) == pytest.approx(0.418, abs=0.02)


@pytest.mark.parametrize("growth", [0.5, 1.5, 2.5])
def test_a_kicked_stable_map_has_a_negative_exponent(growth):
    exponent = dsp.lyapunov_exponent(logistic(growth, kick=0.1), 1, scales=(0.0012, 0.012))
    assert exponent == pytest.approx(-0.693, abs=0.05)


def test_the_exponent_over_time_tells_a_tone_from_chaos():
    x = np.concatenate([np.sin(0.37 * np.arange(2000)), logistic(4, 2000)])
    assert dsp.sliding_lyapunov_exponent(x, 2000, 2000, 2) == pytest.approx([0, 0.693], abs=0.03)


def test_correlation_dimension_and_k2():
    assert 1.15 < dsp.correlation_dimension(henon()) < 1.3
    assert 0.28 < dsp.k2_entropy(henon()) < 0.418
    tone = np.sin(0.37 * np.arange(3000))
    assert dsp.correlation_dimension(tone) == pytest.approx(1, abs=0.1)
    assert dsp.k2_entropy(tone, 10) < 0.02
    assert dsp.correlation_dimension(NOISE, 2) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("gain", [-3.0, 1e-200, 1e200])
def test_gain_offset_and_polarity_do_not_matter(measure, gain):
    x = henon(1500)
    assert measure(gain * (x + 5)) == pytest.approx(measure(x), abs=1e-3)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(
    "x", [[], [1.0], NOISE[:12], np.zeros(3000), np.full(3000, 0.1), np.append(NOISE, np.nan)]
)
def test_undefined_is_nan(measure, x):
    assert math.isnan(measure(x))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: dsp.fractal_dimension(NOISE, "boxes"), "method"),
        (lambda: dsp.fractal_dimension(NOISE, band_hz=(0.2, 0.1)), "lower first"),
        (lambda: dsp.sliding_fractal_dimension(NOISE, 1024, 0), "step"),
        (lambda: dsp.lyapunov_exponent(NOISE, 0), "dimension"),
        (lambda: dsp.k2_entropy(NOISE.reshape(2, -1)), "one-dimensional"),
    ],
)
def test_bad_settings_are_named(call, cause):
    with pytest.raises(SignalError, match=cause):
        call()
