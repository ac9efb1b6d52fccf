"""Periodic and Cheyne-Stokes breathing."""

import numpy as np
import pytest

from benchmarks.findings import (
    DURATION_S,
    FROM_S,
    QUIET_BREATHING,
    UNTIL_S,
    cycles,
    flow_alone,
    modulated,
)
from eupnea.cli.score_display import print_night
from eupnea.screening import score
from eupnea.screening.report import finding, render_report
from tests import breathing as synthetic
from tests.recordings.files import write_edf
from tests.screening.signals import breathing
from tests.screening.test_report import words
from tests.support import data_path

STEADY = breathing(DURATION_S)
WAXING = STEADY * cycles(np.arange(len(STEADY)) / 10, 60, "arch")


def night_of(tmp_path, profile="adult", **signals):
    at_10_hz = {label: (samples, 10) for label, samples in signals.items()}
    return score(write_edf(tmp_path / "a.edf", at_10_hz), profile=profile)


def found(summary):
    """The shares of the cycling time that were called periodic, and Cheyne-Stokes."""
    keys = "periodic_breathing_s", "cheyne_stokes_s"
    return [summary[key] / (UNTIL_S - FROM_S) for key in keys]


@pytest.mark.parametrize("source", QUIET_BREATHING)
@pytest.mark.parametrize(
    ("cycle_s", "shape", "shares"),
    [(60, "arch", [1, 1]), (30, "arch", [1, 0]), (60, "abrupt", [0, 0])],
)
def test_real_breathing_made_to_cycle(tmp_path, source, cycle_s, shape, shares):
    summary = score(modulated(source, cycle_s, shape, tmp_path / "a.edf")).summary
    assert found(summary) == pytest.approx(shares, rel=0.3, abs=0.02)


@pytest.mark.parametrize(
    ("belt", "share"), [(WAXING, 1), (STEADY, 0)], ids=["central", "obstructed"]
)
def test_belts_that_go_on_moving_rule_it_out(tmp_path, belt, share):
    summary = night_of(tmp_path, Flow=WAXING, Thorax=belt).summary
    assert found(summary) == pytest.approx([share, share], abs=0.1)


def test_the_report_and_the_terminal_give_its_share(tmp_path, capsys):
    night = night_of(tmp_path, Flow=WAXING)
    (stretch,) = night.summary["periodic_stretches"]
    assert (stretch["onset_s"], stretch["cycle_s"]) == pytest.approx((FROM_S, 60), abs=6)
    assert (percent := night.summary["cheyne_stokes_percent"]) == pytest.approx(75, abs=4)
    text = words(render_report(night))
    assert f"({percent:.1f} % of the time), all of it in the Cheyne-Stokes pattern" in text
    print_night(tmp_path, tmp_path, night.summary)
    assert f"Cheyne-Stokes   {percent:.1f} %" in capsys.readouterr().out
    assert finding.tone(night.summary | {"severity": "normal", "events_per_hour": 0}) != "normal"


@pytest.mark.parametrize(
    ("count", "every_s", "events"), [(6, 18, [6]), (3, 18, [3]), (2, 18, []), (6, 35, [])]
)
def test_an_infants_pauses_must_be_three_and_close(tmp_path, count, every_s, events):
    pauses = [(100 + every_s * i, 6, 0) for i in range(count)]
    flow = synthetic.breathing(400, 10, 40, pauses, noise=0.01)
    stretches = night_of(tmp_path, "infant", Flow=flow).summary["periodic_stretches"]
    assert [stretch["events"] for stretch in stretches] == events


def test_without_airflow_it_is_unknown(tmp_path):
    summary = night_of(tmp_path, SpO2=np.full(6000, 96)).summary
    assert summary["periodic_breathing_percent"] is summary["cheyne_stokes_s"] is None


@pytest.mark.parametrize(
    "name", ["lab-nights/AP05", "apnea-ecg-breathing/a04", "apnea-ecg-breathing/c01"]
)
def test_real_obstructive_and_healthy_nights_have_none(tmp_path, name):
    summary = score(flow_alone(data_path(f"{name}.edf"), tmp_path / "a.edf")).summary
    assert summary["cheyne_stokes_percent"] < 0.5
