import re
from pathlib import Path

from eupnea.cli.rehearsal import verdict
from eupnea.devices.simulator.scenarios import SCENARIOS
from tests.rig import eupnea


def test_an_unknown_scenario_lists_those_of_the_manual():
    result = eupnea("demo", "--scenario", "nap")
    assert result.returncode == 2
    assert result.stderr.strip().partition("use one of ")[2].split(", ") == [*SCENARIOS]
    manual = (Path(__file__).parents[2] / "docs" / "simulator.md").read_text(encoding="utf-8")
    assert set(SCENARIOS) <= set(re.findall("`(.+?)`", manual))


def test_a_rehearsal_says_so_when_a_promise_is_broken():
    def said(name, *alerts, reached_s=900):
        timed = [(t, {"state": "raised", "priority": p, "message": "M"}) for t, p in alerts]
        return " ".join(verdict(SCENARIOS[name], timed, reached_s))

    assert said("cardiac-arrest", (128, "medium"), (140, "high")) == (
        "First sound: 8 s after the onset (medium): M "
        "A high alarm within 30 s of the onset: after 20 s, in time."
    )
    assert "after 31 s, LATE" in said("cardiac-arrest", (151, "high"))
    assert "MISSED" in said("cardiac-arrest", (128, "medium"))
    assert "stopped too early" in said("cardiac-arrest", reached_s=130)
    assert "FALSE ALARM" in said("cardiac-arrest", (100, "high"))
    assert said("mouth-breathing", (140, "low")) == "It stayed quiet."
    assert "FALSE ALARM" in said("mouth-breathing", (140, "medium"))
    assert "FALSE ALARM" in said("periodic-breathing", (140, "low"))


def test_an_apnea_is_rehearsed_across_a_restart(tmp_path):
    result = eupnea("demo", "--scenario", "restart-in-apnea", "--out", tmp_path)
    assert result.returncode == 0
    assert re.search(r"First sound: (19|2\d) s after the onset \(medium\)", result.stdout)
    assert re.search(r"within 15 s of the restart: after \d+ s, in time", result.stdout)
    assert len(list(tmp_path.glob("*.edf"))) == 2
