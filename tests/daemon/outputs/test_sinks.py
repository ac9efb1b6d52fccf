"""A sink that fails is named and retried, and harms neither detection nor another sink."""

import asyncio
import json
import urllib.request

import pytest
import zmq

from eupnea.daemon import Daemon
from eupnea.daemon.outputs.sink import Sink, in_background
from eupnea.daemon.web.board import Board
from tests.rig import many_apneas, simulator, wait_for


class Pager(Sink):
    name, failure = "pager", "The pager has failed"
    is_durable, timeout_s = True, 0.2

    def __init__(self, trouble):
        self.trouble, self.alerts, self.is_closed = trouble, [], False

    def connect(self):
        return in_background(self._keep_alive())

    async def send(self, message):
        if self.trouble == "throws":
            raise ZeroDivisionError
        if self.trouble == "is cancelled":
            raise asyncio.CancelledError
        if self.trouble:
            await asyncio.Event().wait()
        if message.kind == "alert":
            self.alerts.append(message.body)

    def close(self):
        self.is_closed = True

    async def _keep_alive(self):
        if self.trouble != "dies":
            await asyncio.Event().wait()


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr("eupnea.daemon.outputs.sink.LONGEST_RETRY_S", 0.1)


def add(monkeypatch, sink):
    sinks = Daemon._sinks
    monkeypatch.setattr(Daemon, "_sinks", lambda daemon: [sink, *sinks(daemon)])
    return sink


@pytest.mark.parametrize("trouble", ["throws", "hangs", "dies", "is cancelled"])
def test_a_failing_sink_is_named_retried_and_harms_nothing_else(rig, monkeypatch, trouble):
    monkeypatch.setattr("eupnea.daemon.outputs.sink.PROVEN_S", 0.2)
    pager, zeromq = add(monkeypatch, Pager(trouble)), rig.zmq()
    pager.timeout_s = 1000 if trouble == "dies" else 0.2
    daemon = rig.daemon_thread(many_apneas(speed=100))

    fault = zeromq.wait("alert", kind="system_fault")
    zeromq.wait("alert", lambda alert: alert["onset_s"] > fault["elapsed_s"], kind="apnea")
    assert (fault["sensor"], fault["message"], pager.alerts) == ("pager", pager.failure, [])

    pager.trouble = None
    zeromq.wait("alert", id=fault["id"], state="cleared")
    daemon.stop()
    assert pager.alerts == rig.journalled()
    assert pager.is_closed


def test_a_sink_that_hangs_does_not_keep_the_daemon_from_stopping(rig, monkeypatch):
    monkeypatch.setattr("eupnea.daemon.service.SHUTDOWN_S", 0.2)
    pager, zeromq = add(monkeypatch, Pager("hangs")), rig.zmq()
    pager.timeout_s = 1000
    daemon = rig.daemon_thread(simulator())
    daemon.raise_alerts(1)
    alert = zeromq.wait("alert")
    daemon.stop()

    pager.trouble = None
    rig.daemon_thread(simulator())
    assert wait_for(lambda: pager.alerts) == [alert]


def test_a_dashboard_that_fails_comes_back_at_its_address(rig, monkeypatch):
    zeromq = rig.zmq()
    daemon = rig.daemon_thread(simulator(), more='[web]\nlisten = "127.0.0.1:0"')
    url = daemon.daemon.dashboard.url
    with monkeypatch.context() as broken:
        broken.setattr(Board, "take", lambda *_: 1 / 0)
        fault = zeromq.wait("alert", kind="system_fault", sensor="dashboard")

    zeromq.wait("alert", id=fault["id"], state="cleared")
    with urllib.request.urlopen(f"{url}api/beds", timeout=30) as reply:
        assert json.load(reply)[0]["online"]


def test_a_subscription_to_status_now_is_answered_with_a_status(rig, monkeypatch):
    monkeypatch.setattr(Daemon, "_report", lambda _: None)  # no status comes by itself
    rig.daemon_thread(simulator(speed=1))
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.linger, subscriber.rcvtimeo = 0, 30_000
        subscriber.subscribe("eupnea/")
        subscriber.subscribe("status-now")
        subscriber.connect(rig.zmq_address)
        assert json.loads(subscriber.recv_multipart()[1])["control"]
