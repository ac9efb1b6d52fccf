import numpy as np
import pytest
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st

from eupnea.dsp.heart.r_peaks import detect_r_peaks, r_peak_detector
from tests.dsp.heartbeats import ECG_HZ, NORMAL, assert_same_rows, beat_times, blanked, ecg_of
from tests.support import data_path

R_S = beat_times(40)
ECG = ecg_of(R_S, 40)


def found_s(ecg, rate_hz=ECG_HZ):
    return detect_r_peaks(ecg, rate_hz) / rate_hz


@pytest.mark.parametrize("rate_hz", [100, 128, 199.5, 250, 360, 1000])
@pytest.mark.parametrize("bpm", [30, 70, 140, 220])
def test_every_beat_is_found_at_any_rate(rate_hz, bpm):
    r_s = beat_times(30, bpm)
    assert found_s(ecg_of(r_s, 30, rate_hz), rate_hz) == pytest.approx(r_s, abs=0.01)


@pytest.mark.parametrize(
    "waves",
    [
        pytest.param((*NORMAL[:3], (0.26, 0.04, 1.2)), id="tall T"),
        pytest.param(((0, 0.035, 1), (0.3, 0.06, -0.5)), id="wide"),
        pytest.param(((-0.06, 0.003, 2), (0.04, 0.05, -1), (0.33, 0.07, 0.5)), id="paced"),
        pytest.param(((0, 0.004, 1), (0.06, 0.03, -1), (0.12, 0.03, -1.2)), id="paced, late S"),
    ],
)
def test_other_shapes_give_one_peak_a_beat(waves):
    assert found_s(ecg_of(R_S, 40, waves=waves)) == pytest.approx(R_S, abs=0.15)


def test_the_mark_stays_on_the_qrs_beside_a_p_wave_as_strong():
    swelling = 1 + 0.3 * np.cos(np.arange(len(ECG)) / ECG_HZ)
    ecg = swelling * ecg_of(R_S, 40, waves=NORMAL[1:]) + ecg_of(R_S, 40, waves=[(-0.16, 0.012, 1)])
    assert found_s(ecg)[10:] == pytest.approx(R_S[10:], abs=0.01)


@pytest.mark.parametrize("gain", [0.1, 10])
def test_beats_are_found_again_after_a_change_of_size(gain):
    peaks_s = found_s(np.where(np.arange(len(ECG)) < 15 * ECG_HZ, ECG, gain * ECG))
    assert peaks_s[peaks_s > 20] == pytest.approx(R_S[R_S > 20], abs=0.01)


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1e-6, 0), (1e4, -3e4), (-0.02, 1e3)])
def test_gain_offset_and_polarity_change_nothing(gain, offset):
    ecg = blanked(ECG, ECG_HZ, 10, 14) + np.random.default_rng(0).normal(0, 0.1, len(ECG))
    assert len(found_s(ecg)) > 35
    assert np.array_equal(found_s(gain * ecg + offset), found_s(ecg))


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.integers(0, len(ECG)), max_size=30))
def test_any_split_into_blocks_gives_the_same_peaks(cuts):
    detector = r_peak_detector(ECG_HZ)
    pieces = [detector.push(block) for block in np.split(ECG, sorted(cuts))]
    assert_same_rows(np.concatenate(pieces), r_peak_detector(ECG_HZ).push(ECG))


def test_a_clean_beat_is_decided_within_about_a_second():
    peaks = r_peak_detector(ECG_HZ).push(ECG)[3:]
    assert (peaks["decided_s"] - peaks["time_s"]).max() < 1.2


@pytest.mark.parametrize("kind", ["white", "brown", "hum", "last bit", "steps"])
def test_a_constant_and_noise_give_no_beats_and_a_clean_ecg_recovers(kind):
    white = np.random.default_rng(2).normal(size=60 * ECG_HZ)
    time_s = np.arange(len(white)) / ECG_HZ
    noise = {
        "white": white,
        "brown": 0.05 * white.cumsum(),
        "hum": np.sin(2 * np.pi * 50.02 * time_s),
        "last bit": 0.01 * np.round(0.2 * white),
        "steps": np.round(time_s),
    }[kind]
    peaks_s = found_s(np.concatenate([np.full(len(noise), 3.0), noise, ECG])) - 120
    assert peaks_s.min() > 0
    assert peaks_s[peaks_s > 4] == pytest.approx(R_S[R_S > 4], abs=0.01)


def test_a_real_ecg_with_ectopic_beats_matches_its_labels():
    record = str(data_path("mitdb") / "223")
    marks = wfdb.rdann(record, "atr")
    true_s = marks.sample[np.isin(marks.symbol, list("NAaeVF"))] / 360
    peaks_s = found_s(wfdb.rdrecord(record).p_signal[:, 0], 360)
    near = np.abs(peaks_s[:, None] - true_s) <= 0.15
    assert min(near.any(axis=0).mean(), near.any(axis=1).mean()) > 0.995
