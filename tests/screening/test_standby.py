"""Standby, from the recorder through the file to a night's figures."""

from datetime import datetime, timedelta

import edfio
import numpy as np
import pytest

import eupnea
from eupnea.config.settings import StorageSettings
from eupnea.daemon.storage.recorder import Recorder
from eupnea.daemon.storage.retention import recording_name
from eupnea.devices.simulator import Episode, SimulatedPatient
from eupnea.recordings import open_recording
from eupnea.recordings.bedside.writer import BedsideWriter
from eupnea.recordings.recording import Origin
from eupnea.screening.report import render_report
from eupnea.signals import Channel

HOME_KIT = {"flow": 10, "spo2": 1, "pulse": 1}


def record(folder, script, duration_s, standby_s, rates_hz=HOME_KIT, profile="adult"):
    """The file of a bed that is on standby from one time to another."""
    patient = SimulatedPatient(profile, rates_hz=rates_hz, script=script)
    monitor = eupnea.Monitor(patient.channels, profile)
    recorder = Recorder(StorageSettings(dir=folder), "abc", ["bed"])
    bed_recorder = recorder.add_bed("bed", monitor)
    recorder.start()
    for until_s, on in zip((*standby_s, duration_s), (False, True, False), strict=True):
        monitor.standby(on, ends_itself=False)
        while seconds := min(until_s - patient.elapsed_s, 45):
            blocks = patient.advance(seconds)
            bed_recorder.push(blocks, monitor.push(blocks).frames)
    recorder.close()
    (path,) = (folder / "bed").iterdir()
    return path


def test_what_happens_on_standby_is_in_no_figure(tmp_path):
    script = [
        Episode(100, 25, "central_apnea"),
        Episode(330, 60, "central_apnea"),
        Episode(400, 60, "tachycardia", level=200),
        Episode(470, 40, "desaturation", level=60),
        Episode(520, 40, "sensor_lost"),
        Episode(750, 25, "central_apnea"),
    ]
    path = record(tmp_path, script, 900, (310, 610), HOME_KIT | {"ppg": 50})
    notes = [note for note in edfio.read_edf(path).annotations if "gap" not in note.text]
    assert notes == [(310, 300, "BAD_standby")]
    night = eupnea.score(path)
    summary = night.summary
    assert (summary["standby_s"], summary["duration_s"]) == (300, 900)
    assert 540 < summary["valid_s"] <= 600
    assert 580 < summary["spo2_valid_s"] <= 600
    assert summary["basis_s"] == {"airflow": summary["valid_s"]}
    assert [e.onset_s for e in night.events if e.type.is_apnea] == pytest.approx([100, 750], abs=3)
    assert summary["counts"]["desaturation"] == 2
    assert summary["spo2_min"] > 85
    assert summary["pulse_max_bpm"] < 110
    assert not [alert for alert in night.alerts if 310 < alert.elapsed_s <= 610]
    assert not [warning for warning in summary["warnings"] if "no signal" in warning]
    assert not ((night.beats["pulse_s"] > 310) & (night.beats["pulse_s"] < 610)).any()
    unknown = night.minutes["onset_s"][np.isnan(night.minutes["probability"])]
    assert unknown.tolist() == list(range(300, 660, 60))
    assert "on standby for 5" in render_report(night)


def test_a_long_standby_does_not_make_a_quiet_night_inconclusive(tmp_path):
    path = record(tmp_path, [], 7500, (3700, 7500), {"flow": 5}, "adult")
    summary = eupnea.score(path).summary
    assert (summary["severity"], summary["standby_s"]) == ("normal", 3800)


def test_an_infant_is_scored_as_recorded(tmp_path):
    night = eupnea.score(record(tmp_path, [], 120, (0, 120), profile="infant"))
    assert (night.summary["profile"], night.summary["valid_s"]) == ("infant", 0)
    assert night.summary["spo2_min"] is None
    assert "is all standby" in render_report(night)


def written(folder, run, offset_s, after_s, standby):
    """A writer that was never closed, as after a kill."""
    origin = Origin(run, "adult", offset_s)
    start = datetime(2026, 3, 1, 23) + timedelta(seconds=after_s)
    channels = [Channel("flow", 10, "a name of full length")]
    writer = BedsideWriter(folder / recording_name(start, origin), channels, origin, start)
    for on in standby:
        writer.append(1, {}, np.array([on == "S"]))
    return writer


def test_a_standby_lasts_over_a_new_file_a_kill_and_a_restart(tmp_path):
    writers = [
        written(tmp_path, "a1", 0, 0, ".S.S...SSS"),
        written(tmp_path, "a1", 10, 10, "SSSSS"),
        written(tmp_path, "b2", 0, 100, "SS......"),
        written(tmp_path, "c3", 0, 200, "SS."),
    ]
    assert open_recording(writers[1].path).standby == [(0, 5)]
    assert open_recording(tmp_path).standby == [(1, 2), (3, 4), (7, 102), (200, 202)]
    for writer in writers:
        writer.close()


def test_belts_alone_give_no_index_and_say_what_they_saw(tmp_path):
    script = [Episode(100, 30, "obstructive_apnea"), Episode(200, 30, "central_apnea")]
    night = eupnea.score(record(tmp_path, script, 300, (0, 0), {"thorax": 10, "abdomen": 10}))
    summary = night.summary
    assert (summary["valid_s"], summary["events_per_hour"]) == (0, None)
    assert "cannot show an obstructive apnea" in summary["inconclusive_because"]
    assert "the belts stood still 1 time" in render_report(night).replace("\xa0", " ")
