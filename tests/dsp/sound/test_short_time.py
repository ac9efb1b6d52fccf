import numpy as np
import pytest
from scipy.signal import lfilter

from eupnea import dsp

NOISE = np.random.default_rng(0).standard_normal(40000)
TIME_S = np.arange(NOISE.size) / 4000


def test_energy_is_the_mean_square_of_each_window():
    energy = dsp.short_time_energy([1, 1, 3, 3, np.nan, 0], 2, 1)
    np.testing.assert_array_equal(energy, [1, 5, 9, np.nan, np.nan])
    assert dsp.short_time_energy([1.0]).size == 0


@pytest.mark.parametrize("gain", [1e-4, 50])
def test_breaths_are_found_where_the_sound_is(gain):
    breaths = dsp.breath_boundaries(gain * NOISE * np.where((TIME_S - 1) % 3 < 1.2, 1, 0.2), 4000)
    assert breaths["onset_s"] == pytest.approx([1, 4, 7], abs=0.12)
    assert breaths["duration_s"] == pytest.approx([1.2] * 3, abs=0.24)


@pytest.mark.parametrize("x", [NOISE, 0 * NOISE, np.nan * NOISE, NOISE[:100]])
def test_steady_or_absent_sound_has_no_breaths(x):
    assert dsp.breath_boundaries(x, 4000).size == 0


def test_an_autoregressive_signal_gives_its_lags_weights_and_cepstrum():
    lags = dsp.autocorrelation(lfilter([1], [1, -0.8], NOISE), 5)
    assert lags == pytest.approx(0.8 ** np.arange(6), abs=0.02)
    poles, n = 0.9 * np.exp([0.6j, -0.6j]), np.arange(1, 13)
    x = lfilter([1], np.poly(poles), NOISE)
    assert dsp.lpc(x, 2) == pytest.approx(-np.poly(poles)[1:], abs=0.01)
    assert dsp.lpc_cepstrum(x) == pytest.approx(2 * (poles[0] ** n).real / n, abs=0.02)
    assert np.isnan(dsp.lpc_cepstrum(np.ones(100))).all()


def test_the_sliding_cepstrum_shows_the_pre_emphasis_of_white_noise_and_skips_a_gap():
    rows = dsp.sliding_lpc_cepstrum(np.where(TIME_S == 5, np.nan, NOISE), 4000)
    assert rows.shape == (212, 12)
    assert np.isnan(rows[:, 0]).sum() in (11, 12)
    assert np.nanmean(rows[:, 0]) == pytest.approx(-0.9, abs=0.1)


def test_the_scalogram_places_a_tone_by_scale_and_a_click_by_time():
    scales_ms = np.geomspace(1, 40, 60)
    rows = dsp.coiflet_scalogram(np.sin(2 * np.pi * 100 * TIME_S[:4000]), 4000, scales_ms)
    assert scales_ms[rows.std(axis=1).argmax()] == pytest.approx(7, rel=0.15)
    click = np.zeros(4000)
    click[1000], click[3900] = 1, np.nan
    rows = dsp.coiflet_scalogram(click, 4000)
    assert np.nanargmax(np.abs(rows), axis=1) == pytest.approx(1000, abs=1)
    assert np.isnan(rows[:, 3900]).all()
