import numpy as np
import pytest

from eupnea.dsp.airflow.arrays import (
    breath_amplitude,
    breathing_rate,
    cannula_energy,
    detect_breaths,
    measure_airflow,
)
from eupnea.errors import SignalError
from tests.breathing import breathing, watch

FUNCTIONS = [breath_amplitude, breathing_rate, cannula_energy, detect_breaths, measure_airflow]


@pytest.mark.parametrize("rate_hz", [10, 25, 250])
@pytest.mark.parametrize("pace", [6, 15, 30])
def test_breaths_and_their_rate(pace, rate_hz):
    flow = breathing(600, rate_hz, pace, noise=0.03)
    crests = detect_breaths(flow, rate_hz)["peak_s"] * pace / 60 - 0.25
    assert 10 * pace - 2 <= len(crests) <= 10 * pace
    np.testing.assert_allclose(crests[1:], np.round(crests[1]) + range(len(crests) - 1), atol=0.1)
    assert breathing_rate(flow, rate_hz)[60:] == pytest.approx(pace, rel=0.07)


def test_a_pause_has_no_breaths_and_no_rate():
    flow = breathing(pauses=[(60, 40, 0)], noise=0.02)
    peaks_s = detect_breaths(flow, 25)["peak_s"]
    assert not any((peaks_s > 61) & (peaks_s < 100))
    assert np.isnan(breathing_rate(flow, 25)[80:100]).all()


@pytest.mark.parametrize("cannula", [False, True])
def test_amplitude_is_a_share_of_the_baseline_flow(cannula):
    flow = breathing(pauses=[(100, 30, 0.5)])
    amplitude = breath_amplitude(flow * abs(flow) if cannula else flow, 25, cannula=cannula)
    assert np.isnan(amplitude[0])
    assert amplitude[[90, 120]] == pytest.approx([1, 0.5], abs=0.06)


def test_the_features_are_those_of_the_monitor():
    flow = breathing(pauses=[(60, 20, 0), (100, 5, np.nan)], noise=0.02)
    frames, live = measure_airflow(flow, 25), watch(flow).frames
    for name in frames.dtype.names:
        np.testing.assert_array_equal(frames[name], live[name], err_msg=name)


def test_cannula_energy_is_the_squared_range_of_each_whole_window():
    energy = cannula_energy([0, 3, 1, 1, np.nan, 2, 4, 2, 9], 2)
    np.testing.assert_array_equal(energy, [9, 0, np.nan, 4])
    with pytest.raises(SignalError, match="two samples"):
        cannula_energy([1, 2, 3], 2, window_s=0.1)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_empty_input_gives_nothing_and_bad_input_is_named(function):
    assert len(function([], 25)) == 0
    with pytest.raises(SignalError, match="rate"):
        function([1.0, 2.0], 0)
    with pytest.raises(SignalError, match="one-dimensional"):
        function(np.zeros((2, 50)), 25)
