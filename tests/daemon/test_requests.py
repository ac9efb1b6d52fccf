"""Acknowledging, pausing, standby, and asking for missed messages."""

import asyncio
import contextlib
import json

import pytest
import zmq

from eupnea.cli.watch import Watcher
from eupnea.client.connection import connect
from eupnea.config.network import ZmqSettings
from eupnea.daemon.outputs.zeromq import ZmqServer
from eupnea.daemon.storage.journal import PAGE
from eupnea.errors import EupneaError
from eupnea.messages.commands import Acknowledge, Missed, Pause
from eupnea.messages.envelope import Message
from eupnea.messages.kinds import title_of
from tests.rig import device_toml, eupnea, simulator, wait_for

UNPLUGGED = simulator(duration_s=10)  # soon a medium alarm, and then time at its real pace


def sounding(listener, priority):
    listener.messages.clear()
    return listener.wait("status", sounding=priority)


@pytest.mark.parametrize("transport", ["zmq", "mqtt"])
def test_pause_and_acknowledge_from_the_command_line(rig, transport):
    broker, zeromq = rig.broker("mosquitto").start(), rig.zmq()
    rig.daemon_thread(UNPLUGGED, more=f'[mqtt]\nurl = "{broker.url}"')
    address = [rig.zmq_address] if transport == "zmq" else [broker.url, "--bed", "bed-1"]
    alarm = zeromq.wait("alert", priority="medium")

    paused = json.loads(eupnea("pause", *address, "--seconds", 60, "--json").stdout)["status"]
    acknowledged = eupnea("ack", *address)

    assert paused["sounding"] is None
    assert 50 < paused["paused_s"] <= 60
    assert acknowledged.returncode == 0
    assert "sensor_lost acknowledged (medium)" in acknowledged.stdout
    assert zeromq.wait("alert", id=alarm["id"], state="acknowledged") in rig.journalled()


@pytest.mark.parametrize("transport", ["zmq", "mqtt"])
def test_standby_from_the_command_line_silences_a_bed_and_shows_in_watch(rig, transport):
    broker, zeromq = rig.broker("mosquitto").start(), rig.zmq()
    rig.daemon_thread(UNPLUGGED, more=f'[mqtt]\nurl = "{broker.url}"')
    address = [rig.zmq_address] if transport == "zmq" else [broker.url, "--bed", "bed-1"]
    watch = rig.start("watch", address[0])
    alarm = zeromq.wait("alert", priority="medium")

    assert "bed-1: on standby, not monitored; silent" in eupnea("standby", *address).stdout
    zeromq.wait("alert", id=alarm["id"], state="cleared")
    wait_for(lambda: "bed-1: on standby" in watch.log)

    off = json.loads(eupnea("standby", *address, "--off", "--json").stdout)
    assert off["status"]["standby"] is False
    wait_for(lambda: "bed-1: standby has ended" in watch.log)
    sounding(zeromq, "medium")


def test_the_standby_topic_takes_words_but_not_retained_ones(rig, caplog):
    broker = rig.broker("mosquitto").start()
    mqtt = rig.mqtt(broker, topic="eupnea/+/status")
    mqtt.client.publish("eupnea/bed-1/standby", "on", 1, retain=True).wait_for_publish()
    rig.daemon_thread(simulator(speed=1), more=f'[mqtt]\nurl = "{broker.url}"')
    mqtt.wait("status")
    mqtt.client.publish("eupnea/bed-1/standby", "perhaps", 1)
    wait_for(lambda: "ignored a command" in caplog.text)
    mqtt.messages.clear()
    assert not mqtt.wait("status")["standby"]

    for payload, standby in ("", True), ("off", False), ("ON", True), ('{"on": false}', False):
        mqtt.messages.clear()
        mqtt.client.publish("eupnea/bed-1/standby", payload, 1)
        mqtt.wait("status", standby=standby)


def test_a_huge_command_is_refused_in_one_short_line(rig, caplog):
    broker = rig.broker("mosquitto").start()
    mqtt = rig.mqtt(broker, topic="eupnea/+/status")
    rig.daemon_thread(simulator(speed=1), more=f'[mqtt]\nurl = "{broker.url}"')
    mqtt.wait("status")
    payloads = ["x" * 5_000_000, "x" * 4000, json.dumps({"a\nb" * 1000: 1})]

    for payload in payloads:
        mqtt.client.publish("eupnea/bed-1/ack", payload, 1)

    wait_for(lambda: caplog.text.count("ignored a command") == len(payloads))
    assert "at most 4096 bytes, not 5000000" in caplog.text
    assert all(len(line) < 300 and line.isprintable() for line in caplog.messages)
    for request in Acknowledge(id="x" * 3000), Acknowledge(bed="x" * 3000):
        with pytest.raises(EupneaError, match=r"^.{10,300}$"):
            rig.ask(request)


def test_watch_names_a_cause_and_a_reminder(capsys):
    body = {"bed": "bed-1", "run": "r", "seq": 1, "time": "2026-01-01T00:00:00Z", "kind": "apnea"}
    body |= {"state": "escalated", "priority": "high", "cause": "gasping", "reminder": True}
    body |= {"message": "A few breaths", "onset_s": -70, "elapsed_s": 50}

    Watcher(as_json=False).show(Message("eupnea/bed-1/alert", body))

    shown = capsys.readouterr().out
    assert f"(high, reminder)  {title_of('apnea', 'gasping')}: A few breaths" in shown
    assert "began 120 s ago, 0:01:10 before the restart" in shown


def test_over_mqtt_an_unknown_alarm_and_a_dropped_command_are_errors(rig, monkeypatch):
    rules = rig.folder / "rules"
    rules.write_text(
        "topic read eupnea/#\n"
        + "".join(f"topic write eupnea/+/{kind}\n" for kind in ("status", "alert", "availability"))
    )
    broker = rig.broker("mosquitto", extra_settings=f"allow_anonymous true\nacl_file {rules}\n")
    mqtt = rig.mqtt(broker.start())
    rig.daemon_thread(UNPLUGGED, more=f'[mqtt]\nurl = "{broker.url}"')
    mqtt.wait("status", sounding="medium")
    monkeypatch.setattr("eupnea.client.connection.ANSWER_S", 2.5)

    async def ask(*commands):
        asked = map(connect(broker.url).ask, commands)
        return await asyncio.gather(*asked, return_exceptions=True)

    bed = {"bed": "bed-1"}
    errors = asyncio.run(ask(Acknowledge(**bed, id="x"), Acknowledge(**bed), Pause(**bed)))

    assert all(isinstance(error, EupneaError) for error in errors)
    assert "no alarm with the id 'x'" in str(errors[0])
    assert all("did not obey" in str(error) for error in errors[1:])


def test_a_queue_of_requests_does_not_hold_the_event_loop():
    async def most_in_one_turn(server):
        handled, most = [], 0

        async def handle(request):
            handled.append(request)
            return {}

        answering = asyncio.create_task(server.answer(handle))
        async with asyncio.timeout(30):
            while (before := len(handled)) < 500:
                await asyncio.sleep(0)
                most = max(most, len(handled) - before)
        answering.cancel()
        return most

    with (
        contextlib.closing(ZmqServer(ZmqSettings(publish="tcp://127.0.0.1:*"), 1)) as server,
        zmq.Context() as context,
        context.socket(zmq.DEALER) as socket,
    ):
        socket.linger = 0
        socket.connect(server.control_address)
        for _ in range(500):
            socket.send_json({"command": "ack"})
        assert asyncio.run(most_in_one_turn(server)) == 1


def test_mqtt_topics_take_commands_but_not_retained_or_malformed_ones(rig, caplog):
    broker = rig.broker("mosquitto").start()
    mqtt = rig.mqtt(broker, topic="eupnea/+/status")

    def send(verb, payload, retain=False):
        mqtt.client.publish(f"eupnea/bed-1/{verb}", payload, 1, retain).wait_for_publish()

    absent = {"driver": "lines", "port": rig.folder / "absent"}
    first = rig.daemon_thread(absent, more=f'[mqtt]\nurl = "{broker.url}"')
    (alarm,) = sounding(mqtt, "medium")["alarms"]
    first.stop()
    send("ack", "PRESS", retain=True)
    send("pause", "60", retain=True)
    again = rig.daemon_thread(absent, more=f'[mqtt]\nurl = "{broker.url}"')
    mqtt.wait("status", run=again.run)
    malformed = ["121", "-1", "nan", "{", '{"duration": 5}', b"\xff"]
    for payload in malformed:
        send("pause", payload)
    send("ack", "no-such-alarm")
    wait_for(lambda: caplog.text.count("ignored a command") == len(malformed) + 1)
    assert sounding(mqtt, "medium")["paused_s"] == 0

    send("pause", '{"duration_s": 30}')
    assert 25 < sounding(mqtt, None)["paused_s"] <= 30
    send("pause", "0")
    sounding(mqtt, "medium")
    send("ack", alarm["id"])
    assert sounding(mqtt, None)["alarms"][0]["state"] == "acknowledged"


def test_a_bad_request_gets_its_cause_and_the_daemon_goes_on(rig):
    zeromq = rig.zmq()
    rig.daemon_thread(simulator(), more=f'[[beds]]\nname = "bed-2"\n{device_toml(simulator())}')
    missed = '{"command": "missed", "bed": "bed-1", '
    causes = {
        "": "JSON",
        '{"command": "reboot"}': "reboot",
        '{"command": "ack"}': "name one of the beds",
        '{"command": "ack", "bed": "bed-3"}': "no bed 'bed-3'",
        '{"command": "ack", "bed": "bed-1", "id": "x"}': "no alarm",
        '{"command": "pause", "bed": "bed-1", "duration_s": 121}': "120",
        missed + '"seq": 1e30}': "seq",
        missed + '"since": "0001-01-01T00:00:00+02:00"}': "since",
    }
    with zmq.Context() as context, context.socket(zmq.REQ) as socket:
        socket.linger, socket.rcvtimeo = 0, 30_000
        socket.connect(zeromq.wait("status")["control"])
        for request, cause in causes.items():
            socket.send_string(request)
            assert cause in socket.recv_json()["error"]
    assert rig.ask(Acknowledge(bed="bed-2"))["status"]["bed"] == "bed-2"


def test_missed_alerts_come_in_pages_and_across_runs(rig):
    zeromq, runs = rig.zmq(), []
    for count in PAGE + 100, 0, 20:
        daemon = rig.daemon_thread(simulator())
        runs.append(daemon.run)
        daemon.raise_alerts(count)
        wait_for(lambda n=count: len(zeromq.bodies("alert", run=runs[-1])) == n)
        if len(runs) < 3:
            daemon.stop()
    published = zeromq.bodies("alert")

    first = rig.ask(Missed(run=runs[0], seq=10))
    second = rig.ask(Missed(run=runs[0], seq=first["messages"][-1]["seq"]))

    assert (first["more"], second["more"]) == (True, False)
    assert first["messages"] + second["messages"] == published[10:]
    assert rig.ask(Missed(run=runs[1]))["messages"] == published[-20:]
    assert rig.ask(Missed(since=published[-20]["time"]))["messages"] == published[-20:]


def test_a_latecomer_is_shown_an_alarm_that_has_ended_but_still_sounds(rig, capsys):
    zeromq = rig.zmq()
    rig.daemon_thread(simulator((30, 40), speed=200))
    status = zeromq.wait("status", lambda status: status["latched"])

    Watcher(as_json=False).show(Message("eupnea/bed-1/status", status))

    shown = capsys.readouterr().out
    assert "apnea cleared (high)" in shown
    assert "eupnea ack" in shown
