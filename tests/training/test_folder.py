import numpy as np
import pytest
import wfdb

from eupnea.errors import RecordingError
from eupnea.signals import Kind
from eupnea.training.data.cases import Reference
from eupnea.training.data.folder import read_folder
from eupnea.training.data.labels import Labels, event_type
from tests.recordings.files import overwrite, write_wfdb
from tests.support import data_path
from tests.training.nights import write_events, write_flow_night

APNEA = [Reference(60, 15, "obstructive_apnea")]
SPELLINGS = {
    "obstructive_apnea": "Obstructive Apnea;Obstructive apnea|Obstructive Apnea;APNEA-O;OA;"
    "Apnea Obstructive;resp_obstructiveapnea;ObstructiveApnea;Obstruktive Apnoe;Apnée obstructive",
    "central_apnea": "Central Apnoea;central_apnea;APNEA-C;CA;Clear Airway;Zentrale Apnoe",
    "mixed_apnea": "Mixed Apnea;APNEA-M;Apneia mista",
    "apnea": "Apnea;apnoea;Unclassified Apnea",
    "hypopnea": "Hypopnea;Obstructive Hypopnoea;HYP-O;H;Hipopneia;Hypopnea with 4% desaturation;"
    "Hypopnea (arousal)",
    None: "Sleep stage 2;Arousal (apnea);SpO2 desaturation;Lights off;No apnea;Snore;RERA;",
}


@pytest.mark.parametrize(("expected", "texts"), SPELLINGS.items(), ids=str)
def test_scorers_spellings_are_understood(expected, texts):
    assert {text: event_type(text) for text in texts.split(";")} == dict.fromkeys(
        texts.split(";"), expected
    )


def test_labels_come_from_annotations_and_from_files_beside_the_night(tmp_path):
    marks = [(60, 15, "Obstructive Apnea"), (0, 30, "Sleep stage W")]
    write_flow_night(tmp_path / "ada_1.edf", scored=marks, annotated=True)
    write_flow_night(tmp_path / "ada_2.edf")
    write_flow_night(tmp_path / "bo" / "night.edf")
    (tmp_path / "bo" / "night.events.csv").rename(tmp_path / "bo" / "events.csv")
    write_flow_night(tmp_path / "cy.edf", scored=[], annotated=True)
    (tmp_path / "broken.edf").write_bytes(b"0 not an EDF file")
    write_events(tmp_path / "events.csv", [(1, 10, "apnea")])  # of which night? None takes it
    folder = read_folder(tmp_path)
    assert folder.people == {"ada": ["ada_1", "ada_2"], "bo": ["bo/night"]}
    assert [night.labels.events for night in folder.nights] == [APNEA] * 3
    for word in "broken.edf", "Sleep stage W", "no labels: cy":
        assert word in " ".join(folder.warnings)


@pytest.mark.parametrize(
    "content",
    [
        "Onset_s;Duration_s;Type\r\n60,0;15;Obstructive Apnea\r\n;;\r\n".encode("utf-8-sig"),
        "onset\tduration\ttrial_type\n60\t15\tOA\n60\t15\tOA\n".encode("utf-16"),
        "sep=,\ntype, onset_s, duration_s\nApnée obstructive, 60, 15".encode("cp1252"),
    ],
)
def test_events_are_read_as_spreadsheets_save_them(tmp_path, content):
    write_flow_night(tmp_path / "ada.edf").with_suffix(".events.csv").write_bytes(content)
    assert read_folder(tmp_path).nights[0].labels.events == APNEA


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("onset_s,type\n1,apnea", "needs the columns"),
        ("from,to\n", "needs the columns"),
        ("", "needs the columns"),
        ("onset_s,duration_s,type\n1,nan,apnea", "duration_s must be a number"),
    ],
)
def test_a_malformed_label_file_is_named(tmp_path, content, cause):
    write_flow_night(tmp_path / "ada.edf").with_suffix(".events.csv").write_text(content)
    with pytest.raises(RecordingError, match=f"ada.events.csv.*{cause}"):
        read_folder(tmp_path)


def test_wfdb_annotations_give_minutes_beats_and_events(tmp_path):
    write_wfdb(tmp_path, {"ECG": (np.zeros(18_000), 100)})

    def write(suffix, samples, symbols, notes=None):
        options = {"aux_note": notes, "write_dir": str(tmp_path)}
        wfdb.wrann("night", suffix, np.array(samples), list(symbols), **options)

    write("apn", [0, 6000, 12_000], "NAN")
    write("atr", [100, 150, 200], "N~V")
    write("arousal", [6000, 7500], '""', ["(resp_obstructiveapnea", "resp_obstructiveapnea)"])
    labels = read_folder(tmp_path).nights[0].labels
    assert labels.minutes == {0: False, 60: True, 120: False}
    assert (labels.beats_s.tolist(), labels.events) == ([1, 2], APNEA)
    write("st", [1, 3000, 6000, 9000], '""""', ["W", "2 OA", "2 L", "R"])
    assert read_folder(tmp_path).nights[0].labels.minutes == {0: True, 60: False}


def test_intervals_join_their_night_or_are_one(tmp_path):
    write_flow_night(tmp_path / "ada.edf")
    for name in "ada", "bo":
        (tmp_path / f"{name}.rr.csv").write_text("rr_ms\n" + "1000\n" * 240)
    (tmp_path / "bo.minutes.csv").write_text("onset_s,apnea\n0,0\n60,1\n120,\n")
    ada, bo = read_folder(tmp_path).nights
    assert (ada.kinds, bo.kinds) == ({Kind.FLOW, Kind.RR}, {Kind.RR})
    assert bo.labels.minutes == {0: False, 60: True}


def test_minutes_follow_from_events():
    labels = Labels([Reference(55, 10, "apnea"), Reference(170, 10, "hypopnea")])
    assert labels.scored_minutes(250) == {0: True, 60: True, 120: True, 180: False}


def test_people_come_from_records_before_names(tmp_path):
    for name in "sub-01_a", "sub-01_b", "Ada-1", "ada 2":
        write_flow_night(tmp_path / f"{name}.edf", seconds=80)
    assert {person: len(nights) for person, nights in read_folder(tmp_path).people.items()} == {
        "ada": 2,
        "sub-01": 2,
    }
    records = "Subject,file\nx,sub-01_a.edf\ny,sub-01_b.edf\nx,Ada-1.edf\n"
    (tmp_path / "records.csv").write_text(records)
    with pytest.raises(RecordingError, match="no subject for ada 2"):
        read_folder(tmp_path)
    (tmp_path / "records.csv").write_text(records + "y,ada 2\n")
    assert read_folder(tmp_path).people == {"x": ["Ada-1", "sub-01_a"], "y": ["ada 2", "sub-01_b"]}


@pytest.mark.parametrize(("name", "nights", "people"), [("cpap-flow", 23, 2), ("mitdb", 22, 22)])
def test_public_folders_are_read_as_they_lie(name, nights, people):
    folder = read_folder(data_path(name))
    assert (len(folder.nights), len(folder.people), folder.warnings) == (nights, people, [])


def test_annotations_are_read_under_any_header_that_can_be_scored(tmp_path):
    path = write_flow_night(tmp_path / "ada.edf", annotated=True)
    overwrite(path, 244, b"1,0")
    (night,) = read_folder(tmp_path).nights
    assert night.labels.events == [Reference(60, 15, "obstructive_apnea")]


def test_the_monitors_own_results_do_not_pass_for_a_scorers(tmp_path):
    write_flow_night(tmp_path / "ada.edf")
    assert read_folder(tmp_path).warnings == []
    (tmp_path / "minutes.csv").write_text("onset_s,probability\n0,0.1\n60,0.9\n")
    assert "NOT accuracy" in read_folder(tmp_path).warnings[0]
