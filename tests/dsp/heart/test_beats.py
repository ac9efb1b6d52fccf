import numpy as np
import pytest

from eupnea.devices.simulator import Episode, SimulatedPatient
from eupnea.dsp.heart.stage import measure_beats
from tests.dsp.heartbeats import ECG_HZ, PPG_HZ, RISE_S, beat_times, blanked, ecg_of, known, ppg_of

R_S = beat_times(60)
PTT_MS = 250 + 15 * np.sin(R_S * 1.5)
AMPLITUDES = 2 + 0.4 * np.cos(R_S)
HALF_S = R_S + PTT_MS / 1000
ECG, PPG = ecg_of(R_S, 60), ppg_of(HALF_S, 60, amplitudes=AMPLITUDES)


def measured(ecg=ECG, ppg=PPG):
    return measure_beats(ecg, ppg, ECG_HZ, PPG_HZ)


def test_each_measure_matches_its_known_answer():
    beats = measured()
    assert beats["r_s"] == pytest.approx(R_S, abs=0.003)
    assert beats["ptt_ms"] == pytest.approx(PTT_MS, abs=4)
    assert np.isnan(beats["dptt_ms"][0])
    assert beats["dptt_ms"][1:] == pytest.approx(np.diff(PTT_MS), abs=1.5)
    assert beats["interval_ms"][1:] == pytest.approx(1000 * np.diff(R_S), abs=1.5)
    assert beats["damp"] == pytest.approx(AMPLITUDES, rel=0.02)


def test_ratio_is_the_time_to_the_peak_over_the_time_to_the_foot():
    # Smoothing moves a turn towards its flatter side, so these pulses fall almost as they rise.
    r_s = beat_times(30, bpm=165, spread=0.01)
    beats = measured(ecg_of(r_s, 30), ppg_of(r_s + 0.3, 30))
    ratio = (0.3 + RISE_S / 2) / (0.3 - RISE_S / 2)
    assert beats["ratio"][1:-1] == pytest.approx(np.full(len(r_s) - 2, ratio), rel=0.04)


@pytest.mark.parametrize("profile", ["adult", "child"])
@pytest.mark.parametrize("seed", [0, 1])
def test_ptt_is_within_4_ms_of_the_simulators_truth(profile, seed):
    script = [Episode(40, 20, "obstructive_apnea")]
    rates_hz = {"ecg": ECG_HZ, "ppg": PPG_HZ}
    patient = SimulatedPatient(profile, seed, rates_hz=rates_hz, script=script)
    beats = measured(*(block.samples for block in patient.advance(100)))
    truth = patient.beats(3, 97)
    beats = beats[np.abs(beats["r_s"][:, None] - truth["r_s"]).min(axis=1) < 0.05]
    assert beats["ptt_ms"] == pytest.approx(truth["ptt_ms"], abs=4)


def test_a_pulse_delayed_past_the_next_r_peak_finds_its_own():
    r_s = beat_times(60, bpm=120)
    beats = measured(ecg_of(r_s, 60), ppg_of(r_s + 0.7, 60))
    assert beats["ptt_ms"][-70:] == pytest.approx(np.full(70, 700), abs=4)
    assert np.abs(known(beats["dptt_ms"])).max() < 100


def test_missed_r_peaks_do_not_move_the_pairing_of_a_steady_heart():
    r_s = beat_times(60, bpm=110, spread=0)
    beats = measured(ecg_of(np.delete(r_s, [50, 51]), 60), ppg_of(r_s + 0.52, 60))
    assert known(beats["ptt_ms"]) == pytest.approx(np.full(len(r_s) - 2, 520), abs=4)


def test_every_pulse_and_r_peak_is_listed_paired_or_not():
    beats = measured(ecg=blanked(ECG, ECG_HZ, 20, 35))
    assert known(beats["pulse_s"]) == pytest.approx(HALF_S + RISE_S / 2, abs=0.04)
    assert np.isnan(beats["r_s"]).sum() >= 17
    beats = measured(ppg=blanked(PPG, PPG_HZ, 20, 35))
    assert beats["r_s"] == pytest.approx(R_S, abs=0.003)
    assert np.isnan(beats["pulse_s"]).sum() >= 17


@pytest.mark.parametrize("gap_s", [0.3, 1, 3, 12])
@pytest.mark.parametrize("lost", ["ecg", "ppg", "both"])
def test_only_true_neighbours_give_an_interval_or_a_dptt(lost, gap_s):
    gap = (R_S[25] - 0.05, R_S[25] - 0.05 + gap_s)
    beats = measured(
        ECG if lost == "ppg" else blanked(ECG, ECG_HZ, *gap),
        PPG if lost == "ecg" else blanked(PPG, PPG_HZ, *gap),
    )
    assert known(beats["interval_ms"]).max() < 900
    pairs = beats[~np.isnan(beats["ptt_ms"])]
    numbers = np.abs(pairs["r_s"][:, None] - R_S).argmin(axis=1)
    follows_a_pair = np.diff(numbers, prepend=-2) == 1
    assert (~follows_a_pair).sum() == 2
    assert np.array_equal(~np.isnan(pairs["dptt_ms"]), follows_a_pair)


def test_an_ecg_alone_gives_r_peaks_and_intervals():
    beats = measure_beats(ECG, None, ECG_HZ, None)
    assert beats["r_s"] == pytest.approx(R_S, abs=0.003)
    assert beats["interval_ms"][1:] == pytest.approx(1000 * np.diff(R_S), abs=1.5)
    assert all(np.isnan(beats[name]).all() for name in ("pulse_s", "ptt_ms", "damp", "ratio"))


def test_a_ppg_alone_gives_amplitudes_and_intervals():
    beats = measure_beats(None, PPG, None, PPG_HZ)
    assert beats["damp"] == pytest.approx(AMPLITUDES, rel=0.02)
    assert beats["interval_ms"][1:] == pytest.approx(1000 * np.diff(HALF_S), abs=1.5)
    assert all(np.isnan(beats[name]).all() for name in ("r_s", "ptt_ms", "dptt_ms", "ratio"))
