import csv
import json
from dataclasses import replace
from datetime import date, datetime, time, timedelta

import edfio
import numpy as np
import pytest

from eupnea.errors import EupneaError
from eupnea.screening import score, write_night
from tests.recordings.files import write_edf
from tests.screening.signals import breathing, simulated


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    path = tmp_path_factory.mktemp("in") / "a.edf"
    about = edfio.Recording(startdate=date(2026, 1, 5))
    return score(write_edf(path, simulated(), recording=about, starttime=time(23)), features=True)


@pytest.fixture(scope="module")
def folder(night, tmp_path_factory):
    folder = tmp_path_factory.mktemp("out") / "new" / "night"
    write_night(night, str(folder), features=True)
    return folder


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_summary(night, folder):
    summary = json.loads((folder / "summary.json").read_text(), parse_constant=pytest.fail)
    assert summary == night.summary
    keys = "duration_s valid_s channels counts events_per_hour severity odi3 odi4 spo2_mean"
    assert {*keys.split(), "spo2_min", "t90_s", "warnings"} <= set(summary)
    assert summary["start"] == "2026-01-05T23:00:00"


def test_events(folder):
    apnea, desaturation = rows(folder / "events.csv")
    assert {row["type"] for row in rows(folder / "minor_events.csv")} == {"ppg_drop"}
    assert list(apnea) == ["onset_s", "duration_s", "type", "probability"]
    assert apnea["type"].endswith("apnea")
    assert 0 < float(apnea["probability"]) <= 1
    assert (desaturation["type"], desaturation["probability"]) == ("desaturation", "")


def test_alerts(folder):
    alerts = [json.loads(line) for line in (folder / "alerts.jsonl").read_text().splitlines()]
    assert [alert["seq"] for alert in alerts] == list(range(1, len(alerts) + 1))
    assert (alerts[0]["state"], alerts[-1]["state"]) == ("raised", "cleared")
    assert len({(alert["id"], alert["run"], alert["kind"]) for alert in alerts}) == 1
    assert {"schema", "bed", "priority", "onset_s", "probability", "evidence"} <= set(alerts[0])
    for alert in alerts:
        since_start = datetime.fromisoformat(alert["time"]) - datetime(2026, 1, 5, 23).astimezone()
        assert since_start == timedelta(seconds=alert["elapsed_s"])


@pytest.mark.parametrize("start", [None, datetime.min, datetime.max])
def test_alerts_without_a_usable_start_count_from_1970(night, start):
    undated = replace(night, recording=replace(night.recording, start=start))
    assert undated.alert_messages()[0].body["time"].startswith("1970-01-01T00:01:")


def test_beats(folder):
    beats = rows(folder / "beats.csv")
    assert ",".join(beats[0]) == "r_s,pulse_s,ptt_ms,dptt_ms,damp,ratio,energy"
    assert beats[0]["dptt_ms"] == ""
    full = np.array([list(beat.values()) for beat in beats if all(beat.values())], float)
    assert len(full) > 0.85 * len(beats) > 130
    assert np.isfinite(full).all()
    assert (1000 * (full[:, 1] - full[:, 0]) > full[:, 2]).all()


def test_features(folder):
    features = rows(folder / "features.csv")
    assert [float(row["time_s"]) for row in features] == list(range(1, 151))
    assert not {"nan", "inf"} & {cell for row in features for cell in row.values()}


def test_a_second_run_leaves_nothing_of_the_first(night, tmp_path):
    write_night(night, tmp_path / "out", features=True)
    calm = score(write_edf(tmp_path / "a.edf", {"Flow": (breathing(60), 10)}))
    write_night(calm, tmp_path / "out")
    assert not {"beats.csv", "features.csv"} & {p.name for p in (tmp_path / "out").iterdir()}
    assert rows(tmp_path / "out" / "events.csv") == []
    assert (tmp_path / "out" / "alerts.jsonl").read_text() == ""


def test_a_file_in_place_of_the_folder_is_kept(night, tmp_path):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(EupneaError, match="out: it is a file, not a folder"):
        write_night(night, tmp_path / "out")
    assert (tmp_path / "out").read_text() == "mine"


def test_features_that_were_not_kept_cannot_be_written(tmp_path):
    night = score(write_edf(tmp_path / "a.edf", {"Flow": (breathing(60), 10)}))
    with pytest.raises(EupneaError, match="score it with features=True"):
        write_night(night, tmp_path / "out", features=True)
