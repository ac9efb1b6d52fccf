import json
import shutil
import sys
from dataclasses import replace
from unittest import mock

import onnx
import pytest

import eupnea
from eupnea.models import SHIPPED_DIR
from eupnea.recordings import open_recording
from eupnea.recordings.recording import Origin
from eupnea.training import night_recipes
from eupnea.training.apnea import own_nights as own_apnea
from eupnea.training.data.folder import read_folder
from eupnea.training.evaluation.study import cross_validate
from tests.support import data_path
from tests.training.nights import run, write_flow_night, write_home_night


@pytest.fixture(scope="module")
def nights(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nights")
    for i, name in enumerate(("ada_1", "ada_2", "bo_1")):
        write_flow_night(folder / f"{name}.edf", [(64 + 4 * i, 16), (184, 20)], annotated=i == 0)
    return folder


@pytest.fixture(scope="module")
def trained(nights, tmp_path_factory):
    path = tmp_path_factory.mktemp("models") / "new" / "mine.onnx"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(own_apnea, "WAVE_CASES", 4)
        result = run("train", "apnea", nights, "--out", path)
    assert result.status == 0, result.err
    return path, result.out


def summary_of(*arguments):
    result = run("evaluate", *arguments, "--json")
    assert result.status == 0, result.err
    return json.loads(result.out)


def assert_refused(result, cause):
    assert result.status == 2
    assert cause in result.err
    assert not result.out


def test_train_prints_the_people_and_held_out_figures_and_writes_the_card(trained):
    path, printed = trained
    card = path.with_suffix(".md").read_text()
    for line in "- ada: ada_1, ada_2", "6 of 6 found, 0 extra", "2-fold cross-validation by person":
        assert line in printed
        assert line in card


def test_each_fold_is_fitted_on_the_other_people_alone(nights):
    seen, recipe = [], replace(night_recipes.NIGHT_RECIPES["apnea"])

    def fit(cases):
        seen.append([case.name for case in cases])
        return (SHIPPED_DIR / "apnea.onnx").read_bytes()

    vars(recipe)["recipe"] = replace(own_apnea.RECIPE, fit=fit)
    study = cross_validate(read_folder(nights), recipe, families=False, progress=print)
    assert seen == [["bo_1"], ["ada_1", "ada_2"]]
    assert [result.name for result in study.results] == ["ada_1", "ada_2", "bo_1"]


def test_evaluate_knows_a_training_night_under_another_name(trained, nights, tmp_path):
    write_flow_night(tmp_path / "cy.edf", [(100, 16)])
    assert summary_of(tmp_path, "--model", trained[0], "--no-families")["held_out"] is True
    shutil.copy(nights / "ada_1.edf", tmp_path / "renamed.edf")
    summary = summary_of(tmp_path, "--model", trained[0], "--no-families")
    assert summary["held_out"] is False
    assert "fitted on 1 of these 2" in summary["warnings"][0]
    assert "--cross-validate apnea" in summary["warnings"][0]


def test_evaluate_counts_what_is_found_missed_and_extra(tmp_path):
    scored = [(64, 16, "apnea"), (130, 12, "apnea")]
    write_flow_night(tmp_path / "ada.edf", [(64, 16), (200, 16)], scored, seconds=360)
    write_flow_night(tmp_path / "bo.edf", [(64, 16)], seconds=360)
    summary = summary_of(tmp_path, "--out", tmp_path / "out")
    values = {key: measure["value"] for key, measure in summary["measures"].items()}
    assert values["apneas_found"] == values["event_f1"] == pytest.approx(2 / 3, abs=1e-3)
    assert (values["extra_per_hour"], values["minutes_accuracy"]) == (5, round(10 / 12, 4))
    assert 9 <= values["alert_delay_s"] <= 12
    assert summary["measures"]["apneas_found"] == {"value": 0.6667, "low": 0.5, "high": 1}
    assert summary["families"]["energy"]["adds"]["apneas_found"]["value"] > 0
    assert [name for name, f in summary["families"].items() if f["nights"]] == [
        "energy",
        "entropies",
    ]
    assert json.loads((tmp_path / "out" / "evaluation.json").read_text()) == summary
    for name in "roc", "calibration", "bland-altman":
        assert (tmp_path / "out" / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_beat_annotations_give_beat_f1_alone(tmp_path):
    for path in data_path("mitdb").glob("101.*"):
        shutil.copy(path, tmp_path)
    ((key, measure),) = summary_of(tmp_path)["measures"].items()
    assert (key, measure["low"]) == ("beat_f1", None)
    assert measure["value"] > 0.99


def test_train_names_what_is_lacking(nights, tmp_path, monkeypatch):
    out = tmp_path / "model.onnx"
    assert_refused(run("train", "apnea", tmp_path, "--out", out), "holds no recording")
    write_flow_night(tmp_path / "ada_1.edf", scored=[], annotated=True)
    assert_refused(run("train", "apnea", tmp_path, "--out", out), "have no labels")
    write_flow_night(tmp_path / "ada_2.edf", scored=[])
    assert_refused(run("train", "apnea", tmp_path, "--out", out), "at least 2 people")
    write_flow_night(tmp_path / "bo_1.edf", scored=[])
    assert_refused(run("train", "apnea", tmp_path, "--out", out), "no apnea or hypopnea")
    assert_refused(run("train", "thesis-2", nights, "--out", out), "no ecg channel")
    assert_refused(run("train", "apnoea", nights, "--out", out), "use one of apnea, thesis-1")
    assert_refused(run("train", "apnea", nights, "--out", tmp_path / "bo_1.edf" / "m"), "cannot")
    monkeypatch.delitem(vars(night_recipes.NIGHT_RECIPES["thesis-2"]), "recipe")
    monkeypatch.delitem(sys.modules, "eupnea.training.apnea.thesis")
    monkeypatch.setitem(sys.modules, "onnx", None)
    assert_refused(run("train", "thesis-2", nights, "--out", out), "pip install 'eupnea[train]'")
    assert not out.exists()


def test_a_model_with_unknown_inputs_is_refused(nights, tmp_path):
    model = onnx.load(SHIPPED_DIR / "apnea.onnx")
    (entry,) = (entry for entry in model.metadata_props if entry.key == "eupnea")
    entry.value = entry.value.replace("fuzzy_entropy", "eeg_delta")
    onnx.save(model, tmp_path / "eeg.onnx")
    for command in ("evaluate", nights), ("score", nights / "bo_1.edf", "--out", tmp_path):
        assert_refused(run(*command, "--model", tmp_path / "eeg.onnx"), "not have: eeg_delta")


@pytest.fixture(scope="module")
def home_nights(tmp_path_factory):
    """SpO2 and intervals of two simulated adults, scored by the minute."""
    folder = tmp_path_factory.mktemp("home")
    for seed in range(2):
        write_home_night(folder / f"adult{seed}.edf", seed)
    return folder


def test_spo2_and_rr_are_each_taken_away_in_turn(home_nights):
    both, alone = summary_of(home_nights), summary_of(home_nights, "--channels", "spo2")
    assert set(both["measures"]) == {"minutes_accuracy", "minutes_auc"}
    assert [name for name, family in both["families"].items() if family["adds"]] == ["spo2", "rr"]
    gain = both["measures"]["minutes_auc"]["value"] - alone["measures"]["minutes_auc"]["value"]
    assert both["families"]["rr"]["adds"]["minutes_auc"]["value"] == pytest.approx(gain, abs=2e-4)
    assert alone["families"]["spo2"]["only_sensor"]


@pytest.mark.parametrize("recipe", ["oximetry", "rhythm", "oximetry-rhythm"])
def test_recipes_without_airflow_learn_from_scored_minutes(home_nights, tmp_path, recipe):
    result = run("train", recipe, home_nights, "--out", tmp_path / "mine.onnx", "--json")
    assert result.status == 0, result.err
    assert json.loads(result.out)["held_out"] is True
    summary = summary_of(home_nights, "--model", tmp_path / "mine.onnx", "--no-families")
    assert summary["models"][recipe.replace("-", "_")] == "mine"
    assert f"--cross-validate {recipe}." in summary["warnings"][0]


def test_evaluate_measures_the_index_that_score_reports(tmp_path):
    path = write_flow_night(tmp_path / "ada.edf", [(64, 16), (200, 400)], seconds=600)
    (night,) = summary_of(tmp_path, "--no-families")["nights"]
    assert night["reported_per_hour"] == eupnea.score(path).summary["events_per_hour"]


def test_a_beds_recording_is_measured_by_its_own_hypopnea_rule(tmp_path, monkeypatch):
    path = write_flow_night(tmp_path / "ada.edf")
    recorded = replace(open_recording(path), origin=Origin("run", "adult", 0, hypopnea_rule=4))
    monkeypatch.setattr("eupnea.training.data.folder.open_recording", lambda *_: recorded)
    with mock.patch("eupnea.training.data.cases.Monitor", wraps=eupnea.Monitor) as monitor:
        summary_of(tmp_path, "--no-families")
    assert monitor.call_args.kwargs["hypopnea_rule"] == 4
