import json

import numpy as np
import pytest

from eupnea.errors import EupneaError
from eupnea.exams.hrv import examine
from eupnea.exams.sources import Signal
from eupnea.recordings.tables.intervals import held_intervals
from eupnea.signals import Kind
from tests.exams.resting import (
    command,
    intervals_ms,
    live_settings,
    quiet_flow,
    summary_of,
    write_intervals,
    write_wave,
)


@pytest.fixture
def exam(tmp_path):
    def run(source, *more):
        path = source if hasattr(source, "stem") else write_intervals(tmp_path / "rr.csv", source)
        return summary_of("exam", "hrv", path, "--out", tmp_path / "out", "--no-report", *more)

    return run


def rmssd(values):
    return np.sqrt(np.mean(np.diff(values) ** 2))


@pytest.mark.parametrize(
    "values",
    [
        intervals_ms(),
        intervals_ms(noise_ms=45).round(),
        intervals_ms(mean_ms=1000, tones=[(0.1, 220)]),
        intervals_ms(mean_ms=950, tones=[(0.25, 130)], noise_ms=15),
    ],
    ids=["calm", "noisy", "deep breathing", "strong sinus arrhythmia"],
)
def test_a_clean_series_is_untouched_and_matches_neurokit(exam, values):
    neurokit2 = pytest.importorskip("neurokit2")
    theirs = neurokit2.hrv_time({"RRI": values, "RRI_Time": np.cumsum(values) / 1000}).iloc[0]
    ours = exam(values)
    assert (ours["corrected_beats"], ours["intervals"]) == (0, len(values))
    names = {"mean_rr_ms": "MeanNN", "sdnn_ms": "SDNN", "rmssd_ms": "RMSSD", "cv": "CVNN"}
    for name, other in (names | {"pnn50": "pNN50"}).items():
        assert ours[name] == pytest.approx(theirs[f"HRV_{other}"], rel=1e-9)


@pytest.mark.parametrize("gap", ["missing", "long", "timed", "one beat"])
def test_only_true_neighbours_count(exam, tmp_path, gap):
    values = np.array([800] * 50 + [1000] * 50)
    if gap in ("missing", "long"):
        summary = exam([*values[:50], "nan" if gap == "missing" else 30_000, *values[50:]])
    else:
        ends_s = np.cumsum(values) / 1000 + (values == 1000) * (30 if gap == "timed" else 0.9)
        path = tmp_path / "timed.csv"
        np.savetxt(path, np.c_[ends_s, values], "%g", ",", header="time_s,rr_ms", comments="")
        summary = exam(path)
    assert (summary["rmssd_ms"], summary["pnn50"], summary["mean_rr_ms"]) == (0, 0, 900)
    assert (summary["gaps"], summary["corrected_beats"]) == (1, 0)
    assert summary["vlf_mean_power"] is None
    assert "240 s" in summary["undefined"]["vlf_mean_power"]


def test_ectopic_missed_and_extra_beats_are_corrected(exam, tmp_path):
    clean = intervals_ms()
    spoilt = clean.tolist()
    spoilt[300:301] = [0.4 * clean[300], 0.6 * clean[300]]
    spoilt[200:202] = [clean[200] + clean[201]]
    for at in 50, 100:
        spoilt[at : at + 2] = [0.7 * clean[at], clean[at + 1] + 0.3 * clean[at]]
    summary = exam(spoilt)
    assert (summary["corrected_beats"], summary["intervals"]) == (4, len(clean))
    assert summary["rmssd_ms"] == pytest.approx(rmssd(clean), rel=0.02)
    assert rmssd(spoilt) > 2 * rmssd(clean)
    written = np.loadtxt(tmp_path / "out" / "intervals.csv", delimiter=",", skiprows=1)
    assert np.sum(written[:, 1] != clean) == 7


def test_an_irregular_rhythm_is_flagged(exam):
    summary = exam(np.random.default_rng(0).uniform(450, 1100, 400))
    assert "look at the ECG" in " ".join(summary["warnings"])


@pytest.mark.parametrize(("hz", "band"), [(0.02, "vlf"), (0.1, "lf"), (0.25, "hf")])
def test_a_tone_lands_in_its_band(exam, hz, band):
    summary = exam(intervals_ms(tones=[(hz, 40)], noise_ms=0))
    others = [summary[f"{name}_mean_power"] for name in ("vlf", "lf", "hf") if name != band]
    assert summary[f"{band}_mean_power"] > 10 * max(others)
    assert abs(np.log2(summary["peak_hz"] / hz)) <= 1 / 16


@pytest.mark.parametrize(("kind", "width_s"), [(Kind.ECG, 0.012), (Kind.PPG, 0.1)])
def test_a_waveform_gives_its_intervals_more_finely_than_its_samples(kind, width_s):
    values, time_s = intervals_ms(120, tones=[(0.25, 8)], noise_ms=2), np.arange(12_000) / 100
    since_s = time_s[:, None] - np.cumsum(values) / 1000
    wave = np.exp(-0.5 * (since_s / np.where(since_s > 0, 1.5 * width_s, width_s)) ** 2).sum(axis=1)
    summary = examine(Signal("test", kind, 100, wave)).summary
    assert summary["mean_rr_ms"] == pytest.approx(values.mean(), abs=1)
    assert summary["rmssd_ms"] == pytest.approx(rmssd(values), rel=0.07)


def test_a_channel_that_holds_the_latest_interval_gives_each_once(exam, tmp_path):
    values = intervals_ms()
    held = held_intervals(np.cumsum(values) / 1000, values / 1000).read()
    summary = exam(write_wave(tmp_path / "held.csv", "rr (ms)", held, 10))
    assert summary["intervals"] == pytest.approx(len(values), abs=3)
    assert summary["rmssd_ms"] == pytest.approx(rmssd(values), rel=0.02)


def test_from_and_until_cut_a_table(exam):
    values = np.append(intervals_ms(200, 700), intervals_ms(200, 900))
    assert exam(values, "--from", 210, "--until", 380)["mean_rr_ms"] == pytest.approx(900, abs=4)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (intervals_ms(20), "too short.*five minutes"),
        ([800] * 400, "flat.*five minutes"),
        (("ecg", np.zeros(9000)), "flat.*five minutes"),
        (("ecg", np.random.default_rng(0).normal(size=9000)), "of regular beats.*five minutes"),
        (("a0", quiet_flow(90, 100)), "of regular beats.*five minutes"),
        (("flow", quiet_flow(90, 100)), "needs ecg or rr or ppg"),
    ],
)
def test_a_useless_recording_says_what_is_needed(exam, tmp_path, source, words):
    with pytest.raises(EupneaError, match=words):
        exam(write_wave(tmp_path / "a.csv", *source, 100) if isinstance(source, tuple) else source)


def test_live_it_prompts_and_records_five_minutes(tmp_path):
    with live_settings(tmp_path, "ecg", 100, 100) as settings:
        said = command("exam", "hrv", "--config", settings, "--out", tmp_path).stderr
    for prompt in "rest for five minutes", "4 min to go", "1 min to go", "Done":
        assert prompt in said
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["channel"], summary["duration_s"]) == ("ecg", 305)
    assert 45 < summary["heart_rate_bpm"] < 95
    assert summary["hf_mean_power"] > 0
    assert "<img" in (tmp_path / "report.html").read_text()


def test_raw_intervals_are_never_replaced_by_the_corrected_ones(tmp_path):
    path = write_intervals(tmp_path / "intervals.csv", intervals_ms())
    before = path.read_bytes()
    with pytest.raises(EupneaError, match="would replace"):
        summary_of("exam", "hrv", path, "--out", tmp_path, "--no-report")
    assert path.read_bytes() == before


def test_intervals_that_were_not_read_beat_by_beat_get_a_warning(exam, tmp_path):
    values = intervals_ms()
    rows = (f"{end_s},{ms}\n" for end_s, ms in zip(np.cumsum(values) / 1000, values, strict=True))
    (path := tmp_path / "a.csv").write_text("time_s,Abstand\n" + "".join(rows))
    assert "lost or doubled" in " ".join(exam(path, "--channel", "rr=Abstand")["warnings"])
