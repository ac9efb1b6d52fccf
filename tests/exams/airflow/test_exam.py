import json
from itertools import repeat

import numpy as np
import pytest

from eupnea.dsp import approximate_entropy, fuzzy_entropy, sample_entropy
from eupnea.errors import EupneaError, SignalError
from eupnea.exams.airflow import examine
from eupnea.exams.sources import Signal
from eupnea.signals import Kind
from tests.exams.resting import command, live_settings, quiet_flow, summary_of, write_wave
from tests.support import data_path

ENTROPIES = "fuzzy_entropy", "sample_entropy", "approximate_entropy"


def measured(flow, rate_hz=50, unit="L/s"):
    return examine(Signal("test", Kind.FLOW, rate_hz, flow, unit)).summary


def entropies(summary):
    return [summary[name] for name in ENTROPIES]


def coughing(flow, at_s, rate_hz=50):
    since_s = np.arange(len(flow)) / rate_hz - at_s
    return flow - 3 * (since_s >= 0) * np.exp(-np.abs(since_s) / 0.1)


@pytest.mark.parametrize("duration_s", [120, 200])
def test_the_second_minute_is_measured(duration_s):
    flow = quiet_flow(duration_s, 16)
    summary, points = measured(flow, 16), flow[960:1920]
    expected = [f(points) for f in (fuzzy_entropy, sample_entropy, approximate_entropy)]
    assert entropies(summary) == pytest.approx(expected)
    assert (summary["from_s"], summary["points"], summary["fuzzy_form"]) == (60, 960, "paper")
    assert summary["dropped"] == summary["warnings"] == []
    assert summary["breaths_per_minute"] == pytest.approx(15, abs=1)


@pytest.mark.parametrize(("gain", "noise"), [(0, 0), (10, 0), (1, 3)])
def test_the_first_minute_has_no_say(gain, noise):
    flow = quiet_flow(120, 16)
    expected = entropies(measured(flow, 16))
    flow[:960] = gain * flow[:960] + np.random.default_rng(0).normal(0, noise, 960)
    assert entropies(measured(flow, 16)) == pytest.approx(expected)
    summary = measured(coughing(flow, 90, 16), 16)
    assert (summary["from_s"], summary["points"] < 960) == (60, True)


def test_a_short_recording_gives_its_last_minute_with_a_warning():
    summary = measured(quiet_flow(80))
    assert (summary["from_s"], summary["points"]) == (20, 960)
    assert "settling" in summary["warnings"][0]


def test_noise_less_a_sine_falls_with_k_as_in_the_paper():
    sine = measured(np.sin(2 * np.pi * 0.25 * np.arange(1920) / 16), 16)
    noise = measured(np.random.default_rng(0).normal(size=1920), 16)
    gap = np.subtract(*(each["fuzzy_entropy_curve"]["entropy"] for each in (noise, sine)))
    assert gap[-1] == pytest.approx(0.66, abs=0.05)
    assert gap[0] > 2
    assert (np.diff(gap) < 0).all()
    assert "does not look like breathing" in noise["warnings"][0]


def test_units_of_flow_are_converted_and_others_do_not_matter():
    flow = coughing(quiet_flow(), 90)
    calibrated, bare = measured(flow), measured(flow, unit="")
    assert entropies(measured(60 * flow, unit="L/min")) == pytest.approx(entropies(calibrated))
    counts = measured(512 - 300 * flow, unit="counts")
    assert entropies(counts) == pytest.approx(entropies(bare), rel=1e-4)
    assert counts["fuzzy_form"] == "standardised"
    assert bare["fuzzy_entropy"] == calibrated["fuzzy_entropy_standardised"]
    assert bare["fuzzy_entropy"] > 1.2 * calibrated["fuzzy_entropy"]


def test_the_rate_does_not_matter():
    slow, fast = (measured(quiet_flow(rate_hz=hz, noise=0), hz) for hz in (25, 250))
    assert entropies(slow) == pytest.approx(entropies(fast), rel=0.02)


@pytest.mark.parametrize("duration_s", [120, 150])
@pytest.mark.parametrize("cause", ["cough", "swallow", "gap"])
def test_an_artefact_is_dropped_and_made_up_for(cause, duration_s):
    flow = quiet_flow(duration_s)
    peak = 4500 + flow[4500:4700].argmin()
    spoilt = {
        "cough": coughing(flow, peak / 50),
        "swallow": np.insert(flow, peak, np.zeros(50)),
        "gap": np.insert(flow, peak, np.full(100, np.nan)),
    }
    summary = measured(spoilt[cause])
    (dropped,) = summary["dropped"]
    assert dropped["cause"] == cause
    assert 0 < peak / 50 - dropped["onset_s"] < dropped["duration_s"] < 9
    assert summary["points"] == 960
    assert entropies(summary) == pytest.approx(entropies(measured(flow)), rel=0.06)


def test_an_undefined_entropy_is_null_with_a_reason():
    summary = measured(1e12 * quiet_flow())
    assert summary["fuzzy_entropy"] is None
    assert "alike" in summary["undefined"]["fuzzy_entropy"]
    json.dumps(summary, allow_nan=False)


@pytest.mark.parametrize(
    ("flow", "cause"),
    [
        (quiet_flow(30), "too short"),
        (quiet_flow(0.1), "too short"),
        (np.full(7000, np.nan), "too short"),
        (np.full(7000, 0.2), "flat"),
        (np.random.default_rng(0).normal(0, 0.002, 7000), "flat"),
        (np.append(quiet_flow(30), np.zeros(5000)), "flat|free of"),
    ],
)
def test_a_useless_recording_says_what_is_needed(flow, cause):
    with pytest.raises(SignalError, match=f"({cause}).*needs 120 s of quiet breathing"):
        measured(flow)


@pytest.mark.parametrize(("label", "words"), [("ecg", "needs flow"), ("a0", "look like breathing")])
def test_another_kind_is_refused(tmp_path, label, words):
    heart = np.sin(np.pi * 1.3 * np.arange(7000) / 50) ** 40
    with pytest.raises(EupneaError, match=words):
        command(
            "exam", "airflow", write_wave(tmp_path / "a.csv", label, heart, 50), "--out", tmp_path
        )


@pytest.mark.parametrize("name", ["apneascore_01", "cascade_01"])
def test_it_runs_on_real_flow(tmp_path, name):
    path = data_path("cpap-flow", f"{name}.edf")
    summary = summary_of("exam", "airflow", path, "--from", 1800, "--out", tmp_path, "--no-report")
    assert all(0 < value < 1 for value in entropies(summary))
    assert (summary["points"], summary["fuzzy_form"]) == (960, "paper")
    assert 8 < summary["breaths_per_minute"] < 25


def test_live_it_prompts_and_goes_on_after_a_cough(tmp_path):
    flow = quiet_flow(4000, 25)
    for at_s in range(20, 4000, 50):
        flow[25 * at_s : 25 * at_s + 5] -= 3
    seconds = ({Kind.FLOW: second} for second in flow.reshape(-1, 25))
    with live_settings(tmp_path, "flow", 25, 100, seconds) as settings:
        said = command("exam", "airflow", "--config", settings, "--out", tmp_path).stderr
    for prompt in "breathe quietly", "Measuring", "A little longer", "Done":
        assert prompt in said
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["points"], summary["from_s"] >= 60) == (960, True)
    assert "cough" in [each["cause"] for each in summary["dropped"]]
    assert (tmp_path / "report.html").read_text().count("<img") == 2
    (kept,) = tmp_path.glob("recording-*.csv")
    again = summary_of("exam", "airflow", kept, "--out", tmp_path / "again", "--no-report")
    assert entropies(again) == pytest.approx(entropies(summary), rel=1e-3)


def test_live_a_flat_sensor_ends_it_early(tmp_path):
    with (
        live_settings(tmp_path, "flow", 25, 100, repeat({Kind.FLOW: np.zeros(25)})) as settings,
        pytest.raises(EupneaError, match="flat"),
    ):
        command("exam", "airflow", "--config", settings, "--out", tmp_path)
    (kept,) = tmp_path.glob("recording-*.csv")
    assert len(kept.read_text().splitlines()) < 120 * 25
