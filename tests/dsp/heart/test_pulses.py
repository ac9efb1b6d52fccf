import numpy as np
import pytest

from eupnea.dsp.heart.pulses import detect_pulses
from tests.dsp.heartbeats import PPG_HZ, RISE_S, beat_times, blanked, known, ppg_of

HALF_S = beat_times(40)
PPG = ppg_of(HALF_S, 40)


@pytest.mark.parametrize("rate_hz", [25, 60, 125, 500])
@pytest.mark.parametrize("bpm", [35, 70, 150])
def test_every_pulse_is_found_at_any_rate(rate_hz, bpm):
    half_s = beat_times(30, bpm)
    pulses = detect_pulses(ppg_of(half_s, 30, rate_hz), rate_hz)
    assert pulses["time_s"] == pytest.approx(half_s, abs=0.004)
    assert pulses["peak_s"] == pytest.approx(half_s + RISE_S / 2, abs=0.05)


def test_a_dicrotic_wave_is_no_pulse():
    time_s = np.arange(len(PPG)) / PPG_HZ
    waves = 0.25 * np.exp(-0.5 * ((time_s[:, None] - HALF_S - 0.4) / 0.05) ** 2).sum(axis=1)
    assert detect_pulses(PPG + waves, PPG_HZ)["time_s"] == pytest.approx(HALF_S, abs=0.004)


def test_gain_and_offset_scale_only_the_amplitude():
    plain, scaled = detect_pulses(PPG, PPG_HZ), detect_pulses(300 * PPG + 2e4, PPG_HZ)
    assert scaled["time_s"] == pytest.approx(plain["time_s"], abs=1e-6)
    assert scaled["amplitude"] == pytest.approx(300 * plain["amplitude"])


def test_a_ppg_that_dips_on_each_beat_is_turned_over():
    times_s = detect_pulses(-PPG, PPG_HZ)["time_s"]
    assert times_s[times_s > 5] == pytest.approx(HALF_S[HALF_S > 5], abs=0.004)


def test_a_constant_and_noise_give_no_pulses_and_a_clean_ppg_recovers():
    white = np.random.default_rng(0).normal(size=60 * PPG_HZ)
    ppg = np.concatenate([np.ones(len(white)), white, 0.05 * white.cumsum(), PPG])
    times_s = detect_pulses(ppg, PPG_HZ)["time_s"] - 180
    assert times_s.min() > 0
    assert times_s[times_s > 5] == pytest.approx(HALF_S[HALF_S > 5], abs=0.004)


def test_no_interval_spans_a_gap():
    pulses = detect_pulses(blanked(PPG, PPG_HZ, 20, 22), PPG_HZ)
    assert len(pulses) >= len(HALF_S) - 4
    assert np.isnan(pulses["interval_ms"]).sum() == 2
    assert known(pulses["interval_ms"]).max() < 900
