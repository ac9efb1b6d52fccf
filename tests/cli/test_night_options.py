"""`train` and `evaluate` read and score nights with the options of `score`."""

import json

import numpy as np
import pandas as pd
import pytest
import typer.main

from eupnea.cli.app import app
from eupnea.training.apnea import own_nights
from tests.breathing import breathing
from tests.exams.resting import quiet_flow
from tests.training.nights import run, write_events

NOT_ABOUT_A_NIGHT = {"--features", "--no-report", "--identify", "--jobs", "--scheduler", "--model"}
ONLY_FOR_THE_REPORT = {"--position"}


def output(*arguments):
    result = run(*arguments, "--json")
    assert result.status == 0, result.err
    return json.loads(result.out)


def write_nights(folder, **times):
    """Two people with an apnea, and a hypopnea whose dip of 3 points is in a file of its own."""
    for seed, name in enumerate(("ada", "bo")):
        flow = breathing(400, 10, pauses=[(100, 20, 0), (260, 24, 0.5)], noise=0.01, seed=seed)
        pd.DataFrame(times | {"flow": flow}).to_csv(folder / f"{name}.csv", index=False)
        spo2 = np.where((np.arange(4000) > 2850) & (np.arange(4000) < 3050), 94, 97)
        pd.DataFrame(times | {"spo2": spo2}).to_csv(folder / f"{name}.oxi.csv", index=False)
        write_events(folder / f"{name}.events.csv", [(100, 20, "apnea"), (260, 24, "hypopnea")])


@pytest.mark.parametrize("command", ["train", "evaluate"])
def test_no_option_of_score_is_missing(command):
    commands = typer.main.get_command(app).commands
    score, other = (
        {name for option in commands[each].params for name in option.opts if name[0] == "-"}
        for each in ("score", command)
    )
    assert score - NOT_ABOUT_A_NIGHT - ONLY_FOR_THE_REPORT <= other


@pytest.mark.parametrize("command", ["train", "evaluate"])
def test_the_rate_the_added_files_and_the_rule_take_effect(tmp_path, command, monkeypatch):
    monkeypatch.setattr(own_nights, "WAVE_CASES", 4)
    write_nights(tmp_path)
    words = ["evaluate", tmp_path, "--no-families"]
    if command == "train":
        words = ["train", "apnea", tmp_path, "--out", tmp_path / "out" / "mine.onnx"]
    assert "--rate HZ" in run(*words).err
    words += ["--rate", 10, "--with", "{name}.oxi.csv"]
    three, four = output(*words), output(*words, "--hypopnea-rule", 4)
    assert three["channels"] == ["flow", "spo2"]
    assert (three["hypopnea_rules"], four["hypopnea_rules"]) == ([3], [4])
    assert four["nights"][0]["reported_per_hour"] < three["nights"][0]["reported_per_hour"]


def test_the_time_unit_takes_effect(tmp_path):
    write_nights(tmp_path, time=np.arange(4000) * 100_000)
    assert "--time-unit" in run("evaluate", tmp_path).err
    summary = output("evaluate", tmp_path, "--no-families", "--time-unit", "us")
    assert summary["counts"]["apneas_found"] == 2


def test_the_date_order_takes_effect(tmp_path):
    clock = pd.date_range("2025-02-01 22:00", periods=4000, freq="100ms")
    write_nights(tmp_path, time=clock.strftime("%d/%m/%Y %H:%M:%S.%f"))
    words = "evaluate", tmp_path, "--no-families"
    assert "--date-order" in " ".join(output(*words)["warnings"])
    assert "--date-order" not in " ".join(output(*words, "--date-order", "dmy")["warnings"])


def test_a_recipe_for_an_exam_takes_the_rate_and_refuses_what_is_for_nights(tmp_path):
    for seed in range(8):
        folder = tmp_path / "data" / ("control", "copd")[seed % 2]
        folder.mkdir(parents=True, exist_ok=True)
        flow = quiet_flow(125, 16, (0.05, 0.3)[seed % 2], seed)
        pd.DataFrame({"flow": flow}).to_csv(folder / f"p{seed}.csv", index=False)
    words = "train", "airflow", tmp_path / "data", "--out", tmp_path / "mine.onnx"
    assert "--rate HZ" in run(*words).err
    assert run(*words, "--rate", 16).status == 0
    assert "learn from nights" in run(*words, "--rate", 16, "--hypopnea-rule", 4).err


@pytest.mark.parametrize(
    "option", [("--hypopnea-rule", 5), ("--rate", 0), ("--date-order", "dym"), ("--time-unit", "d")]
)
def test_a_bad_option_is_refused_as_by_score(tmp_path, option):
    write_nights(tmp_path, time_s=np.arange(4000) / 10)
    scored = run("score", tmp_path / "ada.csv", "--out", tmp_path / "out", *option)
    evaluated = run("evaluate", tmp_path, *option)
    assert (evaluated.status, evaluated.err) == (2, scored.err)
