import shutil
import subprocess
import sys

import numpy as np
import pytest

from eupnea.errors import EupneaError
from eupnea.exams.hrv import load_map
from eupnea.exams.hrv.kohonen import PLACES
from eupnea.training.groups.figures import balanced_accuracy
from eupnea.training.groups.folder import Groups, find_labelled
from eupnea.training.groups.maps import hold_out, read_groups
from eupnea.training.groups.som import fit_map
from tests.exams.resting import (
    command,
    intervals_ms,
    quiet_flow,
    summary_of,
    write_intervals,
    write_wave,
)

NOISE = {"control": 0.05, "obstructed": 0.01}
HEARTS = {"<b>low</b>": (650, 6), "middle": (800, 20), "high": (1000, 60)}


def breathe(path, noise, seed, label="flow (L/s)"):
    return write_wave(path, label, quiet_flow(125, 16, noise, seed), 16)


def beat(path, group, seed):
    mean_ms, size_ms = HEARTS[group]
    tones = (0.1, size_ms), (0.25, size_ms)
    return write_intervals(path, intervals_ms(300, mean_ms, tones, size_ms / 3, seed))


@pytest.fixture(scope="module")
def cutoff(tmp_path_factory):
    folder = tmp_path_factory.mktemp("airflow")
    for group, noise in NOISE.items():
        for seed in range(5):
            breathe(folder / "data" / group / f"{group}_{seed}.csv", noise, seed)
    model = folder / "cutoff.onnx"
    return model, summary_of("train", "airflow", folder / "data", "--out", model)


@pytest.fixture(scope="module")
def kohonen(tmp_path_factory):
    folder, rows = tmp_path_factory.mktemp("hrv"), ["record,person,group"]
    for seed, group in enumerate([*HEARTS] * 5):
        beat(folder / "data" / f"r{seed}.csv", group, seed)
        rows.append(f"r{seed},p{seed},{group}")
    (folder / "data" / "records.csv").write_text("\n".join(rows))
    model = folder / "map.onnx"
    return model, summary_of("train", "hrv-scalogram", folder / "data", "--out", model)


def test_a_cutoff_parts_two_groups_and_is_applied(cutoff, tmp_path):
    model, trained = cutoff
    assert (trained["auc"], trained["sensitivity"], trained["specificity"]) == (1, 1, 1)
    assert trained["cases"] == trained["below"] == "obstructed"
    assert "ROC curve" in model.with_suffix(".html").read_text()
    for group, noise in NOISE.items():
        path = breathe(tmp_path / "new.csv", noise, 99)
        found = summary_of(
            "exam", "airflow", path, "--out", tmp_path, "--model", model, "--no-report"
        )
        assert found["model"]["group"] == group


def test_a_cutoff_for_calibrated_flow_refuses_other_flow(cutoff, tmp_path):
    path = breathe(tmp_path / "new.csv", 0.01, 0, "flow")
    with pytest.raises(EupneaError, match="for flow in L/s"):
        command("exam", "airflow", path, "--out", tmp_path, "--model", cutoff[0])


def test_a_model_of_the_other_exam_is_refused(cutoff, tmp_path):
    with pytest.raises(EupneaError, match="eupnea train hrv"):
        command("exam", "hrv", "any.csv", "--out", tmp_path, "--model", cutoff[0])


def test_a_map_parts_three_groups_and_places_new_people(kohonen, tmp_path):
    model, trained = kohonen
    assert trained["balanced_accuracy"] == 1
    # Two samples of five that do not overlap: 2 of the 252 ways to choose five of ten.
    assert [t["p"] for t in trained["mann_whitney"]["hf_mean_power"]] == [
        pytest.approx(2 / 252)
    ] * 3
    assert "&lt;b&gt;low" in model.with_suffix(".html").read_text()
    for group in HEARTS:
        path = beat(tmp_path / "new.csv", group, 99)
        found = summary_of("exam", "hrv", path, "--out", tmp_path, "--model", model, "--no-report")
        assert found["map"]["group"] == group


def test_a_stranger_is_flagged_and_a_short_series_is_not_placed(kohonen, tmp_path):
    options = "--out", tmp_path, "--model", kohonen[0]
    path = write_intervals(tmp_path / "odd.csv", intervals_ms(tones=[(0.02, 150)], noise_ms=0.5))
    assert summary_of("exam", "hrv", path, *options)["map"]["far"]
    page = (tmp_path / "report.html").read_text()
    assert "unlike those" in page
    assert "<b>low" not in page
    short = summary_of("exam", "hrv", path, *options, "--until", 100, "--no-report")
    assert short["map"] is None
    assert "five minutes" in short["undefined"]["map"]


def test_a_patient_is_placed_without_the_training_extra(kohonen, tmp_path):
    code = (
        "import sys; sys.modules.update(dict.fromkeys(['minisom', 'sklearn', 'onnx', 'lightgbm']))"
        "; from eupnea.cli import main; main()"
    )
    path = beat(tmp_path / "new.csv", "middle", 99)
    arguments = "exam", "hrv", path, "--out", tmp_path, "--model", kohonen[0], "--no-report"
    printed = subprocess.check_output([sys.executable, "-c", code, *arguments], text=True)
    assert "Region of the map  middle" in printed


def test_a_map_is_ordered_and_its_file_gives_the_same_units(kohonen):
    groups, saved = read_groups(kohonen[0].parent / "data", {}), load_map(kohonen[0])
    values = groups.values[:, 5:]
    fitted = fit_map(values, groups.labels, saved.model.inputs)
    placed = [saved.place(dict(zip(saved.model.inputs, row, strict=True))) for row in values]
    assert [p["distance"] for p in placed] == pytest.approx(fitted.match(values)[1], abs=1e-4)
    assert len(PLACES) == 16 * 32
    between = np.linalg.norm(fitted.weights[:, None] - fitted.weights, axis=2)
    assert fitted.distance_matrix.mean() < between.mean() / 5


def test_labels_that_mean_nothing_score_as_chance():
    values, labels = np.random.default_rng(0).uniform(1, 100, (32, 12)), np.arange(32) % 2
    groups = Groups(["a", "b"], labels, list(map(str, range(32))), values, "", [])
    assert balanced_accuracy(labels, hold_out(groups, "time").by_map) < 0.7


def test_a_person_in_two_groups_is_never_on_both_sides():
    people = np.arange(24) // 2
    groups = Groups(["a", "b"], np.arange(24) % 2, list(map(str, people)), np.ones((24, 1)), "", [])
    for fitted, left_out in groups.folds():
        assert len(left_out) == 6
        assert not set(people[fitted]) & set(people[left_out])


def test_recordings_of_one_person_are_told_by_their_names(tmp_path):
    for person in range(8):
        for visit in "ab":
            write_intervals(tmp_path / f"g{person % 2}" / f"p{person}_{visit}.csv", [800])
    assert len({each.person for each in find_labelled(tmp_path)[0]}) == 8


def test_copies_and_useless_recordings_are_left_out(kohonen, tmp_path):
    data = shutil.copytree(kohonen[0].parent / "data", tmp_path / "data")
    shutil.copy(data / "r0.csv", data / "r3.csv")
    write_intervals(data / "r1.csv", intervals_ms(20))
    warnings = " ".join(read_groups(data, {}).warnings)
    assert "r3.csv: it is a copy of r0.csv" in warnings
    assert "r1.csv: it is too short" in warnings
    (data / "r4.csv").unlink()
    with pytest.raises(EupneaError, match="at least 4 people, and 'middle' has 3"):
        read_groups(data, {})


def test_wrong_groups_say_what_is_needed(kohonen, tmp_path):
    with pytest.raises(EupneaError, match="exactly two groups"):
        command("train", "airflow", kohonen[0].parent / "data", "--out", tmp_path / "m.onnx")
    beat(tmp_path / "r.csv", "high", 0)
    with pytest.raises(EupneaError, match="each group in a sub-folder"):
        command("train", "hrv-time", tmp_path, "--out", tmp_path / "m.onnx")
