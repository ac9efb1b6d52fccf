"""The journal's cursors, and the step from format 1 that makes them."""

import contextlib
import json
import random
import shutil
import signal
import sqlite3
import subprocess
import sys
from pathlib import Path

import pytest

from eupnea.daemon.storage.journal import Journal
from eupnea.messages.envelope import Message

RELEASED = Path(__file__).parents[2] / "stored" / "1" / "journal.sqlite"
BEDS = "bed-1", "bed-2"
KILLED = """
import os, signal, sys
from pathlib import Path
from eupnea.daemon.storage.journal import Journal
journal = Journal(Path(sys.argv[1]))
journal._db.execute("PRAGMA cache_size = 1")  # so that the unfinished work is on the disk
journal._db.set_trace_callback(lambda sql: sql == "COMMIT" and os.kill(os.getpid(), signal.SIGKILL))
journal.note_start("run", [])
"""


def query(folder, sql):
    with contextlib.closing(sqlite3.connect(folder / "journal.sqlite")) as db, db:
        return db.execute(sql).fetchall()


def event(bed, seq):
    return Message(f"eupnea/{bed}/event", {"run": "r", "bed": bed, "seq": seq, "time": "2026"})


def make_format_1(folder, share_waiting):
    """The released sample, with 200 more messages of two beds. Gives the bodies that wait."""
    shutil.copy(RELEASED, folder)
    chance = random.Random(0)
    with contextlib.closing(sqlite3.connect(folder / "journal.sqlite")) as db, db:
        db.execute("UPDATE messages SET waiting = ?", [share_waiting > 0])
        for seq in range(200):
            message = event(chance.choice(BEDS), seq)
            db.execute(
                "INSERT INTO messages (run, bed, topic, seq, time, body, waiting) "
                "VALUES (?, ?, ?, ?, '2026', ?, ?)",
                (*message.key, message.to_json(), chance.random() < share_waiting),
            )
    rows = query(folder, "SELECT body FROM messages WHERE waiting ORDER BY id")
    return [json.loads(body) for (body,) in rows]


def contents(folder):
    columns = "id, bed, topic, run, seq, time, body"
    tables = [f"* FROM {name}" for name in ("unsettled", "stops", "runs", "sqlite_sequence")]
    return [query(folder, f"SELECT {what}") for what in (f"{columns} FROM messages", *tables)]


def waiting(journal, sink="mqtt", bed=None):
    return [message.body for message in journal.waiting(sink, bed, None, ())]


@pytest.mark.parametrize("checkpoints", [[], [("bed-1", "kept as it is")]])
@pytest.mark.parametrize("share_waiting", [0, 0.5, 1])
def test_format_1_migrates_whole(tmp_path, share_waiting, checkpoints):
    owed = make_format_1(tmp_path, share_waiting)
    for row in checkpoints:
        query(tmp_path, "CREATE TABLE checkpoints (bed TEXT PRIMARY KEY, body TEXT NOT NULL)")
        query(tmp_path, f"INSERT INTO checkpoints VALUES {row}")
    before, columns = contents(tmp_path), query(tmp_path, "PRAGMA table_info(messages)")

    with contextlib.closing(Journal(tmp_path)) as journal:
        journal.write([], {}, {})

        assert query(tmp_path, "PRAGMA user_version") == [(2,)]
        assert query(tmp_path, "PRAGMA table_info(messages)") == columns[:-1]
        assert contents(tmp_path) == before
        assert query(tmp_path, "SELECT * FROM checkpoints") == checkpoints
        assert (waiting(journal), waiting(journal, "phone")) == (owed, [])
        for bed in BEDS:
            assert waiting(journal, bed=bed) == [body for body in owed if body["bed"] == bed]
        journal.forget_before("3000")
        assert len(query(tmp_path, "SELECT id FROM messages")) == len(owed)


def test_a_kill_during_the_migration_changes_nothing(tmp_path):
    owed, before = make_format_1(tmp_path, 0.5), contents(tmp_path)
    schema = query(tmp_path, "SELECT * FROM sqlite_master")

    killed = subprocess.run([sys.executable, "-c", KILLED, tmp_path], timeout=120)

    assert killed.returncode == -signal.SIGKILL
    assert (tmp_path / "journal.sqlite-wal").stat().st_size
    assert query(tmp_path, "PRAGMA user_version") == [(1,)]
    assert query(tmp_path, "SELECT * FROM sqlite_master") == schema
    with contextlib.closing(Journal(tmp_path)) as journal:
        journal.write([], {}, {})
        assert (waiting(journal), contents(tmp_path)) == (owed, before)


def test_a_journal_that_cannot_be_migrated_yet_is_still_read(tmp_path):
    owed = make_format_1(tmp_path, 0.5)
    with contextlib.closing(Journal(tmp_path)) as journal:
        journal._db.execute("PRAGMA max_page_count = 1")  # it may not grow
        with pytest.raises(sqlite3.OperationalError, match="full"):
            journal.write([], {}, {})
        assert (waiting(journal), waiting(journal, "phone")) == (owed, [])
        assert len(journal.handover("bed-1", "run").unsettled) == 1

        journal._db.execute("PRAGMA max_page_count = 100000")
        journal.write([], {}, {})
        assert (query(tmp_path, "PRAGMA user_version"), waiting(journal)) == ([(2,)], owed)


def test_cursors_hold_just_what_is_undelivered_in_any_order_of_work(tmp_path):
    chance, owed = random.Random(0), {"mqtt": [], "phone": []}
    with contextlib.closing(Journal(tmp_path)) as journal:
        for seq in range(300):
            message = event(chance.choice(BEDS), seq)
            sinks = [sink for sink in owed if chance.random() < 0.8]
            journal.write([message, message], {None: sinks}, {})
            for sink, messages in owed.items():
                messages += [message] * (sink in sinks)
                if messages and chance.random() < 0.6:
                    done = messages.pop(chance.choice([0, chance.randrange(len(messages))]))
                    journal.mark_delivered([(sink, done)] * 2)
            if seq % 50 == 0:
                journal.forget_before("3000")
            for sink, messages in owed.items():
                assert waiting(journal, sink) == [message.body for message in messages]
        journal.mark_delivered((sink, message) for sink in owed for message in owed[sink])
    assert query(tmp_path, "SELECT * FROM cursors") == []
