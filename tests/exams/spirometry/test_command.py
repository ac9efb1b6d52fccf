import json
from dataclasses import replace

import numpy as np
import pytest

from eupnea.errors import EupneaError
from eupnea.exams.spirometry.indices import NN1_INPUTS
from eupnea.models import SHIPPED_DIR
from eupnea.signals import Kind
from eupnea.training.spirometry import clinic as spirometry_clinic
from eupnea.training.spirometry import network as spirometry_network
from eupnea.training.spirometry.loops import read_loops
from eupnea.training.spirometry.lungs import simulate
from tests.devices.contract import emulated, emulator_of
from tests.exams.resting import command, summary_of, write_wave
from tests.exams.spirometry.blows import rest, session

MAN = "--sex", "male", "--age", 40, "--height", 180


def save(path, flow, column="flow_lps"):
    return write_wave(path, column, flow, 100)


def test_a_file_gives_a_summary_and_an_illustrated_report(tmp_path):
    path = save(tmp_path / "<b>.csv", -60 * session(3.5, 3.4, 3.45), "flow_lpm")
    result = command("exam", "spirometry", path, "--out", tmp_path, "--json", *MAN)
    summary = json.loads(result.stdout)
    assert summary == json.loads((tmp_path / "summary.json").read_text())
    assert summary["fvc_l"] == pytest.approx(3.5, abs=0.01)
    page = (tmp_path / "report.html").read_text()
    assert page.count("<img") == 2
    assert "fitted on simulated lungs" in page
    assert "Below the lower limit of normal (GLI): FVC" in page
    assert "<b>" not in page


@pytest.mark.parametrize(
    ("column", "options", "words"),
    [
        ("ecg", [], "needs flow"),
        ("flow_lps", ["--height", 1.8], "in cm"),
        ("flow_lps", ["--pressure", 990], "--temperature"),
        ("flow_lps", ["--model", SHIPPED_DIR / "apnea.onnx"], "train spirometry"),
    ],
)
def test_bad_input_is_refused(tmp_path, column, options, words):
    path = save(tmp_path / "loop.csv", session(4), column)
    with pytest.raises(EupneaError, match=words):
        command("exam", "spirometry", path, "--out", tmp_path, *options)


@pytest.mark.parametrize(
    ("column", "gain"), [("flow_l_s", 1), ("Flow L/min", 60), ("Flow [mL·s⁻¹]", 1000)]
)
def test_units_as_people_write_them(tmp_path, column, gain):
    flow, path = gain * session(4), tmp_path / "loop.csv"
    path.write_text(f"t,{column}\n" + "\n".join(f"{10 * i},{x}" for i, x in enumerate(flow)))
    options = "--time-unit", "ms", "--sex", "F", "--out", tmp_path, "--no-report"
    summary = summary_of("exam", "spirometry", path, *options)
    assert (summary["fvc_l"], summary["person"]["sex"]) == (pytest.approx(4, abs=0.01), "female")


def test_live_the_patient_is_coached_until_the_blows_repeat(tmp_path):
    flow = np.r_[rest(20), session(4, 4.1, 4.05), rest(100)] + 0.05
    seconds = ({Kind.FLOW: flow[i : i + 100]} for i in range(0, len(flow) - 100, 100))
    config = tmp_path / "bed.toml"
    with emulated(emulator_of("lines", rate_hz=100, gain=1), speed=25, seconds=seconds) as port:
        config.write_text(
            f'[[beds]]\nname = "lab"\n[[beds.devices]]\ndriver = "lines"\nport = "{port}"\n'
            "rate_hz = 100\ngain = 1\n"
        )
        result = command("exam", "spirometry", "--config", config, "--out", tmp_path, "--no-report")
    for words in "Fill your lungs", "Blow 2: FVC 4.10 L", "That is enough":
        assert words in result.stderr
    live = json.loads((tmp_path / "summary.json").read_text())
    assert (live["fvc_l"], live["quality"]["fvc"]["grade"]) == (pytest.approx(4.1, abs=0.02), "A")
    (kept,) = tmp_path.glob("recording-*.csv")
    again = command("exam", "spirometry", kept, "--out", tmp_path, "--json", "--no-report")
    assert json.loads(again.stdout)["fev1_l"] == pytest.approx(live["fev1_l"], abs=0.002)


@pytest.fixture(scope="module")
def clinic(tmp_path_factory):
    folder, rows = (
        tmp_path_factory.mktemp("clinic"),
        ["File name,Label,Patient ID,Sex,Age (years),Height (cm)"],
    )
    for group in "healthy", "fixed":
        for n, case in enumerate(simulate(group, 24, 3)):
            save(folder / f"{group}{n}.csv", case.flow_lps)
            about = (
                f"{case.person.sex[0].upper()},{case.person.age_years},{case.person.height_cm} cm"
            )
            rows.append(f"{group}{n},{group},{group}{n // 2},{about}")
    rows += ["lost,uao,x,,,", "fixed0.csv,uao,y,,n/a,"]
    (folder / "records.csv").write_text("\n".join(rows))
    return folder


@pytest.fixture(scope="module")
def measured(clinic):
    return read_loops(clinic, {}, lambda step: None)


@pytest.fixture
def quickly(monkeypatch, measured):
    """Short fits, on loops that are measured once."""
    loops, warnings = measured
    monkeypatch.setattr(spirometry_network, "ITERATIONS", 15)
    monkeypatch.setattr(spirometry_clinic, "read_loops", lambda *_: (loops, list(warnings)))


@pytest.mark.parametrize(
    ("recipe", "inputs"),
    [("", 6), ("-nn1", len(NN1_INPUTS)), ("-nn2", len(NN1_INPUTS) + 1), ("-nn3", 6), ("-nn4", 5)],
)
def test_a_clinic_fits_its_own_network_and_uses_it(clinic, tmp_path, quickly, recipe, inputs):
    model = tmp_path / "ours.onnx"
    figures = json.loads(
        command("train", f"spirometry{recipe}", clinic, "--out", model, "--json").stdout
    )
    assert (figures["loops"], figures["people"], len(figures["ranking"])) == (48, 24, inputs)
    for warning, words in zip(figures["warnings"], ("lost", "repeats", "only 12"), strict=True):
        assert words in warning
    shares = list(figures["ranking"].values())
    assert shares == sorted(shares, reverse=True)
    assert ("fev1_pef" in figures["ranking"]) == (recipe in ("", "-nn3"))
    found = figures["network"]
    assert found["kappa"] > 0.6
    assert found["kappa"] == pytest.approx(
        found["sensitivity"] + found["specificity"] - 1, abs=1e-3
    )
    loops = clinic / "fixed1.csv", clinic / "healthy1.csv"
    options = "--out", tmp_path, "--model", model, "--json", "--no-report", *MAN
    summaries = json.loads(command("exam", "spirometry", *loops, *options).stdout).values()
    assert [(s["model"]["name"], s["upper_airway_flag"]) for s in summaries] == [
        ("ours", True),
        ("ours", False),
    ]


def test_labels_that_mean_nothing_are_not_learnt(clinic, tmp_path, quickly, measured, monkeypatch):
    loops = [replace(loop, obstructed=n % 4 < 2) for n, loop in enumerate(measured[0])]
    monkeypatch.setattr(spirometry_clinic, "read_loops", lambda *_: (loops, []))
    figures = summary_of("train", "spirometry-nn1", clinic, "--out", tmp_path / "ours.onnx")
    assert figures["network"]["kappa"] < 0.4


def test_training_without_labels_says_what_is_needed(tmp_path):
    with pytest.raises(EupneaError, match="columns file and label"):
        command("train", "spirometry", tmp_path, "--out", tmp_path / "ours.onnx")
