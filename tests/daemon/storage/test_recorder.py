import os
import resource
import shutil
import signal
import threading
import time
from datetime import datetime

import edfio
import mne
import numpy as np
import pytest

import eupnea
from eupnea.config.settings import StorageSettings
from eupnea.daemon.storage import recorder, recorder_files
from eupnea.daemon.storage.recorder import Recorder
from eupnea.daemon.storage.recorder_files import is_time_for_new_file
from eupnea.daemon.storage.retention import prune, recording_name
from eupnea.messages.commands import Standby
from eupnea.recordings import open_recording
from eupnea.recordings.bedside.writer import BedsideWriter
from eupnea.recordings.recording import Origin
from eupnea.signals import Block, Channel
from tests import rig as parts
from tests.rig import simulator, wait_for


class Bedside:
    """A monitor and its recorder, fed each second's number as that second's samples."""

    def __init__(self, folder, rates_hz=None, run="abc", **storage):
        self.folder = folder / "nights" / "bed"
        self.monitor = eupnea.Monitor(rates_hz or {"thorax": 10})
        self.recorder = Recorder(StorageSettings(dir=folder / "nights", **storage), run, ["bed"])
        self.bed_recorder = self.recorder.add_bed("bed", self.monitor)
        self.faults = []
        self.recorder.start()

    def feed(self, seconds=1):
        for _ in range(seconds):
            now_s = float(self.monitor.elapsed_s)
            blocks = [Block(c.name, np.full(c.rate_hz, now_s)) for c in self.monitor.channels]
            alerts = self.monitor.push(blocks).alerts
            self.faults += [(a.state, a.priority) for a in alerts if a.sensor == "recorder"]
            self.bed_recorder.push(blocks)
        return self.faults

    def finish(self):
        self.recorder.close()
        recordings = map(open_recording, self.folder.iterdir())
        return sorted(recordings, key=lambda recording: recording.origin.offset_s)


def recordings_of(rig):
    return sorted((rig.folder / "nights" / "bed-1").glob("*.edf"))


def test_scoring_the_file_gives_the_events_seen_live(rig):
    heard = rig.zmq()
    channels = ["flow", "ecg", "ppg", "spo2", "pulse"]
    patient = simulator((40, 25), (110, 7), (150, 40), channels=channels, duration_s=260, speed=100)
    spare = patient | {"channels": ["flow"], "name": "spare"}
    daemon = rig.daemon(patient, spare, bed='profile = "child"\nhypopnea_rule = 4')
    heard.wait("status", lambda status: status["elapsed_s"] >= 255)
    assert daemon.stop() == 0
    (path,) = recordings_of(rig)
    night = eupnea.score(path)
    live = sorted(heard.bodies("event"), key=lambda event: event["onset_s"])
    assert sum("apnea" in event["type"] for event in live) >= 2
    scored = [event for event in night.events if not event.type.is_minor]
    assert [event.type for event in scored] == [event["type"] for event in live]
    for again, event in zip(scored, live, strict=True):
        assert again.onset_s == pytest.approx(event["onset_s"], abs=1)
        assert again.duration_s == pytest.approx(event["duration_s"], abs=1)
    assert (night.summary["profile"], night.summary["hypopnea_rule"]) == ("child", 4)
    overruled = eupnea.score(path, profile="adult", hypopnea_rule=3).summary
    assert (overruled["profile"], overruled["hypopnea_rule"]) == ("adult", 3)
    assert night.recording.origin.run == live[0]["run"]
    assert [track.label for track in night.recording.tracks] == [*channels, "flow-2"]
    assert [p.stat().st_mode & 0o777 for p in (path, *path.parents[:2])] == [0o600, 0o700, 0o700]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_kill_loses_no_more_than_the_last_second(rig):
    heard = rig.zmq()
    daemon = rig.daemon(simulator(speed=1))
    status = heard.wait("status", lambda status: status["elapsed_s"] >= 2)
    daemon.stop(signal.SIGKILL)
    (path,) = recordings_of(rig)
    assert edfio.read_edf(path).duration >= status["elapsed_s"] - 1
    assert mne.io.read_raw_edf(path, verbose="error").get_data("flow").std() > 0


def test_a_full_disk_is_a_fault_and_a_gap_and_recording_resumes(rig):
    heard = rig.zmq()
    daemon = rig.daemon(simulator((60, 20), channels=["flow", "ecg", "ppg"]))
    wait_for(lambda: recordings_of(rig))
    limits = resource.prlimit(daemon.popen.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(daemon.popen.pid, resource.RLIMIT_FSIZE, (100_001, limits[1]))
    raised = heard.wait("alert", kind="system_fault", sensor="recorder", state="raised")
    assert raised["priority"] == "low"
    heard.wait("alert", kind="apnea", state="cleared")
    (path,) = recordings_of(rig)
    full_s = edfio.read_edf(path).duration
    resource.prlimit(daemon.popen.pid, resource.RLIMIT_FSIZE, limits)
    cleared = heard.wait("alert", id=raised["id"], state="cleared")
    assert daemon.stop() == 0
    recording = open_recording(path)
    assert (recordings_of(rig), recording.warnings) == ([path], [])
    assert recording.duration_s >= cleared["elapsed_s"]
    flow = recording.tracks[0]
    missing_s = np.flatnonzero(np.isnan(flow.read())) / flow.rate_hz
    assert missing_s[0] == pytest.approx(full_s, abs=10)
    assert 78 < missing_s[-1] < cleared["elapsed_s"]


def test_a_stalled_disk_holds_nothing_up_and_the_queue_is_bounded(tmp_path, monkeypatch):
    answers, waiting, pwrite = threading.Event(), threading.Event(), os.pwrite

    def stalled(*arguments):
        waiting.set()
        answers.wait()
        return pwrite(*arguments)

    monkeypatch.setattr(os, "pwrite", stalled)
    monkeypatch.setattr(recorder, "QUEUED_BYTES", 10 * (80 + recorder.ARRAY_BYTES))
    bed = Bedside(tmp_path)
    bed.feed()
    wait_for(waiting.is_set)
    assert bed.feed(49) == [("raised", "low")]
    answers.set()
    wait_for(lambda: len(bed.feed()) == 2)
    (recording,) = bed.finish()
    values = recording.tracks[0].read()[::10]
    assert values[:11].tolist() == list(range(11))
    assert np.isnan(values[11:50]).all()
    assert values[-1] == len(values) - 1 == bed.monitor.elapsed_s - 1


def test_a_deleted_folder_is_a_fault_and_then_a_new_file(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder_files, "SYNC_EVERY_S", 0)
    bed = Bedside(tmp_path)
    bed.feed()
    wait_for(lambda: list(bed.folder.glob("*.edf")))
    bed.folder.rename(tmp_path / "gone")
    bed.folder.touch()
    wait_for(bed.feed)
    bed.folder.unlink()
    wait_for(lambda: len(bed.feed()) == 2)
    (recording,) = bed.finish()
    assert recording.tracks[0].read()[0] == recording.origin.offset_s > 0


def test_files_of_one_run_follow_on_without_a_hole(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder_files, "LONGEST_FILE_S", 3)
    bed = Bedside(tmp_path)
    wait_for(lambda: bed.feed() or len(list(bed.folder.glob("*.edf"))) >= 3)
    recordings = bed.finish()
    values = np.concatenate([recording.tracks[0].read()[::10] for recording in recordings])
    assert len(recordings) >= 3
    assert values.tolist() == list(range(bed.monitor.elapsed_s))


def test_a_new_file_begins_once_at_noon_and_never_in_the_night():
    assert is_time_for_new_file(datetime(2026, 3, 2, 12, 0), 14 * 3600, 14 * 3600)
    assert not is_time_for_new_file(datetime(2026, 3, 2, 12, 59), 3540, 3540)
    assert not is_time_for_new_file(datetime(2026, 3, 2, 0, 0), 12 * 3600, 12 * 3600)


@pytest.mark.parametrize(("asked", "labels"), [(False, ["thorax"]), (True, ["thorax", "sound"])])
def test_sound_is_recorded_only_on_request(tmp_path, asked, labels):
    bed = Bedside(tmp_path, {"thorax": 10, "sound": 4000}, record_sound=asked)
    bed.feed(2)
    assert [track.label for track in bed.finish()[0].tracks] == labels


def test_recording_can_be_switched_off(tmp_path):
    bed = Bedside(tmp_path, record=False)
    bed.recorder.close()
    assert (bed.bed_recorder, list(tmp_path.iterdir())) == (None, [])


def stored(folder, run, age_days):
    """A writer that still holds its file. Every name has the same clock time."""
    origin, start = Origin(run, "adult", 0), datetime(2026, 10, 25, 2, 30)
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / recording_name(start, origin)
    writer = BedsideWriter(path, [Channel("flow", 10)], origin, start)
    writer.skip_to(1)
    os.utime(path, (0, time.time() - age_days * 86_400))
    return writer


def test_limits_delete_only_our_finished_recordings_oldest_first(tmp_path):
    running, *finished = (stored(tmp_path, f"a{n}", days) for n, days in enumerate((20, 3, 9, 5)))
    for writer in finished:
        writer.close()
    renamed = shutil.copy2(running.path, tmp_path / "keep me.edf")
    foreign = tmp_path / "2020-01-01_000000_ff_0.edf"
    foreign.write_bytes(running.path.read_bytes().replace(b"eupnea/1", b"another1"))
    os.utime(foreign, (0, 0))

    def left_after(keep_days, max_gb):
        prune([tmp_path], keep_days, max_gb)
        return [writer.path.exists() for writer in finished]

    assert left_after(None, None) == [True, True, True]
    assert left_after(7, None) == [True, False, True]
    assert left_after(None, 3.5 * foreign.stat().st_size / 1e9) == [True, False, False]
    assert left_after(1, 1e-9) == [False, False, False]
    assert set(tmp_path.iterdir()) == {running.path, renamed, foreign}
    running.close()


def test_the_recorder_applies_the_limits_and_clears_drafts(tmp_path):
    old = stored(tmp_path / "nights" / "bed", "a0", 9)
    old.close()
    old.path.with_suffix(".edf.part").touch()
    Bedside(tmp_path).recorder.close()
    assert list(old.path.parent.iterdir()) == [old.path]
    assert Bedside(tmp_path, keep_days=7).finish() == []


def test_the_demo_refuses_a_folder_that_it_cannot_write_before_it_runs(tmp_path):
    (tmp_path / "file").touch()
    result = parts.eupnea("demo", "--out", tmp_path / "file")
    assert result.returncode == 2
    assert "cannot write" in result.stderr
    assert "Subscribed" not in result.stdout


def test_a_standby_is_recorded_through_a_kill_and_a_restart(rig):
    heard = rig.zmq()
    daemon = rig.daemon(simulator(speed=5))
    heard.wait("status", lambda status: status["elapsed_s"] >= 3)
    began = rig.ask(Standby())["status"]
    heard.wait("status", lambda status: status["elapsed_s"] >= began["elapsed_s"] + 8)
    daemon.stop(signal.SIGKILL)
    daemon = rig.daemon(simulator(speed=5))
    heard.wait("status", lambda s: s["run"] != began["run"] and s["elapsed_s"] >= 3)
    ended = rig.ask(Standby(on=False))["status"]
    assert daemon.stop() == 0
    first, second = map(open_recording, recordings_of(rig))
    assert first.standby == [pytest.approx((began["elapsed_s"], first.duration_s), abs=2)]
    assert second.standby == [(0, ended["elapsed_s"])]
