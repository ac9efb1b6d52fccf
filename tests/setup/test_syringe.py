import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eupnea.errors import SignalError
from eupnea.setup.syringe import fit_syringe
from tests.rig import breathing
from tests.setup.strokes import RATE_HZ, SIX, syringe


def refusals(result):
    return {at: stroke.refused for at, stroke in enumerate(result.strokes) if stroke.refused}


@given(
    zero=st.floats(-1e4, 1e4),
    gain=st.floats(1e-4, 100),
    durations_s=st.lists(st.floats(0.5, 6), min_size=6, max_size=6),
    pause_s=st.sampled_from([0, 0.3, 2]),
    rate_hz=st.sampled_from([50, 250, 1000]),
)
def test_finds_zero_and_gain_whatever_the_units_and_pace(zero, gain, durations_s, pause_s, rate_hz):
    flow = syringe(SIX, durations_s, pause_s=pause_s, rate_hz=rate_hz)
    result = fit_syringe(flow / gain + zero, rate_hz)
    assert (len(result.strokes), refusals(result)) == (6, {})
    assert result.scale == pytest.approx(gain, rel=0.005)
    assert abs(result.offset - zero) * gain < 0.003


def test_a_ten_bit_converter_is_enough():
    result = fit_syringe(np.round(syringe(SIX) / 0.02 + 512), RATE_HZ)
    assert (result.offset, result.scale) == pytest.approx((512, 0.02), rel=0.005)


def test_strokes_in_one_direction_and_another_syringe():
    assert fit_syringe(syringe([1, 1, 1, 1]), RATE_HZ, 1).scale == pytest.approx(1, rel=0.005)


def test_a_short_stroke_is_refused_and_does_not_bend_the_gain():
    result = fit_syringe(syringe([3, -3, 2.4, -2.4, 3, -3]), RATE_HZ)
    assert list(refusals(result)) == [2, 3]
    assert "20% short" in result.strokes[2].refused
    assert result.scale == pytest.approx(1, rel=0.005)
    assert result.spread < 0.01


def test_a_gap_a_jerk_and_an_unfinished_stroke_are_each_named():
    flow = syringe(SIX + SIX, [1, 0.2, *[1] * 10])
    flow[int(3.3 * RATE_HZ) : int(3.5 * RATE_HZ)] = np.nan
    reasons = refusals(fit_syringe(flow[: -2 * RATE_HZ], RATE_HZ))
    assert list(reasons) == [0, 1, 11]
    for at, words in (0, "missing"), (1, "too fast"), (11, "ends before"):
        assert words in reasons[at]


def test_a_garbled_sample_and_a_bump_are_no_strokes():
    flow = syringe([3, -3, 0.1, 3, -3])
    flow[100] = flow[int(3.5 * RATE_HZ)] = 1e5
    result = fit_syringe(flow, RATE_HZ)
    assert (len(result.strokes), result.scale) == (4, pytest.approx(1, rel=0.005))


def test_strokes_all_clipped_alike_give_no_gain():
    result = fit_syringe(np.clip(syringe(SIX), -4, 4), RATE_HZ)
    assert result.scale is None
    assert all("limit" in stroke.refused for stroke in result.strokes)


@pytest.mark.parametrize(
    ("volumes_l", "words"),
    [([3, -3], "at least 3"), ([3, -2.6] * 3, "in and out differ"), ([3, 2, 2.5, 1.5, 1], "only")],
)
def test_poor_sets_give_a_reason_and_no_gain(volumes_l, words):
    result = fit_syringe(syringe(volumes_l), RATE_HZ)
    assert result.scale is None
    assert words in result.refused


@pytest.mark.parametrize(
    "signal", [breathing(30), np.zeros(2000), np.full(2000, np.nan), np.zeros(3), syringe([])]
)
def test_a_signal_without_rest_and_strokes_is_refused(signal):
    with pytest.raises(SignalError, match=r"no rest|valid samples"):
        fit_syringe(signal, RATE_HZ)
