import numpy as np
import pytest
from scipy import signal

from eupnea.dsp.filters import Resampler, lowest_each_second, moving_average


def resampled(samples, rate_hz):
    return Resampler(rate_hz, 16, 1.5).push(samples, round(len(samples) / rate_hz * 16))


@pytest.mark.parametrize("rate_hz", [16, 32, 256])
def test_the_filter_is_scipys_butterworth(rate_hz):
    samples = np.random.default_rng(0).standard_normal(20 * rate_hz)
    sections = signal.butter(6, 1.5, fs=rate_hz, output="sos")
    expected = signal.sosfilt(sections, samples - samples[0])
    step = rate_hz // 16
    np.testing.assert_allclose(
        resampled(samples, rate_hz)[1:], expected[step - 1 : -1 : step], atol=1e-6
    )


def test_a_cpap_machines_ripple_is_taken_out():
    ripple = np.sin(2 * np.pi * 4 * np.arange(500) / 25)
    assert np.ptp(resampled(ripple, 25)[160:]) < 0.01


def test_a_dropout_is_bridged_and_a_gap_is_kept():
    samples = np.full(1000, 5.0)
    samples[200:210] = samples[500:700] = np.nan
    invalid_s = np.flatnonzero(np.isnan(resampled(samples, 100)[1:])) / 16
    assert (invalid_s.min(), invalid_s.max()) == pytest.approx((6, 7), abs=0.1)


def test_moving_average():
    assert moving_average(np.array([1.0, 3, 5, 9]), 2).tolist() == [2, 4, 7]


def test_each_second_gives_its_lowest_valid_sample():
    samples = np.array([97, 95, np.nan, 96, np.nan, np.nan])
    np.testing.assert_array_equal(lowest_each_second(samples, 2.0, 0, 3, np.nan), [95, 96, np.nan])
    assert lowest_each_second(samples[:2], 0.5, 0, 4, np.nan).tolist() == [97, 97, 95, 95]
