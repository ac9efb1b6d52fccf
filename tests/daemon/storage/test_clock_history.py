"""What `keep_days` deletes when the system clock jumps."""

import contextlib
import os
import sqlite3
from datetime import UTC, datetime, timedelta

import pytest

from eupnea.daemon.storage.clock_history import DAY_S, FILE_NAME, recent_spans
from eupnea.daemon.storage.clocks import Moment
from eupnea.messages.envelope import iso_time
from tests.rig import reboot, simulator, step_clock, wait_for

KEEP = "[storage]\nkeep_days = 30"
START_S = 1_800_000_000


class Kit:
    """Is switched on for nights, each of which leaves a stamp of the clock as it then was."""

    def __init__(self, folder, monkeypatch, keep_days=30):
        self.folder, self.keep_days = folder, keep_days
        self.stamps_s = {}
        monkeypatch.setattr(Moment, "now", lambda: self.moment)

    def night(self, day, errors_days=(0,) * 9):
        """`errors_days` says how far ahead the clock is at each hour."""
        for hour, error_days in enumerate(errors_days):
            system_s = START_S + (day + error_days) * DAY_S + hour * 3600
            self.moment = Moment(system_s=system_s, boot_id=str(day), uptime_s=hour * 3600)
            spans = recent_spans(self.folder, self.keep_days)
            self.stamps_s = {
                night: stamp_s
                for night, stamp_s in self.stamps_s.items()
                if system_s - stamp_s <= self.keep_days * DAY_S
                or any(start_s <= stamp_s <= end_s for start_s, end_s in spans)
            }
        self.stamps_s[day] = system_s + 1800

    def nights(self, days, errors_days=(0,) * 9):
        for day in days:
            self.night(day, errors_days)
        return list(self.stamps_s)


@pytest.fixture
def kit(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    return Kit(tmp_path, monkeypatch)


@pytest.mark.parametrize(("keep_days", "every_days"), [(30, 1), (2, 1), (28, 7)])
def test_a_kit_that_is_on_only_at_night_expires_on_time(kit, keep_days, every_days):
    kit.keep_days = keep_days
    assert kit.nights(range(0, 43, every_days)) == list(range(42 - keep_days, 43, every_days))


@pytest.mark.parametrize("error_days", [400, 40, -400])
@pytest.mark.parametrize("from_hour", [0, 4])
def test_a_wrong_clock_and_its_correction_delete_nothing_recent(kit, error_days, from_hour):
    kit.nights(range(10))
    kit.night(10, [0] * from_hour + [error_days] * (9 - from_hour))
    assert kit.nights(range(11, 14), [error_days] * 9) == list(range(14))
    assert kit.nights(range(14, 17)) == list(range(17))
    assert not set(kit.nights(range(17, 46))) & set(range(10))


def test_short_starts_with_ever_wilder_clocks_delete_nothing(kit):
    kit.nights(range(29))
    for start in range(20):
        kit.night(28.5 + start / 1000, [400 * start * (start % 3)])
    assert set(kit.stamps_s) >= set(range(29))


def test_a_board_that_boots_in_1970_expires_on_time(kit):
    for day in range(41):
        kit.night(day, [-day - START_S / DAY_S] + [0] * 8)
    assert list(kit.stamps_s) == list(range(10, 41))


def test_after_a_long_absence_old_nights_go_within_the_limit(kit):
    kit.nights(range(10))
    assert kit.nights(range(400, 424)) == list(range(400, 424))


def test_a_kit_that_is_used_once_a_month_keeps_a_few_nights(kit):
    assert len(kit.nights(range(0, 600, 30))) <= 5


@pytest.mark.parametrize("history", ["kept", "never kept"])
def test_starts_with_the_clock_400_days_ahead_delete_only_what_is_old(rig, monkeypatch, history):
    zeromq, folder = rig.zmq(), rig.journal_path.parent
    for _ in range(2):
        daemon = rig.daemon_thread(simulator(), more=KEEP)
        daemon.raise_alerts(1)
        zeromq.wait("status", lambda status: status["elapsed_s"] > 1, run=daemon.run)
        daemon.stop()
    (old, recent), alerts = sorted(folder.glob("*/*.edf"), key=os.path.getmtime), rig.journalled()
    long_ago = datetime.now(UTC) - timedelta(days=31)
    os.utime(old, (long_ago.timestamp(),) * 2)
    with contextlib.closing(sqlite3.connect(rig.journal_path)) as db, db:
        db.execute("UPDATE messages SET time = ? WHERE id = 1", [iso_time(long_ago)])
    if history == "never kept":
        (folder / FILE_NAME).unlink()

    for step_days in 400, 400, 0:
        reboot(monkeypatch)
        step_clock(monkeypatch, step_days * DAY_S)
        daemon = rig.daemon_thread(simulator(), more=KEEP)
        wait_for(lambda: not old.exists() and alerts[0] not in rig.journalled())
        zeromq.wait("status", run=daemon.run)
        daemon.stop()

        assert recent.exists()
        assert rig.journalled() == alerts[1:]
