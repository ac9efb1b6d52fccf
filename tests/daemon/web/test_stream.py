import asyncio
import json
import socket

import aiohttp
import jsonschema
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from eupnea.daemon.web.stream import QUEUED_MESSAGES, Backlog
from eupnea.messages.envelope import Message
from eupnea.messages.schemas import schemas
from tests.daemon.web.served import ServedThread
from tests.rig import PATIENCE_S, device_toml, simulator, wait_for


def stream(served, query="", **options):
    return connect(f"ws://127.0.0.1:{served.port}/api/stream{query}", proxy=None, **options)


def read(reader, until):
    """The bodies by the end of their topics, up to when `until` holds for them."""
    bodies = {kind: [] for kind in schemas()}
    while not until(bodies):
        frame = json.loads(reader.recv(PATIENCE_S))
        _, bed, kind = frame["topic"].split("/")
        assert bed == frame["body"]["bed"]
        bodies[kind].append(frame["body"])
    return bodies


def test_it_gives_what_is_published_and_the_streams_only_on_request(rig):
    zeromq = rig.zmq()
    second = '[[beds]]\nname = "bed 2"\n' + device_toml(simulator(speed=1))
    served = ServedThread(rig, simulator(speed=1), more=second)
    zeromq.wait("status")
    with stream(served) as usual, stream(served, "?bed=bed+2&topics=waveforms,features") as asked:
        streamed = read(asked, lambda bodies: bodies["waveforms"] and bodies["features"])
        served.set_fault("fan", "medium")
        published = read(usual, lambda b: "fan failed" in str(b["alert"]) and b["status"][2:])
    assert zeromq.wait("alert", sensor="fan") in published["alert"]
    assert not published["waveforms"] + published["features"] + streamed["status"]
    for kind in "waveforms", "features":
        jsonschema.validate(streamed[kind][0], schemas()[kind])
        assert {body["bed"] for body in streamed[kind]} == {"bed 2"}
        assert not zeromq.bodies(kind)
    receivers = served.thread.daemon.beds["bed 2"].streams._receivers
    wait_for(lambda: not any(receivers.values()))
    for query, status in ("?bed=bed-3", 404), ("?topics=alerts", 400):
        with pytest.raises(InvalidStatus) as refused:
            stream(served, query)
        assert refused.value.response.status_code == status
    assert "WebSocket" in served.ask("/api/stream").json()["error"]


def test_a_reader_that_stops_delays_nobody_and_is_told_of_its_loss(rig, monkeypatch):
    monkeypatch.setattr("eupnea.daemon.web.stream.GONE_S", 10 * PATIENCE_S)
    served = ServedThread(rig, simulator(speed=1))
    narrow = socket.socket()
    narrow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    narrow.connect(("127.0.0.1", served.port))
    with stream(served, "?topics=alert", sock=narrow, max_queue=1, ping_interval=None) as stopped:
        (backlog,) = served.thread.daemon.dashboard._stream._backlogs
        with stream(served, "?topics=alert") as quick:
            while not backlog.has_overflowed:
                served.thread.raise_alerts(500)
                read(quick, lambda bodies: len(bodies["alert"]) == 500)
        numbers = []
        with pytest.raises(ConnectionClosed) as closed:  # noqa: PT012
            while True:
                numbers.append(json.loads(stopped.recv(PATIENCE_S))["body"]["seq"])
    assert numbers == list(range(numbers[0], numbers[-1] + 1))
    assert (closed.value.rcvd.code, "/alerts" in closed.value.rcvd.reason) == (1013, True)


def test_a_reader_that_answers_no_pings_gets_no_more_streams(rig, monkeypatch):
    monkeypatch.setattr("eupnea.daemon.web.stream.BEHIND_S", 0.5)
    monkeypatch.setattr("eupnea.daemon.web.stream.GONE_S", 10 * PATIENCE_S)
    served = ServedThread(rig, simulator(speed=5))

    async def kinds_until_five_statuses_in_a_row():
        url, kinds = f"{served.url}api/stream?topics=status,waveforms", []
        async with aiohttp.ClientSession() as http, http.ws_connect(url, autoping=False) as reader:
            while kinds[-5:] != ["status"] * 5:
                frame = await reader.receive(PATIENCE_S)
                if frame.type is aiohttp.WSMsgType.TEXT:
                    kinds.append(frame.json()["topic"].rpartition("/")[2])
                assert kinds.count("waveforms") <= 4

    asyncio.run(kinds_until_five_statuses_in_a_row())


def test_an_alert_passes_the_streams_and_only_statuses_and_streams_make_way():
    backlog = Backlog(["a"], schemas())

    def put(*kinds):
        for seq, kind in enumerate(kinds):
            backlog.put(Message(f"eupnea/a/{kind}", {"bed": "a", "seq": seq}))

    def taken(is_behind=False):
        messages = iter(lambda: backlog.take(is_behind=is_behind), None)
        return [(message.kind, message.body["seq"]) for message in messages]

    put("features", "status", "alert", "status", "event")
    assert taken() == [("alert", 2), ("status", 3), ("event", 4), ("features", 0)]
    put(*["waveforms", "status"] * QUEUED_MESSAGES, "alert")
    assert [kind for kind, _ in taken(is_behind=True)] == ["status", "alert"]
    assert not backlog.has_overflowed
