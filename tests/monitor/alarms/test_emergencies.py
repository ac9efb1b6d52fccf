"""Two runs of each row of `make emergencies`, and proof that its checks can fail."""

import numpy as np
import pytest

from benchmarks.emergencies.bed import HIGH, Bed
from benchmarks.emergencies.checks import Alarm, BreathsSeen, Quiet, Rate
from benchmarks.emergencies.rows import ROWS, build
from tests.support import data_path


@pytest.fixture(autouse=True)
def _recordings():
    data_path()


@pytest.mark.parametrize("seed", [100, 103])
@pytest.mark.parametrize("name", ROWS)
def test_a_row_holds(name, seed):
    run = build(name, seed)
    assert run.judge().failures == [], run


def test_noise_on_a_faded_baseline_does_not_end_an_apnea():
    assert build("fade", 1023).judge().failures == []


def test_the_checks_find_an_alarm_that_is_false_late_or_over():
    run = build("stop", 0, ("flow",), "adult")
    onset_s = run.checks[0].until_s
    run.patient.breathe(60)
    bed = run.play()
    assert not list(Alarm(onset_s, 35, HIGH, until_s=onset_s + 80).failures(bed))
    for check, words in [
        (Alarm(onset_s, 5), "due by 5 s"),
        (Alarm(onset_s, 35, HIGH), "lapsed"),
        (Alarm(onset_s, 35, kind="bradycardia"), "never"),
        (Quiet(), "false alarm"),
        (BreathsSeen(), "said of plain breaths"),
        (Rate(bed.now_s - 10, 50), "the rate reads"),
        (Rate(onset_s, None), "there are none"),
    ]:
        assert words in " ".join(check.failures(bed))


def test_an_acknowledged_alarm_does_not_count_as_sounding():
    run = build("stop", 0, ("flow",), "adult")
    run.at(run.duration_s - 20, Bed.acknowledge)
    assert "lapsed" in " ".join(run.judge().failures)


def test_a_further_sensor_changes_no_other_signal():
    few, more = (build("arrest", 1, kit).signals for kit in (["ecg"], ["flow", "ppg", "ecg"]))
    np.testing.assert_array_equal(few["ecg"], more["ecg"])


@pytest.mark.parametrize(("name", "least", "most"), [("slow", 2.5, 5), ("slow-and-deep", 6, 8)])
def test_slow_breathing_is_as_slow_as_its_row_says(name, least, most):
    for seed in range(20):
        onsets_s = build(name, seed).patient.breath_onsets_s[-12::2]
        rates_bpm = 120 / np.diff(onsets_s)
        assert rates_bpm.min() >= least - 0.03
        assert rates_bpm.max() <= most + 0.03
