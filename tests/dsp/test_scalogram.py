import math

import numpy as np
import pytest
from scipy.special import eval_hermitenorm

from eupnea.dsp import dog_scalogram
from eupnea.dsp.scalogram import SCALES_S
from eupnea.errors import SignalError

TIME_S = np.arange(1200) / 4


@pytest.mark.parametrize("tone_hz", [0.02, 0.1, 0.25])
def test_a_tone_peaks_within_one_scale_step(tone_hz):
    hz, power = dog_scalogram(np.sin(2 * np.pi * tone_hz * TIME_S), 4)
    assert abs(np.log2(hz[power.mean(axis=1).argmax()] / tone_hz)) <= 1 / 16


@pytest.mark.parametrize("row", [24, 50, 70])
def test_it_is_the_papers_integral(row):
    x, scale_s = np.random.default_rng(0).normal(size=len(TIME_S)), SCALES_S[row]
    t = (TIME_S - TIME_S[600]) / scale_s
    wavelet = eval_hermitenorm(10, t) * np.exp(-(t**2) / 2) / math.sqrt(math.gamma(10.5))
    assert dog_scalogram(x, 4)[1][row, 600] == pytest.approx((x @ wavelet / 4) ** 2 / scale_s)


@pytest.mark.parametrize("x", [[], [1, np.nan, 2], [[1, 2], [3, 4]]])
def test_bad_samples_are_refused(x):
    with pytest.raises(SignalError):
        dog_scalogram(x, 4)
