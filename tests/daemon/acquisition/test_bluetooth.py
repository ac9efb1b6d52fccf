"""The daemon with a ring on Bluetooth. Delays are counted in the bed's own signal time."""

import json
import signal
import socket
import threading
import time
from pathlib import Path

import jsonschema
import pytest

from tests.devices.transports.test_bluetooth import in_range
from tests.rig import as_lines, breathing, free_port, simulator, wait_for

RELEASED = Path(__file__).parents[2] / "monitor" / "alarms" / "released_schemas"
ONSET_S = 36


def table(ring):
    return {"driver": "viatom", "address": ring.address, "name": "ring"}


def ring_in(status):
    return next(sensor for sensor in status["sensors"] if sensor["name"] == "ring")


def next_status(listener, condition):
    """The first status from now on that meets `condition`."""
    seen = len(listener.bodies("status"))
    return wait_for(lambda: list(filter(condition, listener.bodies("status")[seen:])))[0]


def gives_spo2(status):
    return ring_in(status)["state"] == "ok" and status["vitals"]["spo2"] == 97


def is_lost(status):
    return ring_in(status)["state"] == "lost" and ring_in(status)["detail"]


def test_an_apnea_from_a_cannula_on_tcp_comes_with_the_rings_spo2(rig, bluez):
    ring, port, listener = in_range(bluez, "o2ring"), free_port(), rig.zmq()
    cannula = {"driver": "lines", "listen": f"127.0.0.1:{port}", "channels": ["cannula"]}
    rig.daemon_thread(cannula | {"rate_hz": 50}, table(ring))
    next_status(listener, gives_spo2)
    flow, pace = breathing(100, [(ONSET_S, 100)], rate_hz=50), threading.Event()
    with socket.create_connection(("127.0.0.1", port)) as board:
        started_s = time.monotonic()
        for step, samples in enumerate(flow.reshape(-1, 5), 1):
            pace.wait(started_s + step / 10 - time.monotonic())
            board.sendall(as_lines(samples))
            if listener.bodies("alert", kind="apnea"):
                break
    alert = listener.bodies("alert", kind="apnea")[0]
    assert step / 10 > ONSET_S  # it was the pause that raised it
    assert alert["elapsed_s"] - alert["onset_s"] <= 12
    assert alert["evidence"]["spo2"] == 97


def switch(name, value):
    return lambda bluez, ring: setattr(ring, name, value)


def restart_bus(bluez, ring):
    bluez.start_bus()
    bluez.start()


LOSSES = {
    "switched off or out of range": (switch("is_present", False), switch("is_present", True)),
    "taken by a phone": (switch("is_taken", True), switch("is_taken", False)),
    "silent": (switch("is_silent", True), None),
    "adapter off": (lambda bluez, _: bluez.power(False), lambda bluez, _: bluez.power(True)),
    "adapter unplugged": (lambda bluez, _: bluez.unplug(), lambda bluez, _: bluez.plug()),
    "BlueZ crashes": (lambda bluez, _: bluez.crash(), lambda bluez, _: bluez.start()),
    "D-Bus restarts": (lambda bluez, _: bluez.kill_bus(), restart_bus),
}


@pytest.mark.parametrize("loss", LOSSES)
def test_each_kind_of_lost_link_is_an_alarm_and_mends_within_15_s(rig, bluez, loss):
    (lose, mend), ring, listener = LOSSES[loss], in_range(bluez, "o2ring"), rig.zmq()
    rig.daemon_thread(table(ring))
    since = next_status(listener, gives_spo2)
    lose(bluez, ring)
    if mend:
        since = next_status(listener, is_lost)
        mend(bluez, ring)
    wait_for(lambda: ring.connections > 1)
    listener.wait("alert", kind="sensor_lost", state="raised")
    back = next_status(listener, gives_spo2)
    assert back["elapsed_s"] - since["elapsed_s"] <= 15


def test_the_link_that_a_killed_daemon_left_is_taken_over_and_a_stop_ends_it(rig, bluez):
    ring, listener = in_range(bluez, "o2ring"), rig.zmq()
    daemon = rig.daemon(table(ring))
    run = next_status(listener, gives_spo2)["run"]
    daemon.stop(signal.SIGKILL)
    assert ring.is_connected
    daemon = rig.daemon(table(ring))
    next_status(listener, lambda status: status["run"] != run and gives_spo2(status))
    assert daemon.stop() == 0
    wait_for(lambda: not ring.is_connected)
    assert "Traceback" not in daemon.log


def test_a_low_battery_sounds_while_the_ring_still_works(rig, bluez):
    ring, listener = in_range(bluez, "o2ring-s"), rig.zmq()
    rig.daemon_thread(table(ring))
    assert ring_in(next_status(listener, gives_spo2))["battery_percent"] == 80
    ring.emulator.battery_percent = 8
    alert = listener.wait("alert", cause="low_battery")
    assert (alert["kind"], alert["priority"], alert["sensor"]) == ("poor_signal", "medium", "ring")
    status = next_status(listener, gives_spo2)
    assert ring_in(status)["battery_percent"] == 8
    for kind, body in ("alert", alert), ("status", status):
        jsonschema.validate(body, json.loads((RELEASED / f"{kind}.json").read_text()))


def test_without_bluetooth_the_other_sensors_go_on(rig):
    listener = rig.zmq()
    ring = {"driver": "viatom", "address": "O2Ring 0001", "name": "ring"}
    rig.daemon_thread(simulator(speed=1), ring)
    status = next_status(listener, lambda s: is_lost(s) and s["sensors"][0]["state"] == "ok")
    assert ring_in(status)["detail"].startswith("Bluetooth cannot be used: there is no system")
