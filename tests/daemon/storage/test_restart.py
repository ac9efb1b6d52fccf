"""Alarms and the journal from one run to the next."""

import contextlib
import signal
import sqlite3
import time
from datetime import UTC, datetime, timedelta

import pytest

from eupnea.cli.text import print_alert
from eupnea.daemon.storage.journal import SCHEMA_VERSION, Journal
from eupnea.messages.commands import Acknowledge, Standby
from eupnea.monitor import Alert
from tests.rig import eupnea, reboot, simulator, step_clock, wait_for

DAY_S = 86_400


def first_status(zeromq, daemon):
    return zeromq.wait("status", run=daemon.run)


def length_s(alert):
    return alert["elapsed_s"] - alert["onset_s"]


def test_an_alarm_open_at_a_kill_stays_until_breaths_are_seen_and_a_latch_stays_too(rig):
    zeromq = rig.zmq()
    daemon = rig.daemon(simulator((30, 40), (100, 6000), speed=100))
    latched = zeromq.wait("alert", latched=True)
    open_alarm = zeromq.wait("alert", lambda alert: alert["onset_s"] > 90, kind="apnea")
    daemon.stop(signal.SIGKILL)

    again = rig.daemon_thread(simulator((0, 250), speed=100))

    status = zeromq.wait("status", lambda status: status["elapsed_s"] > 0, run=again.run)
    cleared = zeromq.wait("alert", id=open_alarm["id"], state="cleared")
    assert open_alarm["id"] in [alert["id"] for alert in status["alarms"]]
    assert [alert["id"] for alert in status["latched"]] == [latched["id"]]
    assert status["sounding"] == "high"
    assert 250 < cleared["elapsed_s"] < 280

    rig.ask(Acknowledge())
    again.stop()
    assert zeromq.wait("status", run=rig.daemon_thread(simulator()).run)["latched"] == []


@pytest.mark.parametrize(("minutes", "kept"), [(9, True), (11, False)])
def test_an_alarm_left_by_a_clean_stop_is_cleared_after_ten_minutes(rig, minutes, kept):
    zeromq = rig.zmq()
    first = rig.daemon_thread(simulator((30, 6000), speed=200))
    alarm = zeromq.wait("alert", kind="apnea")
    first.stop()
    with contextlib.closing(sqlite3.connect(rig.journal_path)) as db, db:
        stopped = datetime.now(UTC) - timedelta(minutes=minutes)
        assert db.execute("UPDATE stops SET time = ?", [stopped.isoformat()]).rowcount == 1

    run = rig.daemon_thread(simulator(speed=1)).run

    status = zeromq.wait("status", run=run)
    assert [alert["id"] for alert in status["alarms"]] == [alarm["id"]] * kept
    assert rig.journalled()[-1]["run"] == run
    assert (rig.journalled()[-1]["state"] != "cleared") is kept


def test_missed_alarms_keep_their_length_and_age_through_restarts_and_clock_steps(
    rig, monkeypatch, capsys
):
    zeromq = rig.zmq()
    daemon = rig.daemon_thread(simulator((30, 51), (150, 40), speed=200))
    missed = zeromq.wait("status", lambda status: len(status["latched"]) == 2)["latched"]
    daemon.stop()
    stopped_s, age_s = time.monotonic(), daemon.bed.monitor.elapsed_s - missed[0]["elapsed_s"]

    for step_s in 400 * DAY_S, -3600, 0:
        step_clock(monkeypatch, step_s)
        daemon = rig.daemon_thread(simulator(speed=1))
        status = first_status(zeromq, daemon)
        daemon.stop()

        assert [alert["id"] for alert in status["latched"]] == [alert["id"] for alert in missed]
        assert list(map(length_s, status["latched"])) == pytest.approx(list(map(length_s, missed)))
        assert age_s < -status["latched"][0]["elapsed_s"] <= age_s + time.monotonic() - stopped_s
        assert status["sounding"] == "high"
    print_alert(status["latched"][0])
    assert f"lasted {length_s(missed[0]):.0f} s, until 0:0" in capsys.readouterr().out


@pytest.mark.parametrize("away_s", [12 * 60, 31 * DAY_S])
def test_unacknowledged_high_alarms_outlast_a_long_stop(rig, monkeypatch, away_s):
    zeromq = rig.zmq()
    first = rig.daemon_thread(simulator((30, 51), (150, 6000), speed=200))
    active = zeromq.wait("alert", lambda alert: alert["onset_s"] > 140, priority="high")
    first.stop()
    reboot(monkeypatch)
    step_clock(monkeypatch, away_s)

    status = first_status(zeromq, rig.daemon_thread(simulator(speed=1)))

    earlier, ended = (alert for alert in status["latched"] if alert["kind"] == "apnea")
    assert (status["alarms"], status["sounding"], ended["id"]) == ([], "high", active["id"])
    assert length_s(earlier) == pytest.approx(length_s(zeromq.wait("alert", latched=True)))
    assert length_s(ended) == pytest.approx(first.bed.monitor.elapsed_s - active["onset_s"], abs=3)
    assert -ended["elapsed_s"] == pytest.approx(away_s, abs=30)


def test_a_clock_set_back_while_the_machine_was_off_makes_no_alarm_younger(rig, monkeypatch):
    zeromq = rig.zmq()
    first = rig.daemon_thread(simulator((30, 6000), speed=200))
    alarm = zeromq.wait("alert", priority="high")
    first.stop()
    reboot(monkeypatch)
    step_clock(monkeypatch, -400 * DAY_S)

    status = first_status(zeromq, rig.daemon_thread(simulator(speed=1)))

    (again,) = (alert for alert in status["alarms"] if alert["id"] == alarm["id"])
    assert again["priority"] == "high"
    assert again["onset_s"] == pytest.approx(alarm["onset_s"] - first.bed.monitor.elapsed_s)


def test_the_worst_value_and_an_acknowledgement_outlast_a_kill(rig):
    zeromq, pty = rig.zmq(), rig.pty()
    oximeter = {"driver": "lines", "port": pty.path, "channels": ["spo2"], "rate_hz": 10}
    daemon = rig.daemon(oximeter)
    zeromq.wait("status", seq=2)

    def send(*readings):
        pty.write("".join(f"{reading}\n" * 10 for reading in readings).encode())

    def low(status):
        return next((alert for alert in status["alarms"] if alert["kind"] == "low_spo2"), {})

    send(*[97, 96] * 20, *range(96, 78, -1), *[79] * 8)
    zeromq.wait("alert", kind="low_spo2", priority="high")
    rig.ask(Acknowledge())
    send(78, 77, 76, *[75] * 8, 76, 77)
    before = low(zeromq.wait("status", lambda status: "75" in low(status).get("message", "")))
    daemon.stop(signal.SIGKILL)

    after = low(first_status(zeromq, rig.daemon_thread(oximeter)))

    kept = "id", "state", "priority", "message", "evidence"
    assert [after[key] for key in kept] == [before[key] for key in kept]
    assert length_s(after) == pytest.approx(length_s(before))


def test_standby_outlasts_a_kill_and_so_does_its_ending_by_itself(rig):
    zeromq = rig.zmq()
    daemon = rig.daemon(simulator(speed=1))
    rig.ask(Standby(bed=zeromq.wait("status")["bed"]))
    zeromq.wait("status", standby=True)
    daemon.stop(signal.SIGKILL)

    zeromq.messages.clear()
    daemon = rig.daemon(simulator(speed=100))
    run = zeromq.wait("status", seq=1, standby=True)["run"]
    zeromq.wait("status", run=run, standby=False)
    daemon.stop(signal.SIGKILL)

    assert not first_status(zeromq, rig.daemon_thread(simulator(speed=1)))["standby"]


def test_hundreds_of_latches_are_kept_and_the_status_stays_small(rig):
    zeromq = rig.zmq()
    first = rig.daemon_thread(simulator(speed=1))
    fields = {"kind": "apnea", "state": "cleared", "priority": "high", "latched": True}
    fields |= {"message": "Made up", "onset_s": 0, "elapsed_s": 0}
    alerts = [Alert(id=str(number), **fields) for number in range(300)]
    first.call(lambda: first.bed._announce(alerts))
    first.stop()

    status = first_status(zeromq, rig.daemon_thread(simulator(speed=1)))

    assert [alert["id"] for alert in status["latched"]] == list(map(str, range(200, 300)))
    assert "200 earlier high alarms" in status["notes"][-1]
    assert len({alert["id"] for alert in rig.ask(Acknowledge())["alerts"]}) == 300


def test_a_renamed_bed_keeps_its_alarms_and_none_returns_with_the_old_name(rig):
    zeromq = rig.zmq()
    first = rig.daemon_thread(simulator((30, 40), speed=200), name="old")
    alarm = zeromq.wait("alert", latched=True)
    first.stop()

    renamed = rig.daemon_thread(simulator(speed=1), name="new")
    (kept,) = first_status(zeromq, renamed)["latched"]
    rig.ask(Acknowledge())
    renamed.stop()

    assert (kept["id"], kept["bed"]) == (alarm["id"], "new")
    assert first_status(zeromq, rig.daemon_thread(simulator(), name="old"))["latched"] == []


def test_a_new_bed_with_other_devices_leaves_an_absent_beds_alarms_alone(rig):
    zeromq = rig.zmq()
    first = rig.daemon_thread(simulator((30, 40), speed=200))
    alarm = zeromq.wait("alert", latched=True)
    first.stop()

    other = rig.daemon_thread({"driver": "lines", "port": rig.folder / "absent"}, name="other")
    assert first_status(zeromq, other)["latched"] == []
    other.stop()

    assert first_status(zeromq, rig.daemon_thread(simulator()))["latched"][0]["id"] == alarm["id"]


def test_the_alarm_of_a_renamed_sensor_ends_and_is_raised_under_the_new_name(rig):
    zeromq = rig.zmq()
    first = rig.daemon_thread(simulator(duration_s=10, name="mask"))
    old = zeromq.wait("alert", kind="sensor_lost", sensor="mask")
    first.stop()

    again = rig.daemon_thread(simulator(duration_s=10, name="cannula"))

    zeromq.wait("alert", id=old["id"], state="cleared")
    status = zeromq.wait("status", lambda status: status["alarms"], run=again.run)
    assert [alert["sensor"] for alert in status["alarms"]] == ["cannula"]


def test_a_journal_of_a_newer_version_is_refused_and_left_as_it_is(rig):
    rig.journal_path.parent.mkdir()
    with contextlib.closing(sqlite3.connect(rig.journal_path)) as db:
        db.execute(f"PRAGMA user_version = {SCHEMA_VERSION + 1}")
    before = rig.journal_path.read_bytes()

    result = eupnea("run", "--config", rig.settings(simulator()))

    assert result.returncode == 2
    assert "upgrade eupnea" in result.stderr
    assert "Traceback" not in result.stderr
    assert rig.journal_path.read_bytes() == before


@pytest.mark.parametrize("body", ["{", "{}"])
def test_a_damaged_row_does_not_stop_the_next_start(rig, body):
    with contextlib.closing(Journal(rig.journal_path.parent)) as journal:
        journal.note_start("earlier", [])
    with contextlib.closing(sqlite3.connect(rig.journal_path)) as db, db:
        db.execute("INSERT INTO unsettled VALUES ('bed-1', 'a', NULL, ?)", [body])
    zeromq = rig.zmq()

    rig.daemon_thread(simulator())

    assert "damaged" in zeromq.wait("alert", kind="system_fault")["message"]


def test_keeping_the_journal_for_ever_does_not_end_the_daemon(rig):
    zeromq = rig.zmq()
    daemon = rig.daemon_thread(simulator(), more="[storage]\nkeep_days = 999999")
    wait_for(lambda: zeromq.bodies("status") or daemon.ended.done())
    daemon.stop()
    assert zeromq.bodies("status")
