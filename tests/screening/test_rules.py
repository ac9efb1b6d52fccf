"""The hypopnea rule, from the command and the settings to the summary."""

import json

import edfio
import numpy as np
import pytest
from typer.testing import CliRunner

import eupnea
from eupnea.cli.app import app
from eupnea.config.settings import BedSettings
from eupnea.config.validation import validate
from eupnea.errors import ConfigError
from tests.breathing import breathing


@pytest.fixture
def night(tmp_path):
    def write(*, oximeter):
        flow = breathing(300, pauses=[(100, 20, 0.5)])
        spo2 = np.round(np.interp(np.arange(300), (126, 138, 142, 150), (97, 94, 94, 97)))
        signals = [
            edfio.EdfSignal(flow, 25, label="Flow"),
            edfio.EdfSignal(spo2, 1, label="SpO2", physical_range=(0, 100)),
        ]
        edfio.Edf(signals if oximeter else signals[:1]).write(tmp_path / "night.edf")
        return tmp_path / "night.edf"

    return write


@pytest.mark.parametrize(("flags", "rule", "count"), [([], 3, 1), (["--hypopnea-rule", "4"], 4, 0)])
def test_the_summary_states_the_rule_that_was_used(night, tmp_path, flags, rule, count):
    words = ["score", str(night(oximeter=True)), "--out", str(tmp_path), "--json", "--no-report"]
    summary = json.loads(CliRunner().invoke(app, words + flags).stdout)
    assert (summary["hypopnea_rule"], summary["counts"]["hypopnea"]) == (rule, count)
    assert summary["events_per_hour"] == 12 * count


def test_without_spo2_the_summary_says_what_it_left_out(night):
    summary = eupnea.score(night(oximeter=False)).summary
    assert (summary["counts"]["flow_reduction"], summary["events_per_hour"]) == (1, 0)
    assert "hypopnea" not in summary["looked_for"]
    assert any("the index would be 12.0" in warning for warning in summary["warnings"])


def test_a_bed_takes_only_a_known_rule(tmp_path):
    bed = {"name": "a", "devices": [{"driver": "replay"}]}
    assert validate(BedSettings, bed | {"hypopnea_rule": 4}, tmp_path).hypopnea_rule == 4
    with pytest.raises(ConfigError, match="hypopnea_rule"):
        validate(BedSettings, bed | {"hypopnea_rule": 5}, tmp_path)
