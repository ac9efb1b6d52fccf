"""Brokers whose rules forbid topics, and two daemons that use the same ones."""

import signal
import time

import pytest

from eupnea.client.broker import Backoff
from tests.daemon.outputs.test_outages import mqtt_at
from tests.gatekeeper import Gatekeeper
from tests.rig import Rig, simulator, wait_for

BED = "eupnea/bed-1/"
ALL_BUT_ALERTS = [BED + "status", BED + "event", BED + "availability", "homeassistant/#"]


@pytest.fixture
def soon_again(monkeypatch):
    for name in "LONGEST_WAIT_S", "LONGEST_URGENT_WAIT_S":
        monkeypatch.setattr(f"eupnea.daemon.outputs.mqtt_session.{name}", 0.5)


def faults(status):
    return [alarm["message"] for alarm in status["alarms"] if alarm["sensor"] == "mqtt"]


def wait_for_fault(listener, words):
    return listener.wait("status", lambda status: words in "".join(faults(status)))


def wait_for_no_fault(listener):
    wait_for(lambda: not faults(listener.bodies("status")[-1]))


def mosquitto_allowing(rig, *written):
    """The broker, and a function that changes which topics it lets clients write."""
    rules = rig.folder / "rules"

    def allow(*topics):
        rules.write_text("topic read #\n" + "".join(f"topic write {t}\n" for t in topics))

    def change(*topics):
        allow(*topics)
        broker.send_signal(signal.SIGHUP)

    allow(*written)
    broker = rig.broker("mosquitto", extra_settings=f"allow_anonymous true\nacl_file {rules}\n")
    return broker.start(), change


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ({"publish": ["homeassistant/#"]}, "discovery"),
        ({"publish": [BED + "event"]}, "events"),
        ({"publish": [BED + "availability"], "speaks_5": False}, "availability"),
        ({"subscribe": [BED + "ack"], "speaks_5": False}, "a subscription to eupnea/bed-1/ack"),
        ({"publish": ALL_BUT_ALERTS, "subscribe": ["#"]}, "the status"),
    ],
    ids=["discovery", "events", "will", "ack", "everything"],
)
def test_alerts_pass_a_broker_that_disconnects_on_other_topics(rig, rules, words):
    broker, zeromq = rig.broker("mosquitto").start(), rig.zmq()
    mqtt, strict = rig.mqtt(broker), rig.keep(Gatekeeper(broker, **rules))
    started_s = time.monotonic()
    rig.daemon_thread(simulator((30, 15), (200, 9000)), more=mqtt_at(strict.url))

    high = zeromq.wait("alert", kind="apnea", priority="high")
    assert mqtt.wait("alert", kind="apnea", priority="high") == high
    wait_for_fault(zeromq, words)
    mqtt.wait("alert", kind="system_fault", sensor="mqtt")
    arrived = {alert["seq"] for alert in mqtt.bodies("alert")}
    assert arrived >= set(range(1, high["seq"]))
    rounds = 1 + (time.monotonic() - started_s) // 15  # a topic is tried at most once in each
    assert strict.connections <= 12 + 15 * rounds


def test_what_was_refused_is_sent_once_it_is_allowed(rig, soon_again):
    broker, zeromq = rig.broker("mosquitto").start(), rig.zmq()
    mqtt = rig.mqtt(broker, topic="#")
    strict = rig.keep(Gatekeeper(broker, ALL_BUT_ALERTS, ["#"]))
    rig.daemon_thread(simulator((30, 15)), more=mqtt_at(strict.url))
    wait_for_fault(zeromq, "events")
    assert not mqtt.bodies("availability")

    strict.publish = strict.subscribe = []

    assert mqtt.wait("event") == zeromq.wait("event")
    mqtt.wait("/config")
    wait_for_no_fault(zeromq)
    wait_for(lambda: mqtt.bodies("availability")[-1:] == ["online"])
    mqtt.client.publish(BED + "standby")
    mqtt.wait("status", standby=True)


def test_a_refused_topic_is_tried_again_without_the_bed_going_offline(rig, soon_again):
    broker = rig.broker("mosquitto").start()
    mqtt, strict = rig.mqtt(broker), rig.keep(Gatekeeper(broker, ["homeassistant/#"]))
    rig.daemon_thread(simulator(), more=mqtt_at(strict.url))
    wait_for_fault(mqtt, "discovery")
    before, refusals = mqtt.bodies("availability").count("offline"), strict.refusals
    wait_for(lambda: strict.refusals > refusals + 3)
    assert mqtt.bodies("availability").count("offline") == before


def test_alerts_pass_a_broker_that_never_answers_a_forbidden_topic(rig):
    broker = rig.broker("mosquitto").start()
    mqtt = rig.mqtt(broker)
    deaf = rig.keep(Gatekeeper(broker, ["homeassistant/#"], refusal="ignore"))
    rig.daemon_thread(simulator((30, 9000)), more=mqtt_at(deaf.url))
    mqtt.wait("alert", kind="apnea", priority="high")
    wait_for_fault(mqtt, "discovery")


def test_rules_that_allow_only_what_the_first_release_used_are_no_fault(rig):
    broker = rig.broker("mosquitto").start()
    mqtt = rig.mqtt(broker)
    unused = [BED + "status", BED + "availability", "eupnea-stream/#"]
    strict = rig.keep(Gatekeeper(broker, ["eupnea-stream/#"], unused, speaks_5=False))
    rig.daemon_thread(simulator(), more=mqtt_at(strict.url))
    mqtt.wait("status", lambda status: status["seq"] > 3)
    assert strict.refusals
    assert not mqtt.bodies("alert", kind="system_fault")


@pytest.mark.parametrize("login", ["", "me:secret@"])
def test_a_broker_of_3_1_1_is_reached_without_waiting_for_a_timeout(rig, monkeypatch, login):
    monkeypatch.setattr("eupnea.client.broker.KEEP_ALIVE_S", 3600)
    monkeypatch.setattr("eupnea.daemon.outputs.mqtt.MqttSink.timeout_s", 3600)
    broker = rig.broker("amqtt").start()
    mqtt = rig.mqtt(broker)
    rig.daemon_thread(simulator(), more=mqtt_at(broker.url.replace("//", f"//{login}")))
    assert mqtt.wait("availability") == "online"


def test_the_wait_after_a_refusal_doubles_up_to_a_limit(monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: 100.0)
    backoff, waits_s = Backoff(60), []
    for _ in range(5):
        waits_s.append(backoff.left_s)
        backoff.note_refusal()
    assert waits_s == [0, 15, 30, 60, 60]


@pytest.mark.parametrize("refusal", ["reason code", "disconnection"])
def test_refused_alerts_are_a_fault_and_wait_even_through_a_restart(rig, soon_again, refusal):
    by_code = refusal == "reason code"
    broker, allow = mosquitto_allowing(rig, *(ALL_BUT_ALERTS if by_code else ["#"]))
    strict = rig.keep(Gatekeeper(broker, [] if by_code else [BED + "alert"]))
    zeromq, mqtt = rig.zmq(), rig.mqtt(broker)
    first = rig.daemon_thread(simulator((30, 25)), more=mqtt_at(strict.url))
    wait_for_fault(mqtt, "refuses alerts")  # so the status gets past them
    zeromq.wait("alert", kind="apnea", state="cleared")
    first.stop()
    assert not mqtt.bodies("alert")

    second = rig.daemon_thread(simulator(), more=mqtt_at(strict.url))
    mqtt.wait("status", run=second.run)
    allow("#")
    strict.publish = []

    mqtt.wait("alert", run=second.run, sensor="mqtt", state="cleared")
    owed = [alert for alert in rig.journalled() if alert["run"] == first.run]
    assert mqtt.bodies("alert", run=first.run) == owed


@pytest.mark.parametrize("kind", ["mosquitto", "amqtt"])
def test_two_beds_of_one_name_both_sound_and_stay_connected(rig, kind):
    broker = rig.broker(kind).start()
    mqtt = rig.mqtt(broker)
    (rig.folder / "other").mkdir()
    other = rig.keep(Rig(rig.folder / "other"))
    well = rig.daemon_thread(simulator(speed=1), more=mqtt_at(broker.url))
    ill = other.daemon_thread(simulator((30, 9000), speed=10), more=mqtt_at(broker.url))

    warnings = [
        mqtt.wait("alert", run=daemon.run, kind="system_fault", sensor="mqtt", priority="medium")
        for daemon in (well, ill)
    ]
    assert all("also called bed-1" in warning["message"] for warning in warnings)
    apnea = mqtt.wait("alert", run=ill.run, kind="apnea", priority="high")
    assert "offline" not in mqtt.bodies("availability")

    for verb, payload in ("standby", ""), ("pause", ""), ("ack", ""), ("ack", apnea["id"]):
        mqtt.client.publish(BED + verb, payload, 1)
    mqtt.wait("alert", id=apnea["id"], state="acknowledged")
    assert not mqtt.bodies("alert", kind="system_fault", state="acknowledged")
    assert not any(status["standby"] or status["paused_s"] for status in mqtt.bodies("status"))

    ill.stop()
    mqtt.wait("alert", id=warnings[0]["id"], state="cleared")
    wait_for(lambda: mqtt.bodies("availability")[-2:] == ["offline", "online"])
