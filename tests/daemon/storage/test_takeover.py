"""A storage folder that is shared, read-only or missing at the start."""

import contextlib
import os
import signal
import sqlite3

import pytest

from eupnea.errors import ConfigError
from tests.rig import EUPNEA, Process, Rig, many_apneas, simulator, wait_for

JOURNAL_FAULT = {"kind": "system_fault", "sensor": "journal"}
HEEDING_PERMISSIONS = ["setpriv", "--bounding-set=-dac_override"] * (os.geteuid() == 0)
"""Root would write to a read-only file."""


@pytest.fixture
def neighbour(rig):
    """Makes other daemons, each with ports of its own, in the rig's storage folder."""
    (rig.folder / "other").mkdir()
    (rig.folder / "other" / "nights").symlink_to(rig.folder / "nights")
    return rig.keep(Rig(rig.folder / "other"))


def leave_a_latch(rig, zeromq):
    first = rig.daemon_thread(simulator((30, 40), speed=200))
    alarm = zeromq.wait("alert", latched=True)
    first.stop()
    return alarm


def test_a_second_daemon_for_one_bed_and_folder_is_refused_until_the_first_is_killed(
    rig, neighbour
):
    zeromq, other_zeromq = rig.zmq(), neighbour.zmq()
    first = rig.daemon(simulator((30, 40), speed=200))
    alarm = zeromq.wait("alert", latched=True)

    second = neighbour.daemon(simulator())
    assert second.popen.wait(60) == 2
    assert "another daemon already monitors the bed 'bed-1'" in second.log
    assert {alert["run"] for alert in rig.journalled()} == {alarm["run"]}

    other_bed = neighbour.daemon_thread(simulator(), name="bed-2")
    assert other_zeromq.wait("status", bed="bed-2")["latched"] == []
    other_bed.stop()

    first.stop(signal.SIGKILL)
    neighbour.daemon_thread(simulator())
    assert other_zeromq.wait("status", bed="bed-1")["latched"][0]["id"] == alarm["id"]


def test_a_folder_that_appears_later_is_claimed_then(rig, neighbour):
    folder, zeromq = rig.journal_path.parent, rig.zmq()
    folder.touch()
    rig.daemon_thread(simulator())
    fault = zeromq.wait("alert", **JOURNAL_FAULT)

    folder.unlink()

    zeromq.wait("alert", id=fault["id"], state="cleared")
    wait_for((folder / ".bed-1.lock").exists)
    assert isinstance(neighbour.daemon_thread(simulator()).ended.exception(30), ConfigError)


@pytest.mark.parametrize("read_only", ["journal", "folder", "journal, opened by a reader"])
def test_a_journal_that_was_read_only_at_the_start_recovers_and_loses_nothing(rig, read_only):
    zeromq, folder = rig.zmq(), rig.journal_path.parent
    alarm = leave_a_latch(rig, zeromq)
    paths = [rig.journal_path] + [folder, folder / ".bed-1.lock"] * (read_only == "folder")
    for path in paths:
        path.chmod(path.stat().st_mode & ~0o200)
    reader = rig.keep(sqlite3.connect(rig.journal_path))
    if "reader" in read_only:  # which makes the side files, as read-only as the journal
        reader.execute("SELECT * FROM runs").fetchall()
    command = [*HEEDING_PERMISSIONS, *EUPNEA, "run", "-c", rig.settings(many_apneas(speed=100))]
    rig.keep(Process(command, rig.folder / "log"))

    fault = zeromq.wait("alert", **JOURNAL_FAULT)
    assert zeromq.wait("status", run=fault["run"])["latched"][0]["id"] == alarm["id"]
    zeromq.wait("alert", run=fault["run"], kind="apnea", state="raised")
    assert not zeromq.bodies("alert", id=fault["id"], state="cleared")
    for path in paths:
        path.chmod(path.stat().st_mode | 0o200)

    zeromq.wait("alert", id=fault["id"], state="cleared")
    published = zeromq.bodies("alert")
    wait_for(lambda: rig.journalled()[: len(published)] == published)


def test_the_open_alarms_of_a_journal_that_could_not_be_read_return_once_it_can(rig):
    zeromq = rig.zmq()
    alarm = leave_a_latch(rig, zeromq)
    with contextlib.closing(sqlite3.connect(rig.journal_path)) as other:
        other.execute("PRAGMA locking_mode = EXCLUSIVE")
        other.execute("BEGIN EXCLUSIVE")
        again = rig.daemon_thread(simulator(speed=1))
        assert zeromq.wait("status", run=again.run, seq=2)["latched"] == []

    (back,) = zeromq.wait("status", lambda status: status["latched"], run=again.run)["latched"]

    assert back["id"] == alarm["id"]
    assert back["elapsed_s"] < 0
    length_s = alarm["elapsed_s"] - alarm["onset_s"]
    assert back["elapsed_s"] - back["onset_s"] == pytest.approx(length_s)
