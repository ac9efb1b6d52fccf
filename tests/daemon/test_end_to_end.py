"""The daemon as a process, between real ports, brokers and subscribers."""

import signal
from datetime import datetime

import edfio
import numpy as np
import pytest

import eupnea
from tests.rig import as_lines, breathing, device_toml, simulator, wait_for
from tests.support import data_path

APNEA = {"kind": "apnea", "state": "raised"}


def write_flow(path, flow, rate_hz):
    edfio.Edf([edfio.EdfSignal(flow, rate_hz, label="Flow")]).write(path)
    return edfio.read_edf(path).signals[0].data


def real_flow():
    """Ten minutes of a CPAP night, around an apnea."""
    for events in sorted(data_path("cpap-flow").glob("*.events.csv")):
        rows = [line.split(",") for line in events.read_text().splitlines()[1:]]
        for onset_s in (int(float(row[0])) for row in rows if row[2].endswith("apnea")):
            edf = edfio.read_edf(str(events).replace(".events.csv", ".edf"))
            if 300 < onset_s < edf.duration - 300:
                return edf.get_signal("Flow.40ms").get_data_slice(onset_s - 300, onset_s + 300), 25
    raise AssertionError("no apnea in the data")


def made_up_flow():
    return breathing(200, [(60, 34), (130, 7), (160, 14)]), 250


def essence(alert, start_s=0):
    times_s = (round(alert[key] - start_s, 1) for key in ("onset_s", "elapsed_s"))
    return (alert["state"], alert["priority"], alert["probability"], *times_s)


@pytest.mark.parametrize(("kind", "source"), [("amqtt", made_up_flow), ("mosquitto", real_flow)])
def test_a_recording_sent_through_a_port_gives_the_alerts_of_its_file(rig, kind, source):
    flow, rate_hz = source()
    flow = write_flow(rig.folder / "night.edf", flow, rate_hz)
    messages = eupnea.score(rig.folder / "night.edf").alert_messages()
    scored = [m.body for m in messages if m.body["kind"] == "apnea"]
    broker, pty = rig.broker(kind).start(), rig.pty()
    zeromq, mqtt = rig.zmq(), rig.mqtt(broker)
    lines = {"driver": "lines", "port": pty.path, "rate_hz": rate_hz}
    rig.daemon(lines, more=f'[mqtt]\nurl = "{broker.url}"')
    zeromq.wait("status", lambda status: status["elapsed_s"] >= 1)

    pty.write(as_lines(flow))

    lost = zeromq.wait("alert", lambda alert: alert["onset_s"] > 100, kind="sensor_lost")
    mqtt.wait("alert", id=lost["id"])
    start_s = lost["onset_s"] - len(flow) / rate_hz
    live = zeromq.bodies("alert", kind="apnea")
    assert live
    assert [essence(alert, start_s) for alert in live] == [essence(alert) for alert in scored]
    assert mqtt.bodies("alert", kind="apnea") == live
    assert mqtt.bodies("event") == zeromq.bodies("event") != []


def test_messages_follow_the_contract_on_both_transports(rig):
    broker = rig.broker().start()
    zeromq, mqtt = rig.zmq(), rig.mqtt(broker)
    daemon = rig.daemon(simulator((60, 35)), more=f'[mqtt]\nurl = "{broker.url}"')
    cleared = mqtt.wait("eupnea/bed-1/alert", kind="apnea", state="cleared")
    mqtt.wait("status", lambda status: status["elapsed_s"] > cleared["elapsed_s"])
    latecomer = rig.mqtt(broker)
    assert latecomer.wait("status")["alarms"] == []
    assert latecomer.wait("availability") == "online"

    assert daemon.stop() == 0

    wait_for(lambda: mqtt.bodies("availability") == ["online", "offline"])
    assert not latecomer.bodies("alert")
    assert {m.topic.split("/")[2] for m in latecomer.raw if m.retain} == {"status", "availability"}
    assert {m.qos for m in mqtt.raw if m.topic.endswith(("alert", "event"))} == {1}
    alerts = zeromq.bodies("alert")
    assert [(a["state"], a["priority"]) for a in alerts] == [
        ("raised", "low"),
        ("escalated", "medium"),
        ("escalated", "high"),
        ("cleared", "high"),
    ]
    assert len({alert["id"] for alert in alerts}) == 1
    assert alerts[0]["evidence"]["source"].startswith("model")
    for topic in "alert", "event", "status":
        bodies = zeromq.bodies(f"eupnea/bed-1/{topic}")
        assert [body["seq"] for body in bodies] == list(range(1, len(bodies) + 1)) != []
        for body in bodies:
            assert (body["schema"], body["bed"], body["run"]) == (1, "bed-1", cleared["run"])
            assert datetime.fromisoformat(body["time"]).utcoffset().total_seconds() == 0
    assert "Traceback" not in daemon.log


def test_beds_are_watched_apart(rig):
    zeromq = rig.zmq()
    write_flow(rig.folder / "night.edf", breathing(90, [(40, 15)], 25), 25)
    replay = {"driver": "replay", "path": "night.edf", "speed": 100}
    rig.daemon(simulator(), more=f'[[beds]]\nname = "bed-2"\n{device_toml(replay)}')

    assert zeromq.wait("bed-2/alert", **APNEA)["onset_s"] == pytest.approx(40, abs=2)
    assert zeromq.wait("bed-2/alert", kind="sensor_lost")["onset_s"] == 90
    status = zeromq.wait("bed-2/status", lambda status: status["elapsed_s"] > 90)
    assert status["sensors"][0]["detail"] == "the signal has ended"
    assert not zeromq.bodies("bed-1/alert")


def test_a_device_that_was_never_heard_is_an_alarm_that_a_latecomer_sees(rig):
    first = rig.zmq()
    daemon = rig.daemon(
        {"driver": "lines", "port": rig.folder / "absent"}, simulator(channels=["spo2"], speed=1)
    )
    alert = first.wait("alert", kind="sensor_lost")

    status = rig.zmq().wait("status")

    assert alert["priority"] == "medium"
    assert status["alarms"] == [alert]
    assert [(s["name"], s["state"]) for s in status["sensors"]] == [
        ("flow", "lost"),
        ("oximeter", "ok"),
    ]
    assert "no such port" in status["sensors"][0]["detail"]
    assert np.isclose(status["vitals"]["spo2"], 96, atol=4)
    assert daemon.log.count("no such port") == 1


def test_alerts_wait_for_the_broker_and_a_killed_daemon_shows_as_offline(rig):
    broker, zeromq = rig.broker("mosquitto"), rig.zmq()
    daemon = rig.daemon(simulator((40, 15)), more=f'[mqtt]\nurl = "{broker.url}"')
    zeromq.wait("alert", kind="apnea", state="cleared")
    daemon.popen.send_signal(signal.SIGSTOP)  # so that the subscriber is there first
    mqtt = rig.mqtt(broker.start())
    daemon.popen.send_signal(signal.SIGCONT)

    mqtt.wait("alert", kind="apnea", state="cleared")
    assert mqtt.bodies("alert") == zeromq.bodies("alert")
    daemon.stop(signal.SIGKILL)
    wait_for(lambda: mqtt.bodies("availability") == ["online", "offline"])
