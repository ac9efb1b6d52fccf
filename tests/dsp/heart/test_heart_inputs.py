"""The heart's public functions, on whatever a user may hand them."""

import math

import numpy as np
import pytest

from eupnea.dsp.heart.history import shannon_entropy
from eupnea.dsp.heart.pulses import detect_pulses
from eupnea.dsp.heart.r_peaks import detect_r_peaks
from eupnea.dsp.heart.stage import measure_beats
from eupnea.errors import SignalError
from tests.dsp.heartbeats import beat_times, ecg_of, known, ppg_of

RATE_HZ = 125
R_S = beat_times(20)
ECG = np.round(1000 * ecg_of(R_S, 20, RATE_HZ))
PPG = np.round(1000 * ppg_of(R_S + 0.25, 20, RATE_HZ))
FUNCTIONS = [
    pytest.param(detect_r_peaks, ECG, id="r peaks"),
    pytest.param(detect_pulses, PPG, id="pulses"),
    pytest.param(lambda x, rate_hz: measure_beats(x, None, rate_hz, None), ECG, id="ECG beats"),
    pytest.param(lambda x, rate_hz: measure_beats(None, x, None, rate_hz), PPG, id="PPG beats"),
]


@pytest.mark.parametrize(("function", "x"), FUNCTIONS)
class TestEachFunction:
    def test_takes_lists_integers_and_views(self, function, x):
        expected = function(x, float(RATE_HZ))
        assert len(expected) == len(R_S)
        read_only = np.frombuffer(x.tobytes())
        for form in (x.astype(int).tolist(), x.astype(">i2"), np.repeat(x, 2)[::2], read_only):
            assert function(form, np.int16(RATE_HZ)).tobytes() == expected.tobytes()

    def test_finds_nothing_in_nothing(self, function, x):
        for nothing in ([], [1], x * np.nan, np.full(999, np.inf), np.ma.masked_array(x, True)):
            assert len(function(nothing, RATE_HZ)) == 0

    def test_bridges_single_invalid_samples(self, function, x):
        holed = np.where(np.arange(len(x)) % 97 == 50, np.nan, x)
        assert len(function(holed, RATE_HZ)) == len(R_S)

    @pytest.mark.parametrize("rate_hz", [0, -250, 5, 1e9, math.nan, math.inf, "250", None, 250j])
    def test_refuses_a_bad_rate(self, function, x, rate_hz):
        with pytest.raises(SignalError, match="rate"):
            function(x, rate_hz)

    def test_refuses_what_is_no_row_of_real_numbers(self, function, x):
        for bad in (["a"], [x, x], 5, x * 1j, [[1], [1, 2]]):
            with pytest.raises(SignalError, match=r"real numbers|one-dimensional"):
                function(bad, RATE_HZ)


def test_beats_need_a_signal():
    with pytest.raises(SignalError, match="an ECG, a PPG or both"):
        measure_beats(None, None, RATE_HZ, RATE_HZ)


def test_the_ecg_and_the_ppg_may_differ_in_length():
    beats = measure_beats(ECG, PPG[:1234], RATE_HZ, RATE_HZ)
    assert len(beats) == len(R_S)
    assert len(known(beats["ptt_ms"])) == (R_S < 9.4).sum()


@pytest.mark.parametrize(
    ("intervals_ms", "bits"),
    [
        ([800, 805, 795], 0),
        ([700, 900, math.nan], 1),
        ([600, 600, 700, 800], 1.5),
        (range(600, 760, 20), 3),
        ([800, math.nan], math.nan),
        ([], math.nan),
    ],
)
def test_shannon_entropy_matches_known_answers(intervals_ms, bits):
    assert shannon_entropy(intervals_ms) == pytest.approx(bits, nan_ok=True)


@pytest.mark.parametrize("bin_ms", [0, -1, math.nan, math.inf, "20", None])
def test_shannon_entropy_refuses_a_bad_bin(bin_ms):
    with pytest.raises(SignalError, match="bin_ms"):
        shannon_entropy([800, 900], bin_ms)
