"""New limits at SIGHUP."""

import os
import signal
from pathlib import Path

from tests.rig import simulator, wait_for

LIMIT = "[beds.alarms]\nlow_spo2 = {}"
PATIENT = simulator(speed=10)


def reload(rig, daemon, device=PATIENT, **settings):
    rig.settings(device, **settings)
    daemon.popen.send_signal(signal.SIGHUP)


def status_with(zeromq, low_spo2):
    zeromq.messages.clear()
    return zeromq.wait("status", lambda status: status["limits"]["low_spo2"] == low_spo2)


def test_sighup_takes_new_limits_refuses_bad_ones_and_names_what_needs_a_restart(rig):
    zeromq = rig.zmq()
    daemon = rig.daemon(PATIENT)
    run = zeromq.wait("status")["run"]

    reload(rig, daemon, bed=LIMIT.format(93))
    assert status_with(zeromq, 93)["run"] == run
    assert "low_spo2 is now 93" in daemon.log
    assert "need a restart" not in daemon.log

    reload(rig, daemon, bed=LIMIT.format(10))
    fault = zeromq.wait("alert", kind="system_fault", sensor="settings")
    assert "low_spo2" in fault["message"]
    assert "refused, and the old ones stay" in daemon.log

    reload(rig, daemon, PATIENT | {"sped": 2}, bed=LIMIT.format(85))
    wait_for(lambda: "sped" in daemon.log)
    assert status_with(zeromq, 93)["alarms"][0]["id"] == fault["id"]

    more = "[storage]\nkeep_days = 3"
    reload(rig, daemon, PATIENT | {"seed": 2}, bed=LIMIT.format(88), more=more)
    zeromq.wait("alert", id=fault["id"], state="cleared")
    assert "need a restart: [storage], devices of bed-1" in status_with(zeromq, 88)["notes"][-1]
    assert "need a restart: [storage], devices of bed-1" in daemon.log
    assert daemon.stop() == 0


def test_sighup_during_the_start_is_kept_for_later(rig):
    zeromq = rig.zmq()
    daemon = rig.daemon(PATIENT)
    # Loading numpy is the first of the start's long steps.
    wait_for(lambda: "numpy" in Path(f"/proc/{daemon.popen.pid}/maps").read_text())
    assert "ready" not in daemon.log

    daemon.popen.send_signal(signal.SIGHUP)

    zeromq.wait("status")
    wait_for(lambda: "reloaded the limits" in daemon.log)


def test_a_settings_file_that_never_answers_holds_up_neither_alarms_nor_the_stop(rig):
    zeromq = rig.zmq()
    daemon = rig.daemon(simulator((100, 30)))
    zeromq.wait("status")
    path = rig.folder / "eupnea.toml"
    path.unlink()
    os.mkfifo(path)

    daemon.popen.send_signal(signal.SIGHUP)

    with path.open("w"):  # returns once the daemon is reading
        zeromq.wait("alert", kind="apnea", state="cleared")
        assert daemon.stop() == 0
