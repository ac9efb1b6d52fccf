"""An oximeter's glitch is in no figure of a night, and a true fall is kept whole."""

import numpy as np
import pytest

from eupnea.cli.score_display import print_night
from eupnea.screening import score
from eupnea.screening.glitches import find_glitches
from eupnea.screening.report import finding, render_report
from tests.oximeter import monitored
from tests.recordings.files import write_edf
from tests.screening.signals import breathing
from tests.support import data_path

NAN = np.nan


def steady_with(readings, at_s=600):
    spo2 = np.full(1200, 96.0)
    spo2[at_s : at_s + len(readings)] = readings
    return spo2


@pytest.mark.parametrize(
    ("readings", "at_s"),
    [
        ([4], 600),
        ([87, 87], 600),
        ([24, NAN, NAN, NAN, NAN, 59], 600),
        ([60] * 40, 600),
        ([50, 60, 70, 80, 88], 600),
        ([NAN] * 60 + [72] * 10, 600),
        ([20] * 300, 600),
        ([70] * 10, 0),
        ([70] * 20, 1180),
    ],
)
def test_what_blood_cannot_do_is_a_glitch(readings, at_s):
    spo2 = steady_with(readings, at_s)
    np.testing.assert_array_equal(find_glitches(spo2), spo2 < 96)


@pytest.mark.parametrize(
    "readings",
    [
        np.r_[96:45:-1.5, 45:96:5],
        np.repeat([90, 77, 68, 88], 12),
        np.r_[96:80:-1, [NAN] * 10, 70:96:3],
        [70] * 400,
    ],
    ids=["deep", "held in steps", "with a dropout", "a jump that lasts"],
)
def test_a_true_fall_is_kept(readings):
    assert not find_glitches(steady_with(readings)).any()


def test_one_glitch_casts_doubt_on_the_steps_of_two_minutes_only():
    spo2 = np.tile(np.repeat([96.0, 84.0], 30), 20)
    spo2[10] = 4
    assert np.flatnonzero(find_glitches(spo2)).max() < 150


def test_a_slow_oximeter_may_step_further():
    spo2 = steady_with([72] * 30)
    assert find_glitches(spo2).any()
    assert not find_glitches(spo2, rate_hz=1 / 30).any()


def test_no_oxygen_figure_counts_a_glitch(tmp_path, capsys):
    clean = steady_with(np.r_[96:88:-0.5, 88:96], 200)
    spoilt = clean.copy()
    spoilt[700:720] = 35
    expected, night = (
        score(write_edf(tmp_path / f"{name}.edf", {"SpO2": (spo2, 1)}))
        for name, spo2 in (("clean", clean), ("spoilt", spoilt))
    )
    summary = night.summary
    for key in "spo2_min", "t90_s", "odi3", "odi4", "hypoxic_burden":
        assert summary[key] == pytest.approx(expected.summary[key], rel=0.02), key
    assert (summary["spo2_min_raw"], summary["spo2_glitch_s"]) == (35, 20)
    assert summary["counts"]["desaturation"] == expected.summary["counts"]["desaturation"]
    assert night.events == sorted(monitored({"spo2": (spoilt, 1)}).events, key=lambda e: e.onset_s)
    assert max(event.desaturation or 0 for event in night.events) < 9
    assert np.nanmin(night.frames["spo2"]) == 88
    assert any(700 < alert.elapsed_s < 730 for alert in night.alerts)
    assert "Lowest raw reading" in render_report(night)
    print_night(tmp_path, tmp_path, summary)
    shown = capsys.readouterr().out
    assert "With glitches   35" in shown
    assert "glitches are left out: 20 s of SpO2" in shown


@pytest.mark.parametrize(("pauses", "lowest"), [([(560, 30)], 83), ([], 96)])
def test_a_step_amid_breaths_counts_only_after_an_event(tmp_path, pauses, lowest):
    signals = {"Flow": (breathing(1200, pauses), 10), "SpO2": (steady_with([83] * 15), 1)}
    summary = score(write_edf(tmp_path / "a.edf", signals)).summary
    assert (summary["spo2_min"], summary["spo2_min_raw"]) == (lowest, 83)


@pytest.mark.parametrize(
    ("name", "raw", "lowest"), [("C35", 4, 91), ("C16", 24, 86), ("D29", 45, 45)]
)
def test_real_nights(name, raw, lowest):
    summary = score(data_path("hugcdn-oxi", f"{name}.edf")).summary
    assert (summary["spo2_min_raw"], summary["spo2_min"]) == (raw, lowest)
    assert f"lowest blood oxygen was {lowest}" in " ".join(finding.sentences(summary))
