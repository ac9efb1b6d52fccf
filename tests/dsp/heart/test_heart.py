from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eupnea.dsp.heart.history import shannon_entropy
from eupnea.dsp.heart.stage import Heart
from eupnea.errors import SignalError
from eupnea.signals import samples_before
from tests.dsp.heartbeats import (
    ECG_HZ,
    assert_same_rows,
    beat_times,
    blanked,
    ecg_of,
    known,
    ppg_of,
)

SECONDS = 90
RATES_HZ = (ECG_HZ, 62.5, 16)
R_S = beat_times(SECONDS)
ECG = ecg_of(R_S, SECONDS)
PPG = ppg_of(R_S + 0.25 + 0.01 * np.sin(2 * np.pi * R_S / 5), SECONDS, RATES_HZ[1])
AIRFLOW = np.sin(2 * np.pi * np.arange(16 * SECONDS) / 80)
TROUBLED = (
    blanked(ECG, ECG_HZ, 20, 31) + np.random.default_rng(0).normal(0, 0.15, len(ECG)),
    blanked(PPG, RATES_HZ[1], 50, 63),
    blanked(AIRFLOW, 16, 70, 72),
)


def run(ecg=ECG, ppg=PPG, airflow=AIRFLOW, cuts=(), until_s=SECONDS):
    """The frames, and the beats that were final before the end."""
    heart = Heart(None if ecg is None else RATES_HZ[0], None if ppg is None else RATES_HZ[1])
    results = []
    for start_s, stop_s in pairwise([0, *sorted(cuts), until_s]):
        blocks = [
            None if x is None else x[samples_before(start_s, hz) : samples_before(stop_s, hz)]
            for x, hz in zip((ecg, ppg, airflow), RATES_HZ, strict=True)
        ]
        results.append(heart.push(stop_s - start_s, *blocks))
    return [np.concatenate(tables) for tables in zip(*results, strict=True)]


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.just(range(SECONDS)) | st.lists(st.integers(0, SECONDS), max_size=20))
def test_any_split_into_pushes_gives_the_same_rows(cuts):
    for found, expected in zip(run(*TROUBLED, cuts=cuts), run(*TROUBLED), strict=True):
        assert_same_rows(found, expected)


@pytest.mark.parametrize("until_s", [1, 9, 21, 33, 55, 64, 89])
def test_cutting_short_changes_nothing_earlier(until_s):
    (frames, beats), (all_frames, all_beats) = run(*TROUBLED, until_s=until_s), run(*TROUBLED)
    assert_same_rows(frames, all_frames[:until_s])
    assert_same_rows(beats, all_beats[all_beats["decided_s"] <= until_s])


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1e-5, 0), (-800, 2048)])
def test_the_gain_offset_and_polarity_of_the_ecg_change_nothing(gain, offset):
    changed = run(gain * TROUBLED[0] + offset, *TROUBLED[1:])
    for found, expected in zip(changed, run(*TROUBLED), strict=True):
        assert_same_rows(found, expected, atol=1e-6)


def test_a_frame_holds_the_known_rates_and_swing():
    frames = run()[0][20:85]
    for name, expected, tolerance in (
        ("heart_rate_bpm", 70, 2),
        ("pulse_rate_bpm", 70, 2),
        ("ptt_ms", 250, 8),
        ("ptt_swing_ms", 20, 2.5),
        ("ptt_swing_ratio", 1, 0.15),
        ("dptt_spread_ms", 7.5, 1),  # 10 ms x 2 sin(pi x 0.857 s / 5 s) / sqrt(2), of a sample
        ("damp", 1, 0.02),
        ("damp_ratio", 1, 0.02),
    ):
        assert frames[name] == pytest.approx(np.full(65, expected), abs=tolerance), name


def test_a_drop_of_the_pulse_shows_against_its_baseline():
    ppg = ppg_of(R_S + 0.25, SECONDS, RATES_HZ[1], np.where(R_S < 70, 1, 0.5))
    assert run(ppg=ppg)[0]["damp_ratio"][76] == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("sensors", [{}, {"ecg": None}, {"ppg": None}])
def test_energy_is_the_squared_range_of_the_airflow_within_a_beat(sensors):
    ramp_then_still = 3 * np.minimum(np.arange(16 * SECONDS) / 16, 60)
    frames, beats = run(airflow=ramp_then_still, **sensors)
    ranges = 3 * np.diff(R_S)[:60]
    assert np.sqrt(beats["energy"][1:61]) == pytest.approx(ranges, abs=3 / 16 + 0.04)
    assert (frames["beat_energy"][10:55] > 5).all()
    assert (frames["beat_energy"][65:] == 0).all()


def test_energy_is_unknown_where_the_airflow_is():
    beats = run(airflow=blanked(AIRFLOW, 16, 40, 45))[1][1:]
    touched = (beats["r_s"] > 40) & (beats["r_s"] - beats["interval_ms"] / 1000 < 45)
    assert np.array_equal(np.isnan(beats["energy"]), touched)


@pytest.mark.parametrize(
    ("pattern_s", "bits"), [([0.8], 0), ([0.7, 0.9], 1), ([0.6, 0.7, 0.8, 0.9], 2)]
)
def test_rr_entropy_counts_the_kinds_of_interval(pattern_s, bits):
    ecg = ecg_of(np.resize(pattern_s, 130).cumsum(), SECONDS)
    entropies = run(ecg, None)[0]["rr_entropy"]
    assert np.isnan(entropies[:7]).all()
    assert entropies[35:] == pytest.approx(np.full(SECONDS - 35, bits), abs=0.01)


def test_rr_entropy_is_the_public_function_of_the_last_30_s():
    frames, beats = run(ppg=None)
    recent = beats["interval_ms"][beats["r_s"] >= beats["r_s"][-1] - 30]
    assert frames["rr_entropy"][-1] == pytest.approx(shannon_entropy(recent))


def test_a_lost_ecg_makes_its_features_unknown_and_leaves_the_others():
    frames = run(ecg=blanked(ECG, ECG_HZ, 30, 60))[0]
    lost = frames[37:60]
    assert all(len(known(lost[name])) == 0 for name in ("heart_rate_bpm", "ptt_ms", "ratio"))
    assert not any(np.isnan(lost[name]).any() for name in ("pulse_rate_bpm", "damp", "rr_entropy"))
    assert lost["since_r_peak_s"][-1] == pytest.approx(30.5, abs=0.6)
    assert frames["ptt_ms"][66] == pytest.approx(250, abs=10)


def test_finish_gives_the_beats_that_were_pending():
    heart = Heart(*RATES_HZ[:2])
    beats = heart.push(SECONDS, ECG, blanked(PPG, RATES_HZ[1], 84, SECONDS), None)[1]
    assert len(beats) < len(R_S)
    assert np.append(beats, heart.finish())["r_s"] == pytest.approx(R_S, abs=0.003)


def test_a_block_of_the_wrong_length_is_refused_and_nothing_is_lost():
    heart = Heart(*RATES_HZ[:2])
    with pytest.raises(SignalError, match="hold 63 PPG samples, not 5"):
        heart.push(1, ECG[:ECG_HZ], PPG[:5], None)
    assert_same_rows(heart.push(SECONDS, ECG, PPG, AIRFLOW)[0], run()[0])
