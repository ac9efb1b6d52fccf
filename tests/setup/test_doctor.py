import json
import shutil
import socket
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from eupnea.config import load_settings
from eupnea.config.network import MqttSettings, WebSettings, ZmqSettings
from eupnea.daemon.outputs.zeromq import ZmqServer
from eupnea.devices import Link
from eupnea.devices.transports.serial_port import open_port
from eupnea.setup.doctor import diagnose
from eupnea.setup.quality import check_signal
from eupnea.setup.services import check_broker, check_disk, check_web, check_zeromq
from eupnea.signals import Channel
from tests.devices.contract import emulated, emulator_of
from tests.rig import breathing, simulator
from tests.setup.boards import Board, wave

NOISE = np.random.default_rng(0).normal(size=25 * 250)


def test_a_healthy_bed_passes(rig, eupnea):
    broker = rig.broker().start()
    path = rig.settings(
        simulator(channels=["flow", "ecg", "ppg", "spo2"]),
        more=f'[mqtt]\nurl = "{broker.url}"\n[storage]\ndir = "nights"',
    )
    done = eupnea("doctor", "--config", path, "--json")
    report = json.loads(done.stdout)
    assert (done.returncode, report["ok"]) == (0, True)
    checks = [finding["check"] for finding in report["findings"]]
    assert checks == ["signal"] * 4 + ["zeromq", "reach", "broker", "disk"]
    assert not (rig.folder / "nights").exists()


def test_exit_status_tells_bad_settings_from_bad_hardware(rig, eupnea):
    missing = eupnea("doctor", "-c", rig.settings({"driver": "nonin", "port": rig.folder / "no"}))
    assert missing.returncode == 1
    for words in "there is no port", "Fix: plug the device in", "no airflow sensor":
        assert words in missing.stdout
    misspelt = eupnea("doctor", "-c", rig.settings({"driver": "nonin", "prot": "x"}))
    assert (misspelt.returncode, "did you mean 'port'" in misspelt.stderr) == (2, True)


def test_each_faulty_device_gets_its_own_fix(rig):
    fast = rig.keep(Board(rig.folder / "fast", lambda n: b"%.4f\n" % wave(n))).path
    busy, silent = rig.pty("busy").path, rig.pty("silent").path
    with (
        emulated(emulator_of("berrymed")) as berrymed,
        emulated(emulator_of("healthypi")) as healthypi,
        open_port(str(busy), Link(9600)),
    ):
        cases = [
            ({"driver": "lines", "port": fast, "rate_hz": 100}, "set `rate_hz = 2"),
            ({"driver": "nonin", "port": fast}, "its own `port`"),
            ({"driver": "cms50", "port": berrymed}, '`driver = "berrymed"`'),
            ({"driver": "nonin", "port": healthypi}, '`driver = "healthypi"`'),
            ({"driver": "nonin", "port": busy}, "close that program"),
            ({"driver": "nonin", "port": silent}, "switch it on"),
        ]
        findings = diagnose(load_settings(rig.settings(*(table for table, _ in cases))), 1.5)
    problems = [finding for finding in findings if finding.level == "problem"]
    for (_, words), finding in zip(cases, problems, strict=True):
        assert words in finding.fix


@pytest.mark.parametrize(
    ("kind", "samples", "level", "words"),
    [
        ("flow", breathing(25), "ok", "15 breaths a minute"),
        ("flow", np.maximum(breathing(25), 0), "ok", "15 breaths"),
        ("flow", NOISE, "problem", "no breaths"),
        ("flow", NOISE * 0 + 512, "problem", "flat at 512"),
        ("flow", np.clip(breathing(25), -0.2, 0.2), "warning", "cut off"),
        ("flow", breathing(25).round(1), "warning", "only 9 different values"),
        ("flow", breathing(5), "warning", "too short"),
        ("ecg", NOISE, "problem", "no beats"),
        ("spo2", NOISE * np.nan, "problem", "no valid reading"),
        ("spo2", NOISE * 0 + 512, "problem", "not possible"),
        ("spo2", NOISE * 0 + 55, "ok", "55 %"),
    ],
)
def test_signal_quality(kind, samples, level, words):
    finding = check_signal(Channel(kind, 250), samples.copy(), "adult", "")
    assert (finding.level, bool(finding.fix)) == (level, level != "ok")
    assert words in finding.message


def test_a_taken_address_and_a_stopped_broker(rig):
    zmq = ZmqSettings(publish=rig.zmq_address)
    with closing(ZmqServer(zmq, 1)):
        assert "stop the daemon" in check_zeromq(zmq).fix
    finding = check_broker(MqttSettings(url=rig.broker().url.replace("//", "//me:secret@")))
    assert "start the broker" in finding.fix
    assert "secret" not in str(finding)


def test_a_taken_dashboard_port_and_a_missing_speaker(rig, eupnea):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        more = f'[web]\nlisten = "{address}"\n[speaker]\ndevice = "no such horn"'
        done = eupnea("doctor", "--config", rig.settings(simulator(), more=more), "--json")
    problems = [f["check"] for f in json.loads(done.stdout)["findings"] if f["level"] == "problem"]
    assert (done.returncode, problems) == (1, ["web", "speaker"])
    assert check_web(WebSettings(listen=address)).level == "ok"


def test_a_broker_that_wants_a_login(rig):
    broker = rig.broker("mosquitto", extra_settings="allow_anonymous false\n").start()
    assert "login" in check_broker(MqttSettings(url=broker.url)).fix


def test_a_disk_that_is_unusable_or_filling(tmp_path, monkeypatch):
    channels = [Channel("flow", 250)]  # 40 MB a night
    (tmp_path / "file").touch()
    assert "cannot write" in check_disk(tmp_path / "file" / "nights", channels).message
    for free, level in (3e7, "problem"), (2e8, "warning"), (1e9, "ok"):
        monkeypatch.setattr(shutil, "disk_usage", lambda _, n=free: SimpleNamespace(free=n))
        assert check_disk(tmp_path, channels).level == level
