"""Brokers that stop, hang and come back."""

import signal
import socket
import sqlite3
import threading

import pytest

from eupnea.daemon.outputs.mqtt import MqttSink
from eupnea.daemon.outputs.outbox import KEPT_IN_MEMORY
from eupnea.daemon.storage.journal import Journal
from tests.rig import simulator, wait_for


def mqtt_at(url):
    return f'[mqtt]\nurl = "{url}"'


@pytest.fixture
def may_connect(monkeypatch):
    """Cleared, it keeps the daemon from the broker, so that a subscriber can be there first."""
    connect, allowed = MqttSink.connect, threading.Event()

    def connect_if_allowed(sink):
        if not allowed.is_set():
            raise ConnectionRefusedError
        return connect(sink)

    monkeypatch.setattr(MqttSink, "connect", connect_if_allowed)
    return allowed


@pytest.mark.parametrize("disk", ["sound", "full"])
def test_a_backlog_arrives_in_order_after_a_restart(rig, may_connect, monkeypatch, disk):
    def refuse(*_, **__):
        raise sqlite3.OperationalError("database or disk is full")

    broker = rig.broker("mosquitto").start()
    zeromq, mqtt = rig.zmq(), rig.mqtt(broker)
    first = rig.daemon_thread(simulator(), more=mqtt_at(broker.url))
    first.raise_alerts(100)
    first.stop()
    if disk == "full":
        monkeypatch.setattr(Journal, "write", refuse)
        monkeypatch.setattr(Journal, "mark_delivered", refuse)
    second = rig.daemon_thread(simulator(), more=mqtt_at(broker.url))
    second.raise_alerts(KEPT_IN_MEMORY + 100)
    zeromq.wait("alert", run=second.run, seq=KEPT_IN_MEMORY + 100)

    may_connect.set()
    mqtt.wait("alert", seq=50)
    second.raise_alerts(20)

    zeromq.wait("alert", run=second.run, seq=KEPT_IN_MEMORY + 120)
    published = zeromq.bodies("alert")
    wait_for(lambda: len(mqtt.bodies("alert")) >= len(published))
    assert mqtt.bodies("alert")[: len(published)] == published


def test_a_broker_that_restarts_gets_the_state_again_and_no_old_alert(rig, monkeypatch):
    monkeypatch.setattr(MqttSink, "grace_s", 0.0)
    broker, zeromq = rig.broker("mosquitto").start(), rig.zmq()
    before = rig.mqtt(broker)
    rig.daemon_thread(simulator((30, 15), speed=100), more=mqtt_at(broker.url))
    before.wait("event")
    before.wait("status", lambda status: status["elapsed_s"] > 60)

    broker.close()
    outage = zeromq.wait("alert", kind="system_fault", sensor="mqtt")
    after = rig.mqtt(broker.start())

    assert after.wait("availability") == "online"
    after.wait("alert", id=outage["id"], state="cleared")
    after.wait("status", alarms=[])
    assert not after.bodies("alert", kind="apnea")


def test_a_broker_that_hangs_is_noticed_and_no_alert_is_lost(rig, monkeypatch):
    monkeypatch.setattr("eupnea.client.broker.KEEP_ALIVE_S", 1)
    monkeypatch.setattr(MqttSink, "grace_s", 0.0)
    broker, zeromq = rig.broker("mosquitto").start(), rig.zmq()
    mqtt = rig.mqtt(broker)
    rig.daemon_thread(simulator(), more=mqtt_at(broker.url))
    mqtt.wait("status")

    broker.send_signal(signal.SIGSTOP)
    outage = zeromq.wait("alert", kind="system_fault", sensor="mqtt")
    broker.send_signal(signal.SIGCONT)

    assert mqtt.wait("alert", id=outage["id"]) == outage
    mqtt.wait("alert", id=outage["id"], state="cleared")
    assert mqtt.bodies("availability")[-1] == "online"


def test_an_alert_on_its_way_when_the_broker_dies_is_sent_again(rig, may_connect):
    broker, zeromq = rig.broker("mosquitto").start(), rig.zmq()
    before = rig.mqtt(broker)
    may_connect.set()
    daemon = rig.daemon_thread(simulator(speed=1), more=mqtt_at(broker.url))
    before.wait("status", seq=2)

    may_connect.clear()
    broker.send_signal(signal.SIGSTOP)
    daemon.raise_alerts(1)
    alert = zeromq.wait("alert")
    zeromq.wait("status", lambda status: status["time"] > alert["time"])
    broker.send_signal(signal.SIGKILL)
    broker.close()
    after = rig.mqtt(broker.start())
    may_connect.set()

    assert after.wait("alert") == alert


def test_a_broker_that_accepts_and_says_nothing_is_tried_afresh(rig, monkeypatch):
    monkeypatch.setattr("eupnea.client.broker.KEEP_ALIVE_S", 1)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        mute.settimeout(30)
        rig.daemon_thread(simulator(), more=mqtt_at(f"mqtt://127.0.0.1:{mute.getsockname()[1]}"))
        with mute.accept()[0] as first, mute.accept()[0] as second:
            assert b"MQTT" in second.recv(1000)
            first.settimeout(30)
            while first.recv(1000):  # times out unless the daemon closes what it gave up on
                pass


def test_a_daemon_that_dies_of_an_error_shows_as_offline(rig, monkeypatch):
    broker = rig.broker("mosquitto").start()
    mqtt = rig.mqtt(broker)
    daemon = rig.daemon_thread(simulator(), more=mqtt_at(broker.url))
    mqtt.wait("status")

    monkeypatch.setattr(daemon.bed, "tick", lambda *_: 1 / 0)

    assert daemon.ended.exception(30)
    wait_for(lambda: mqtt.bodies("availability") == ["online", "offline"], 10)
