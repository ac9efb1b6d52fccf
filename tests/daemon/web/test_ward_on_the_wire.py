"""What a ward sends to a broker: commands, and requests for traces."""

import json
import re

import pytest
from playwright.sync_api import expect

from tests.daemon.outputs.test_outages import mqtt_at
from tests.daemon.outputs.test_refusals import mosquitto_allowing
from tests.daemon.outputs.test_streaming import is_streaming
from tests.daemon.web.served import ask
from tests.gatekeeper import Gatekeeper
from tests.rig import free_port, is_listening, simulator, wait_for

NO_PAGES = "\n[web]\nenabled = false"
ACK = "/api/beds/bed-1/ack"


def start_ward(rig, url):
    port = free_port()
    rig.start("ward", "--mqtt", url, "--listen", f"127.0.0.1:{port}")
    wait_for(lambda: is_listening(port))
    return port


def wait_for_bed(port, **fields):
    def found():
        return [bed for bed in ask(port, "/api/beds").json() if fields.items() <= bed.items()]

    return wait_for(found)[0]


def refusal_of_ack(port):
    """The error, at a moment when the bed was in reach."""

    def error():
        reply = ask(port, ACK, "")
        assert reply.status == 400
        return "cannot be reached" not in reply.text and reply.json()["error"]

    return wait_for(error)


@pytest.mark.parametrize(
    ("rules", "why"),
    [
        ({}, "refuses messages to eupnea/bed-1/ack (Not authorized)"),
        ({"speaks_5": False}, "did not obey: may this user"),
        ({"publish": ["eupnea/+/ack"]}, "closed the connection"),
    ],
    ids=["reason code", "dropped in silence", "disconnection"],
)
def test_a_forbidden_acknowledgement_is_an_error(rig, rules, why):
    kinds = "alert", "status", "availability"
    broker, _ = mosquitto_allowing(rig, *(f"eupnea/+/{kind}" for kind in kinds))
    port = start_ward(rig, rig.keep(Gatekeeper(broker, **rules)).url)
    rig.daemon_thread(simulator((30, 9000)), more=mqtt_at(broker.url) + NO_PAGES)
    wait_for_bed(port, sounding="high", online=True)
    assert why in refusal_of_ack(port)
    assert wait_for_bed(port, online=True)["sounding"] == "high"


def test_a_daemon_of_the_first_release_gets_commands_that_it_knows(rig):
    broker = rig.broker("mosquitto").start()
    daemon, port = rig.mqtt(broker, topic="eupnea/+/ack"), start_ward(rig, broker.url)
    alarm = {"id": "a", "kind": "apnea", "state": "raised", "priority": "high", "onset_s": 0}

    def is_commanded():
        status = {"bed": "bed-1", "elapsed_s": 1, "alarms": [alarm]}
        daemon.client.publish("eupnea/bed-1/status", json.dumps(status), 1).wait_for_publish()
        ask(port, ACK, json.dumps({"shown": {"a": "high"}, "by": "Night nurse"}))
        return daemon.bodies("ack")

    assert wait_for(is_commanded)[0] == {"id": "a"}


def test_the_ward_draws_the_traces_of_a_daemon_without_pages_while_someone_looks(
    rig, page, monkeypatch
):
    monkeypatch.setattr("eupnea.daemon.outputs.streaming.STREAM_LEASE_S", 5.0)
    broker = rig.broker("mosquitto").start()
    port = start_ward(rig, broker.url)
    daemon = rig.daemon_thread(simulator(speed=2), more=mqtt_at(broker.url) + NO_PAGES)
    wait_for_bed(port, online=True)
    assert not is_streaming(daemon)

    page.goto(f"http://127.0.0.1:{port}/")
    page.locator(".tile h2").click()

    expect(page.locator("#traces canvas")).to_be_visible()
    expect(page.locator(".trend", has_text="Airflow energy")).to_contain_text(re.compile(r"\d\.\d"))
    page.goto(f"http://127.0.0.1:{port}/")
    wait_for(lambda: not is_streaming(daemon))


@pytest.mark.parametrize(
    ("streams", "forbidden", "why"),
    [("never", [], "No traces come"), ("on_request", ["eupnea-stream/#"], "because of the broker")],
)
def test_the_page_says_why_there_are_no_traces(rig, page, streams, forbidden, why):
    broker = rig.broker("mosquitto").start()
    port = start_ward(rig, rig.keep(Gatekeeper(broker, forbidden, forbidden)).url)
    more = f'{mqtt_at(broker.url)}\nstreams = "{streams}"{NO_PAGES}'
    rig.daemon_thread(simulator((30, 9000)), more=more)
    wait_for_bed(port, online=True)
    page.goto(f"http://127.0.0.1:{port}/?bed=bed-1")
    expect(page.locator("#no-traces")).to_contain_text(why)
    expect(page.locator("#headline")).to_contain_text("No breathing")
