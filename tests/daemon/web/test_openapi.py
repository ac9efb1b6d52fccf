import functools
import json

import jsonschema
import pytest

from eupnea.daemon.storage.journal import read_history
from eupnea.daemon.web.openapi import ROUTES
from tests.daemon.web.served import ServedThread, ask
from tests.daemon.web.test_stream import stream
from tests.rig import PATIENCE_S, free_port, is_listening, many_apneas, simulator, wait_for

NIGHT = "/api/beds/{bed}/nights/{night}"
FOR_THE_PAGES = {"/", "/ward", "/nights", "/live", "/static", "/tones/{priority}.wav"}
FOR_THE_PAGES |= {"/titles.json", NIGHT, f"{NIGHT}/signals", f"{NIGHT}/report"}


def check(document, response, body):
    schema = response["content"]["application/json"]["schema"]
    jsonschema.validate(body, schema | {"components": document["components"]})


def first_success(*request):
    """On a busy machine, a bed may seem offline for a moment."""
    return wait_for(lambda: (reply := ask(*request)).status == 200 and reply)


def call_each(port, document):
    """Ask each route, check the reply against the description, and give the replies by path."""
    replies = {}
    for path, methods in document["paths"].items():
        ((method, operation),) = methods.items()
        if path == "/api/stream":
            continue
        body = "{}" if method == "post" else None
        reply = first_success(port, path.format(bed="bed-1", kind="waveforms"), body)
        (media,) = operation["responses"]["200"]["content"]
        assert reply.getheader("Content-Type").startswith(media)
        if media == "application/json":
            replies[path] = reply.json()
            check(document, operation["responses"]["200"], reply.json())
        if "{bed}" in path:
            refused = ask(port, path.format(bed="other"), body)
            assert refused.status == 404
            check(document, operation["responses"]["default"], refused.json())
    return replies


@pytest.fixture(autouse=True)
def patient_list(monkeypatch):
    monkeypatch.setattr("eupnea.daemon.web.night_list.ANSWER_S", PATIENCE_S)


def test_the_description_fits_the_router_and_the_replies(rig):
    zeromq = rig.zmq()
    served = ServedThread(rig, many_apneas(speed=30))
    zeromq.wait("event")
    wait_for(lambda: served.ask("/api/beds/bed-1/nights?summaries=false").json())
    served.set_fault("fan", "medium")
    zeromq.wait("alert", sensor="fan")
    document = served.ask("/openapi.json").json()
    described = {(m.upper(), path) for path, methods in document["paths"].items() for m in methods}
    assert described == {
        (route.method, route.resource.canonical)
        for route in served.thread.daemon.dashboard._server.app.router.routes()
        if route.method != "HEAD" and route.resource.canonical not in FOR_THE_PAGES
    }
    assert list(document["paths"]) == list(ROUTES)
    replies = call_each(served.port, document)
    assert replies["/api/beds/{bed}/ack"]["alerts"]
    assert all(replies[f"/api/beds/{{bed}}/{part}"]["messages"] for part in ("alerts", "events"))
    with stream(served) as reader:
        response = document["paths"]["/api/stream"]["get"]["responses"]["101"]
        check(document, response, json.loads(reader.recv(PATIENCE_S)))
        with pytest.raises(jsonschema.ValidationError):
            check(document, response, {"topic": "", "body": {}})


def test_a_ward_describes_only_what_it_serves_and_passes_on_who_commands(rig):
    broker, port = rig.broker("mosquitto").start(), free_port()
    rig.start("ward", "--mqtt", broker.url, "--listen", f"127.0.0.1:{port}")
    rig.daemon_thread(simulator(speed=1), more=f'[mqtt]\nurl = "{broker.url}"')
    wait_for(lambda: is_listening(port) and any(b["online"] for b in ask(port, "/api/beds").json()))
    document = ask(port, "/openapi.json").json()
    assert "/api/beds/{bed}/alerts" not in document["paths"]
    assert "/api/beds/{bed}/standby" in call_each(port, document)
    first_success(port, "/api/beds/bed-1/pause", '{"by": "A"}')
    history = functools.partial(read_history, rig.folder / "nights", "bed-1", "command")
    by = {"via": "http", "name": "A", "address": "127.0.0.1"}
    wait_for(lambda: by in [command["by"] for _, command in history(("0", "9"), 0, 500)])


def test_a_night_with_a_restart_has_one_summary_and_a_damaged_one_says_so(rig, monkeypatch):
    monkeypatch.setattr("eupnea.daemon.web.night_list.FRESH_S", PATIENCE_S)
    zeromq = rig.zmq()
    for _ in range(2):
        thread = rig.daemon_thread(many_apneas())
        zeromq.wait("event", run=thread.run)
        thread.stop()
    folder = rig.folder / "nights" / "bed-1"
    names = ["2026-03-01_230000_a_0", "2026-03-02_030000_b_0"]
    for path, name in zip(sorted(folder.glob("*.edf")), names, strict=True):
        path.rename(folder / f"{name}.edf")
    (folder / "2026-02-01_220000_c_0.edf").write_text("damaged")
    served = ServedThread(rig, simulator(speed=1))
    path = "/api/beds/bed-1/nights"
    assert all(night["pending"] for night in served.ask(f"{path}?summaries=false").json())
    *_, night, damaged = wait_for(lambda: not (n := served.ask(path).json())[-1]["pending"] and n)
    assert (night["date"], night["recordings"], night["error"]) == ("2026-03-01", names, None)
    parts = [served.ask(f"{path}/{name}").json()["summary"]["duration_s"] for name in names]
    assert night["summary"]["duration_s"] > max(parts)
    assert (damaged["summary"], "cannot be scored" in damaged["error"]) == (None, True)
