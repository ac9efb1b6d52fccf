"""Alarms and the journal from one run to the next."""

import contextlib
import signal
import sqlite3
from datetime import UTC, datetime, timedelta

import pytest

from eupnea.daemon.commands import Acknowledge
from eupnea.daemon.journal import SCHEMA_VERSION, Journal
from tests.rig import eupnea, simulator, wait_for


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
