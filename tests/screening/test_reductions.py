"""When reductions of airflow, with no oximeter to confirm them, keep a night from being green."""

import edfio
import pytest

from benchmarks.findings import flow_alone
from eupnea.screening import score
from eupnea.screening.report import finding
from tests.screening.signals import breathing
from tests.support import data_path


def is_sent_to_a_doctor(path):
    return "Show this report to a doctor." in finding.sentences(score(path).summary)


@pytest.mark.parametrize(
    ("label", "unit", "left", "every_s", "sent"),
    [
        ("Flow", "L/s", 0.58, 400, False),
        ("Flow", "L/s", 0.4, 400, True),
        ("Flow", "L/min", 0.58, 150, True),
        ("Flow", "L/s", 0.58, 45, True),
        ("Flow", "", 0.58, 400, True),
        ("Thermistor", "L/s", 0.58, 400, True),
    ],
)
def test_only_a_few_slight_ones_on_a_true_scale_pass(tmp_path, label, unit, left, every_s, sent):
    flow = breathing(3700)
    for onset_s in range(200, 3600, every_s):
        flow[10 * onset_s : 10 * (onset_s + 24)] *= left
    signal = edfio.EdfSignal(flow, 10, label=label, physical_dimension=unit)
    edfio.Edf([signal]).write(tmp_path / "a.edf")
    assert is_sent_to_a_doctor(tmp_path / "a.edf") == sent


@pytest.mark.parametrize("name", ["apneascore_08", "cascade_03"])
def test_a_well_treated_night_is_green(name):
    assert not is_sent_to_a_doctor(data_path("cpap-flow", f"{name}.edf"))


@pytest.mark.parametrize("name", ["AP04", "AP05"])
def test_a_night_of_real_hypopneas_is_not_green_without_its_oximeter(tmp_path, name):
    path = flow_alone(data_path("lab-nights", f"{name}.edf"), tmp_path / "a.edf")
    assert is_sent_to_a_doctor(path)
