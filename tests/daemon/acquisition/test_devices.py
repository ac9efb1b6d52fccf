"""The daemon with emulated devices on pseudo-terminals."""

import time

import pytest

from eupnea.devices.simulator import Episode
from tests.devices.contract import emulated, emulator_of, patient_for
from tests.rig import as_lines, breathing, simulator, wait_for


def plugged(rig, name, script=(), speed=1.0, **settings):
    emulator = emulator_of(name, **settings)
    return emulated(emulator, rig.folder / name, speed, patient_for(emulator, script))


def test_a_pneumotachograph_oximeter_and_ecg_together_raise_an_apnea(rig):
    ecg = {"channels": ["ecg"]}
    zeromq = rig.zmq()
    rig.daemon(
        {"driver": "sfm3x00", "port": rig.folder / "sfm3x00"},
        {"driver": "berrymed", "port": rig.folder / "berrymed"},
        {"driver": "lines", "port": rig.folder / "lines", **ecg},
    )
    zeromq.wait("status")
    script = [Episode(18, 30, "obstructive_apnea")]

    with (
        plugged(rig, "sfm3x00", script),
        plugged(rig, "berrymed", script),
        plugged(rig, "lines", script, **ecg),
    ):
        alert = zeromq.wait("alert", kind="apnea")
        status = zeromq.wait("status", lambda status: status["elapsed_s"] >= alert["elapsed_s"])

    assert 90 <= status["vitals"]["spo2"] <= 100
    assert status["vitals"]["ptt_ms"] > 0  # from two devices, it holds the offset of their clocks
    assert {sensor["state"] for sensor in status["sensors"]} == {"ok"}
    assert "only changes in PTT" in status["notes"][0]


def test_unplugging_is_one_lost_sensor_and_plugging_in_resumes(rig):
    zeromq = rig.zmq()
    lines = {"driver": "lines", "port": rig.folder / "lines"}
    daemon = rig.daemon(lines, simulator(channels=["spo2"], speed=1))
    zeromq.wait("status")
    with plugged(rig, "lines"):
        zeromq.wait("status", lambda status: status["vitals"]["breathing_rate_bpm"])
        earlier = len(zeromq.bodies("alert"))
        unplugged_s = zeromq.bodies("status")[-1]["elapsed_s"] + 1

    lost = wait_for(lambda: zeromq.bodies("alert")[earlier:])[0]
    status = zeromq.wait("status", lambda status: status["elapsed_s"] >= unplugged_s + 5)
    with plugged(rig, "lines"):
        cleared = zeromq.wait("alert", id=lost["id"], state="cleared")

    assert (lost["kind"], lost["priority"]) == ("sensor_lost", "medium")
    assert lost["elapsed_s"] - unplugged_s <= 3
    assert cleared["elapsed_s"] - (status["elapsed_s"] + 1) <= 5
    assert zeromq.bodies("alert")[earlier:] == [lost, cleared]
    assert status["vitals"]["spo2"] is not None
    assert daemon.log.count("WARNING") <= 3


def test_flow_in_bursts_gives_the_events_of_flow_sent_evenly(rig):
    flow, found = breathing(70, [(40, 16)]), []
    zeromq, pty = rig.zmq(), rig.pty()
    for size in 5, 63:
        daemon = rig.daemon(
            {"driver": "lines", "port": pty.path}, more=f"[storage]\ndir = '{size}'"
        )
        zeromq.messages.clear()
        zeromq.wait("status", lambda status: status["elapsed_s"] >= 1)
        for start in range(0, len(flow), size):
            pty.write(as_lines(flow[start : start + size]))
            time.sleep(size / 250 / 50)
        event, end = zeromq.wait("event"), zeromq.wait("alert", kind="sensor_lost")
        found.append((event["onset_s"] - end["onset_s"], event["duration_s"], event["probability"]))
        daemon.close()
    assert found[0] == pytest.approx(found[1])
