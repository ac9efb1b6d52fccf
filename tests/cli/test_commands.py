import csv
import json
import signal
import socket
import subprocess
import sys

import edfio
import pytest

from tests.rig import breathing, eupnea, simulator, wait_for


@pytest.fixture
def night(tmp_path):
    path = tmp_path / "night.edf"
    edfio.Edf([edfio.EdfSignal(breathing(180, [(60, 25)], 25), 25, label="Flow")]).write(path)
    return path


def assert_refused(result, *words):
    assert result.returncode == 2
    assert len(result.stderr.strip().splitlines()) == 1
    for word in words:
        assert word in result.stderr


def test_help_loads_nothing_heavy():
    code = "import sys, eupnea.cli; print({'numpy', 'pydantic', 'asyncio'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_score_writes_its_files_and_prints_json_alone(night, tmp_path):
    out = tmp_path / "out"
    result = eupnea("score", night, "--out", out, "--json", "--no-report")
    assert result.returncode == 0
    assert json.loads(result.stdout) == json.loads((out / "summary.json").read_text())
    (event,) = csv.DictReader((out / "events.csv").read_text().splitlines())
    assert (event["type"], float(event["onset_s"])) == ("apnea", pytest.approx(60, abs=2))
    assert json.loads((out / "alerts.jsonl").read_text().splitlines()[0])["state"] == "raised"


def test_score_keeps_several_inputs_apart_and_goes_on_after_a_bad_one(night, tmp_path):
    out = tmp_path / "out"
    namesake = night.with_suffix(".rec")
    namesake.write_bytes(night.read_bytes())
    result = eupnea("score", tmp_path / "absent.edf", night, namesake, "--out", out, "--no-report")
    assert result.returncode == 2
    assert "absent.edf" in result.stderr
    assert {path.parent.name for path in out.glob("*/summary.json")} == {"night", "night-2"}


def test_score_names_the_cause_of_a_refusal(tmp_path):
    (tmp_path / "noise.edf").write_bytes(b"\xff" * 999)
    eeg = edfio.EdfSignal(breathing(10), 250, label="EEG Cz")
    edfio.Edf([eeg]).write(tmp_path / "eeg.edf")
    for name, cause in ("absent", "No such file"), ("noise", "noise.edf"), ("eeg", "EEG Cz"):
        assert_refused(eupnea("score", tmp_path / f"{name}.edf", "--out", tmp_path / "o"), cause)


@pytest.mark.parametrize(
    ("device", "words"),
    [
        ({"driver": "lines", "port": "x", "bauds": 9600}, ["'bauds'", "'baud'"]),
        ({"driver": "line"}, ["'line'", "'lines'"]),
        ({"driver": "replay", "path": "absent.edf"}, ["absent.edf"]),
    ],
)
def test_run_names_the_cause_of_a_refusal(rig, device, words):
    assert_refused(eupnea("run", "--config", rig.settings(device)), *words)


def test_run_refuses_a_port_in_use(rig):
    with socket.create_server(("127.0.0.1", int(rig.zmq_address.rpartition(":")[2]))):
        result = eupnea("run", "--config", rig.settings(simulator()))
    assert_refused(result, rig.zmq_address, "in use")


def test_watch_prints_alerts_and_warns_when_the_daemon_is_gone(rig):
    broker = rig.broker().start()
    watchers = [rig.start("watch", address) for address in (rig.zmq_address, broker.url)]
    wait_for(lambda: all("no status yet" in watcher.log for watcher in watchers))
    daemon = rig.daemon(simulator((60, 15)), more=f'[mqtt]\nurl = "{broker.url}"')
    wait_for(lambda: all("apnea cleared" in watcher.log for watcher in watchers))
    daemon.close()
    for watcher in watchers:
        wait_for(lambda watcher=watcher: "status messages have stopped" in watcher.log)
        assert watcher.log.count("bed-1  apnea raised (low)") == 1
        assert watcher.stop(signal.SIGINT) == 0


def test_demo_finds_the_simulated_apneas(tmp_path):
    result = eupnea("demo", "--out", tmp_path)
    assert result.returncode == 0
    assert result.stdout.count("apnea raised") == result.stdout.count("apnea cleared") == 4
    assert "MISSED" not in result.stdout
    assert "FALSE" not in result.stdout
    (recording,) = tmp_path.glob("*.edf")
    assert str(recording) in result.stdout
    assert "found 4 apneas" in (tmp_path / "report.html").read_text(encoding="utf-8")
