"""What an earlier release stored opens whole, and what a later one stores is refused."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import eupnea
from eupnea.config import load_settings
from eupnea.devices import make_devices
from eupnea.errors import EupneaError
from eupnea.messages.commands import Missed
from eupnea.models import load_model
from eupnea.recordings import choose_channels, open_recording
from tests.breathing import breathing, raised, watch
from tests.exams.resting import intervals_ms, quiet_flow, summary_of, write_intervals, write_wave
from tests.exams.spirometry.blows import RATE_HZ, session
from tests.rig import wait_for

FIRST = Path(__file__).parent / "1"
ANSWERS = json.loads((FIRST / "answers.json").read_text())


def rows_for(model):
    count = len(model.inputs)
    return (0.8 * np.sin(np.arange(4 * count).reshape(4, count)) ** 2).astype(np.float32)


def test_settings_keep_their_meaning():
    settings = load_settings(FIRST / "eupnea.toml")
    first = settings.beds[0]
    assert (first.profile, first.hypopnea_rule, first.model) == ("child", 4, FIRST / "apnea.onnx")
    assert (first.alarms.apnea_high_s, first.alarms.low_spo2) == (25, 92)
    assert (settings.storage.dir, settings.storage.keep_days) == (FIRST / "kept", 30)
    assert (settings.mqtt.broker, settings.web.port) == ("127.0.0.1:1884", 8760)
    devices = [make_devices(bed) for bed in settings.beds]
    assert list(map(len, devices)) == [3, 6, 2]
    assert [(channel.kind, channel.rate_hz) for channel in devices[0][0].channels] == [
        ("flow", 100)
    ]


def test_newer_settings_are_refused_as_such_and_not_for_their_keys(tmp_path):
    (tmp_path / "later.toml").write_text("version = 2\n[[wards]]\n")
    with pytest.raises(EupneaError, match=r"settings format 2, .* upgrade eupnea$"):
        load_settings(tmp_path / "later.toml")


def test_a_recording_gives_back_every_sample_and_its_apnea():
    time_s = np.arange(150 * 25) / 25
    flow = np.round(0.4 * np.sin(2 * np.pi * time_s / 4) * ((time_s < 40) | (time_s >= 56)), 3)
    spo2 = np.where((time_s >= 60) & (time_s < 75), 91, 97)
    tracks = choose_channels(open_recording(FIRST / "night.edf")).values()
    for track, sent in zip(tracks, (flow, spo2), strict=True):
        samples = track.read()
        assert np.isnan(samples[:25]).all()  # the second before the device spoke
        assert np.array_equal(samples[25 : 25 + len(sent)], sent)
        assert np.isnan(samples[25 + len(sent) :]).all()
    (apnea,) = (
        event for event in eupnea.score(FIRST / "night.edf").events if "apnea" in event.type
    )
    assert apnea.onset_s == pytest.approx(41, abs=1.5)


def test_a_newer_recording_is_refused(tmp_path):
    later = (FIRST / "night.edf").read_bytes().replace(b"eupnea/1", b"eupnea/2", 1)
    (tmp_path / "later.edf").write_bytes(later)
    with pytest.raises(EupneaError, match=r"recording format 2, .* upgrade eupnea"):
        eupnea.score(tmp_path / "later.edf")


def test_a_journal_gives_up_its_outbox_its_history_and_its_open_alarm(rig):
    rig.journal_path.parent.mkdir()
    shutil.copy(FIRST / "journal.sqlite", rig.journal_path)
    alerts, events = rig.journalled(), rig.journalled("event")
    assert (len(alerts), len(events)) == (3, 2)
    broker = rig.broker("mosquitto").start()
    mqtt = rig.mqtt(broker)

    absent = {"driver": "lines", "port": rig.folder / "absent"}
    rig.daemon_thread(absent, more=f'[mqtt]\nurl = "{broker.url}"')

    wait_for(lambda: len(mqtt.bodies("alert")) > 3)
    assert (mqtt.bodies("alert")[:3], mqtt.bodies("event")) == (alerts, events)
    assert mqtt.bodies("alert")[3]["id"] == alerts[-1]["id"]
    assert rig.ask(Missed())["messages"][:3] == alerts


def test_a_journal_in_format_2_gives_up_what_its_cursor_holds_and_its_open_alarm(rig):
    rig.journal_path.parent.mkdir()
    shutil.copy(FIRST.with_name("2") / "journal.sqlite", rig.journal_path)
    alerts = rig.journalled()
    assert [alert["kind"] for alert in alerts] == ["apnea", "apnea", "sensor_lost"]
    broker = rig.broker("mosquitto").start()
    mqtt = rig.mqtt(broker)

    absent = {"driver": "lines", "port": rig.folder / "absent"}
    daemon = rig.daemon_thread(absent, more=f'[mqtt]\nurl = "{broker.url}"')

    resumed = mqtt.wait("alert", run=daemon.run)
    assert mqtt.bodies("alert")[:3] == [*alerts[1:], resumed]  # the broker had had the first
    assert resumed["id"] == alerts[-1]["id"]
    assert rig.ask(Missed())["messages"][:3] == alerts


@pytest.mark.parametrize("recipe", ANSWERS)
def test_a_model_gives_the_same_answers(recipe):
    model = load_model(FIRST / f"{recipe}.onnx")
    assert model.run(rows_for(model)) == pytest.approx(np.array(ANSWERS[recipe]), abs=1e-4)


@pytest.mark.parametrize("recipe", ["apnea", "thesis-2", "oximetry", "rhythm", "oximetry-rhythm"])
def test_the_monitor_still_has_a_models_inputs(recipe):
    rates_hz = {"flow": 25, "ecg": 250, "ppg": 100, "spo2": 1}
    monitor = eupnea.Monitor(rates_hz, model=FIRST / f"{recipe}.onnx")
    assert recipe in [model.name for model in monitor.models.values()]


@pytest.mark.parametrize("name", ["waveform", "frames"])
def test_a_model_in_format_2_still_finds_its_apnea(name):
    update = watch(breathing(pauses=[(90, 25, 0)]), model=FIRST.with_name("2") / f"{name}.onnx")
    (alert,) = raised(update)
    assert alert.evidence["source"] == f"model:{name}"
    assert alert.elapsed_s == pytest.approx(98, abs=3)


def test_the_exams_still_use_their_models(tmp_path):
    def exam(name, path):
        options = "--out", tmp_path / name, "--model", FIRST / f"{name}.onnx", "--no-report"
        return summary_of("exam", name, path, *options)

    flow = write_wave(tmp_path / "quiet.csv", "flow (L/s)", quiet_flow(125, 16, 0.05, 9), 16)
    beats = write_intervals(
        tmp_path / "rr.csv", intervals_ms(300, 1000, [(0.1, 60), (0.25, 60)], 20)
    )
    blows = write_wave(tmp_path / "blows.csv", "flow (L/s)", session(4.0), RATE_HZ)
    assert exam("airflow", flow)["model"]["group"] == "control"
    assert exam("hrv", beats)["map"]["group"] == "high"
    assert exam("spirometry", blows)["model"]["name"] == "spirometry"
