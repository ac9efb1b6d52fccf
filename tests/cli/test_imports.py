"""The commands that only talk to a daemon load nothing that only a daemon needs."""

import re

import pytest

from tests.daemon.web.served import ask
from tests.rig import eupnea, free_port, is_listening, simulator, wait_for

DSP = {"numba", "onnxruntime", "scipy", "eupnea.dsp", "eupnea.monitor"}
NOT_FOR_A_CLIENT = DSP | {"aiohttp", "numpy"}


@pytest.fixture
def listing(monkeypatch):
    """Makes each new Python process list its imports on standard error."""
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")


def imported(log):
    modules = set(re.findall(r"^import time:.*\| +(\S+)$", log, re.MULTILINE))
    assert "eupnea.client.connection" in modules
    return modules


def test_ack_pause_standby_and_watch_load_no_dsp_and_no_web_server(rig, listing):
    zeromq = rig.zmq()
    rig.daemon_thread(simulator(speed=10))
    zeromq.wait("status")
    watch = rig.start("watch", rig.zmq_address)
    wait_for(lambda: "watching bed-1" in watch.log)
    for command in "ack", "pause", "standby":
        result = eupnea(command, rig.zmq_address)
        assert result.stdout.startswith("bed-1: ")
        assert not imported(result.stderr) & NOT_FOR_A_CLIENT
    wait_for(lambda: "bed-1: on standby" in watch.log)
    assert not imported(watch.log) & NOT_FOR_A_CLIENT


def test_the_ward_loads_no_dsp_and_stops_when_asked(rig, listing):
    broker, port = rig.broker("mosquitto").start(), free_port()
    ward = rig.start("ward", "--mqtt", broker.url, "--listen", f"127.0.0.1:{port}")
    wait_for(lambda: is_listening(port))
    assert ask(port, "/tones/high.wav").status == 200
    assert ward.stop() == 0
    assert not imported(ward.log) & DSP
