"""Waveforms and features on ZeroMQ and MQTT."""

import itertools
import json

import jsonschema
import pytest
import zmq

from eupnea.config.network import ZmqSettings
from eupnea.messages.envelope import Message
from eupnea.messages.schemas import schemas
from tests.daemon.outputs.test_outages import mqtt_at
from tests.gatekeeper import Gatekeeper
from tests.rig import PATIENCE_S, DaemonThread, free_port, simulator, wait_for

RELEASED_KINDS = {"alert", "event", "status", "availability"}


def is_streaming(daemon):
    return any(daemon.bed.streams._receivers.values())


def kinds_heard(listener):
    return {topic.rpartition("/")[2] for topic, _ in listener.messages}


@pytest.fixture
def streamed(rig):
    """A daemon with a streams' socket, and a subscriber there that keeps little."""
    path, address = rig.settings(simulator(speed=2)), f"tcp://127.0.0.1:{free_port()}"
    path.write_text(f'{path.read_text()}streams = "{address}"\n')
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.linger, subscriber.rcvtimeo, subscriber.rcvhwm = 0, PATIENCE_S * 1000, 1
        subscriber.connect(address)
        yield rig.keep(DaemonThread(path)), subscriber


def test_zeromq_streams_what_is_subscribed_to_and_only_on_its_own_socket(rig, streamed):
    (daemon, subscriber), released = streamed, rig.zmq()
    released.wait("status")
    assert not is_streaming(daemon)
    for kind in "waveforms", "features":
        subscriber.subscribe(f"eupnea/bed-1/{kind}")
        topic, body = subscriber.recv_multipart()
        assert topic == f"eupnea/bed-1/{kind}".encode()
        jsonschema.validate(json.loads(body), schemas()[kind])
        subscriber.unsubscribe(f"eupnea/bed-1/{kind}")
        wait_for(lambda: not is_streaming(daemon))
    assert kinds_heard(released) <= RELEASED_KINDS


def test_a_subscriber_that_falls_behind_the_streams_loses_no_alert(rig, streamed):
    daemon, subscriber = streamed
    subscriber.subscribe("eupnea/")
    subscriber.connect(rig.zmq_address)
    unheard = {b"status", b"waveforms"}
    while unheard:
        unheard.discard(subscriber.recv_multipart()[0].rpartition(b"/")[2])

    flood = Message("eupnea/bed-1/waveforms", {"padding": "x" * 20_000})
    daemon.call(lambda: [daemon.daemon._zmq.stream(flood) for _ in range(3000)])
    daemon.raise_alerts(100)

    alerts = floods = 0
    while alerts < 100:
        _, body = subscriber.recv_multipart()
        alerts, floods = alerts + (b"Made up" in body), floods + (b"padding" in body)
    assert floods < 3000


def test_streams_beyond_loopback_need_keys():
    with pytest.raises(ValueError, match="CURVE"):
        ZmqSettings(streams="tcp://*:5558")


def test_mqtt_streams_for_a_while_after_a_request(rig, monkeypatch):
    monkeypatch.setattr("eupnea.daemon.outputs.streaming.STREAM_LEASE_S", 2.0)
    broker = rig.broker("mosquitto").start()
    released, mqtt = rig.mqtt(broker), rig.mqtt(broker, topic="eupnea-stream/#")
    daemon = rig.daemon_thread(simulator(speed=2), more=mqtt_at(broker.url))
    for status in itertools.count(2):
        released.wait("status", lambda body, least=status: body["seq"] >= least)
        assert status > 2 or not mqtt.messages
        if kinds_heard(mqtt) >= {"waveforms", "features"}:
            break
        assert status < PATIENCE_S
        mqtt.client.publish("eupnea-stream/bed-1/request")

    for kind in "waveforms", "features":
        jsonschema.validate(mqtt.wait(kind), schemas()[kind])
    wait_for(lambda: not is_streaming(daemon))
    assert kinds_heard(released) <= RELEASED_KINDS


@pytest.mark.parametrize("refusal", ["stall", "close"])
def test_a_broker_that_chokes_on_the_streams_holds_no_alert_up(rig, refusal):
    broker, zeromq = rig.broker("mosquitto").start(), rig.zmq()
    mqtt, slow = (
        rig.mqtt(broker),
        rig.keep(Gatekeeper(broker, ["eupnea-stream/#"], refusal=refusal)),
    )
    daemon = rig.daemon_thread(simulator(), more=f'{mqtt_at(slow.url)}\nstreams = "always"')
    wait_for(lambda: slow.refusals)
    daemon.raise_alerts(50)
    wait_for(lambda: len(mqtt.bodies("alert", message="Made up")) == 50)
    assert mqtt.bodies("availability") == ["online"]
    zeromq.wait("alert", kind="system_fault", sensor="mqtt streams")
