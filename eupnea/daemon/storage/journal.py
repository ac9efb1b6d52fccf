"""The SQLite file that holds every alert and event, and each durable sink's cursor in them."""

import contextlib
import json
import os
import sqlite3
import stat
import uuid
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

from eupnea.daemon.storage.handover import Checkpoint, Handover, StoredAlert
from eupnea.errors import ConfigError
from eupnea.messages.envelope import Message, iso_time

FILE_NAME = "journal.sqlite"
SCHEMA_VERSION = 2
PAGE = 500

_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS messages (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    bed TEXT NOT NULL,
    topic TEXT NOT NULL,  -- alert or event
    run TEXT NOT NULL,
    seq INTEGER NOT NULL,
    time TEXT NOT NULL,
    body TEXT NOT NULL,
    UNIQUE (run, bed, topic, seq)
);
CREATE INDEX IF NOT EXISTS by_bed ON messages (bed, topic);
-- A sink has yet to get the bed's messages from next_id to last_id.
CREATE TABLE IF NOT EXISTS cursors (
    sink TEXT NOT NULL,
    bed TEXT NOT NULL,
    next_id INTEGER NOT NULL,
    last_id INTEGER NOT NULL,
    PRIMARY KEY (sink, bed, next_id)
);
-- The latest alert of each alarm that is active or latched.
CREATE TABLE IF NOT EXISTS unsettled (
    bed TEXT NOT NULL,
    alarm TEXT NOT NULL,
    latch TEXT,  -- left null, so that no latched alarm replaces another
    body TEXT NOT NULL,
    PRIMARY KEY (bed, alarm),
    UNIQUE (bed, latch)
);
-- Where each run began, so that one without messages has a place too.
CREATE TABLE IF NOT EXISTS runs (run TEXT PRIMARY KEY, after_id INTEGER NOT NULL);
-- A row for each bed whose last run ended on purpose.
CREATE TABLE IF NOT EXISTS stops (bed TEXT PRIMARY KEY, time TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS checkpoints (bed TEXT PRIMARY KEY, body TEXT NOT NULL);
PRAGMA user_version = {SCHEMA_VERSION}
"""
_FROM_FORMAT_1 = """
-- One cursor for each unbroken stretch of a bed's waiting messages.
INSERT INTO cursors SELECT 'mqtt', bed, min(id), max(id) FROM (
    SELECT id, bed, waiting, sum(NOT waiting) OVER (PARTITION BY bed ORDER BY id) AS stretch
    FROM messages
) WHERE waiting GROUP BY bed, stretch;
DROP INDEX IF EXISTS outbox;
ALTER TABLE messages DROP COLUMN waiting
"""
_COMMANDS = """
-- Each acknowledgement, pause and standby. The table is made with the first of them.
CREATE TABLE IF NOT EXISTS commands (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    bed TEXT NOT NULL,
    time TEXT NOT NULL,
    body TEXT NOT NULL
)
"""

_ID_OF_KEY = "(SELECT id FROM messages WHERE run = ? AND bed = ? AND topic = ? AND seq = ?)"
_CURSORS_AT_MESSAGE = (
    "SELECT 1 FROM cursors WHERE cursors.bed = messages.bed AND id BETWEEN next_id AND last_id"
)


class DamagedError(sqlite3.DatabaseError):
    """The file holds something that the journal never wrote."""


def error_code(error: Exception) -> int:
    """SQLite's primary result code for `error`, or 0 if it has none."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def is_damage(error: Exception) -> bool:
    """Whether `error` means that the file is corrupt, so that trying again cannot help."""
    codes = sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB
    return isinstance(error, DamagedError) or error_code(error) in codes


class Journal:
    """Reads and writes the journal in `folder`, from one thread only.

    It opens on first use, so a disk that was missing can come back. A file in format 1 is
    migrated at the first write, so one that cannot be written can still be read.
    """

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME

    @cached_property
    def _db(self) -> sqlite3.Connection:
        self.path.parent.mkdir(0o700, parents=True, exist_ok=True)
        if not self.path.exists():
            self.path.touch(0o600)  # SQLite gives its side files the same mode
        db = _connect(self.path)
        db.text_factory = bytes.decode  # the default reports damaged text as a passing error
        try:
            version = _version(db)
            if version > SCHEMA_VERSION:
                raise ConfigError(
                    f"{self.path} is in journal format {version}, and this eupnea reads up to "
                    f"{SCHEMA_VERSION}: upgrade eupnea"
                )
            db.execute("PRAGMA journal_mode = WAL")
            db.execute("PRAGMA synchronous = NORMAL")  # `sync` flushes, once the alert is out
            if version == 0:
                _upgraded(db)
        except Exception:
            db.close()
            raise
        return db

    def write(
        self,
        messages: Iterable[Message],
        sinks: Mapping[str | None, Sequence[str]],
        checkpoints: Mapping[str, Checkpoint],
    ) -> None:
        """Store messages and checkpoints, all or none. Storing a message again changes nothing.

        `sinks` names the durable sinks that are to get each bed's messages; under None, all beds'.
        """
        if not self.path.exists():
            self.close()  # SQLite would go on writing to a file that has been deleted
        with _upgraded(self._db) as db:
            for message in messages:
                body, text = message.body, message.to_json()
                added = db.execute(
                    "INSERT OR IGNORE INTO messages (run, bed, topic, seq, time, body) "
                    "VALUES (?, ?, ?, ?, ?, ?)",
                    (*message.key, body["time"], text),
                )
                if added.rowcount:
                    for sink in *sinks.get(None, ()), *sinks.get(body["bed"], ()):
                        self._extend_cursor(sink, body["bed"], added.lastrowid)
                if message.kind == "alert":
                    self._track_alarm(body, text)
            for bed, checkpoint in checkpoints.items():
                self._keep_checkpoint(bed, checkpoint)

    def write_commands(self, commands: Iterable[Mapping[str, Any]]) -> None:
        """Store the records of commands, all or none. Each has a `bed` and a `time`."""
        with _upgraded(self._db) as db:
            db.execute(_COMMANDS)
            db.executemany(
                "INSERT INTO commands (bed, time, body) VALUES (?, ?, ?)",
                [(command["bed"], command["time"], json.dumps(command)) for command in commands],
            )

    def mark_delivered(self, deliveries: Iterable[tuple[str, Message]]) -> None:
        """Move each sink's cursor past its message. One delivered out of turn splits the cursor."""
        with _upgraded(self._db) as db:
            for sink, message in deliveries:
                (row,) = db.execute(f"SELECT {_ID_OF_KEY}", message.key).fetchone()
                bed = message.body["bed"]
                for next_id, last_id in db.execute(
                    "DELETE FROM cursors WHERE sink = ? AND bed = ? "
                    "AND ? BETWEEN next_id AND last_id RETURNING next_id, last_id",
                    (sink, bed, row),
                ).fetchall():
                    db.executemany(  # what is left on each side, if it holds a message
                        "INSERT INTO cursors SELECT ?, bed, id, ? FROM messages NOT INDEXED "
                        "WHERE bed = ? AND id BETWEEN ? AND ? ORDER BY id LIMIT 1",
                        [(sink, b, bed, a, b) for a, b in ((next_id, row - 1), (row + 1, last_id))],
                    )

    def sync(self) -> None:
        """Make what is written survive a power cut, as it already survives a kill."""
        _, logged, copied = self._db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()
        if copied < logged:  # held back by another program's reading, SQLite may flush nothing
            with Path(f"{self.path}-wal").open("rb") as log:
                os.fsync(log.fileno())

    def waiting(
        self, sink: str, bed: str | None, after: Message | None, skip: Container[object]
    ) -> list[Message]:
        """The page of messages that `sink` has yet to get and that follows `after`.

        `bed` is None for all beds. Messages with a key in `skip` are left out.
        """
        owed = (
            "id >= (SELECT min(next_id) FROM cursors WHERE sink = ? AND bed = coalesce(?, bed)) "
            f"AND EXISTS ({_CURSORS_AT_MESSAGE} AND sink = ?)"
        )
        values: tuple[object, ...] = sink, bed, sink
        if _version(self._db) == 1:
            owed, values = "waiting AND ? = 'mqtt'", (sink,)
        where = f"{owed} AND bed = coalesce(?, bed) AND id > coalesce({_ID_OF_KEY}, 0)"
        return self._page(where, (*values, bed, *(after.key if after else [None] * 4)), skip)

    def after(self, bed: str, topic: str, run: str | None, seq: int, since: str) -> list[Message]:
        """A page of a topic: what followed message `seq` of `run`, and is no older than `since`."""
        (last_id,) = self._db.execute(
            "SELECT coalesce(max(id), (SELECT after_id FROM runs WHERE run = ?), 0) "
            "FROM messages WHERE run = ? AND bed = ? AND topic = ? AND seq <= ?",
            (run, run, bed, topic, seq),
        ).fetchone()
        return self._page(
            "bed = ? AND topic = ? AND id > ? AND time >= ?", (bed, topic, last_id, since)
        )

    def handover(self, bed: str, run: str) -> Handover:
        """What the runs before `run` have left of a bed."""
        rows = self._db.execute("SELECT body FROM unsettled WHERE bed = ? ORDER BY rowid", (bed,))
        with _reading():
            alerts = [StoredAlert.model_validate_json(body) for (body,) in rows.fetchall()]
            stop = self._db.execute("SELECT time FROM stops WHERE bed = ?", (bed,)).fetchone()
            return Handover(
                [alert for alert in alerts if alert.run != run],
                self._checkpoints(run).get(bed),
                stop and datetime.fromisoformat(stop[0]),
            )

    def devices(self, run: str) -> dict[str, list[str]]:
        """The devices that each bed had before `run`."""
        return {bed: checkpoint.devices for bed, checkpoint in self._checkpoints(run).items()}

    def rename(self, old: str, new: str) -> None:
        """Give all that a restart takes over to another bed. Past messages keep their name."""
        with _upgraded(self._db) as db:
            for table in "unsettled", "stops", "checkpoints":
                db.execute(f"UPDATE OR IGNORE {table} SET bed = ? WHERE bed = ?", (new, old))
                db.execute(f"DELETE FROM {table} WHERE bed = ?", (old,))

    def note_start(self, run: str, beds: Sequence[str]) -> None:
        """Store where `run` begins among the messages, and that `beds` are no longer stopped."""
        with _upgraded(self._db) as db:
            db.executemany("DELETE FROM stops WHERE bed = ?", [(bed,) for bed in beds])
            db.execute("REPLACE INTO runs SELECT ?, coalesce(max(id), 0) FROM messages", (run,))

    def note_stop(self, beds: Sequence[str], time: datetime) -> None:
        """Store that `beds` were stopped on purpose at `time`."""
        with _upgraded(self._db) as db:
            db.executemany(
                "REPLACE INTO stops VALUES (?, ?)", [(b, time.isoformat()) for b in beds]
            )

    def forget_before(self, time: str, spared: Sequence[tuple[float, float]] = ()) -> None:
        """Delete delivered messages, but not those in the `spared` spans of the system clock."""
        edges = [iso_time(datetime.fromtimestamp(s, UTC)) for span in spared for s in span]
        old = "time < ?" + " AND time NOT BETWEEN ? AND ?" * len(spared)
        delivered = f"NOT EXISTS ({_CURSORS_AT_MESSAGE})"
        with _upgraded(self._db) as db:
            db.execute(f"DELETE FROM messages WHERE {old} AND {delivered}", (time, *edges))
            if _has_table(db, "commands"):
                db.execute(f"DELETE FROM commands WHERE {old}", (time, *edges))

    def set_aside(self) -> Path:
        """Keep a damaged file under another name. The next use starts a new one."""
        self.close()
        kept = self.path.with_name(f"journal-damaged-{uuid.uuid4().hex[:8]}.sqlite")
        for suffix in "-wal", "-shm", "":
            with contextlib.suppress(FileNotFoundError):
                Path(f"{self.path}{suffix}").rename(f"{kept}{suffix}")
        return kept

    def close(self) -> None:
        """Close the file. The next use opens it again."""
        if db := self.__dict__.pop("_db", None):
            db.close()

    def _extend_cursor(self, sink: str, bed: str, row: int | None) -> None:
        """Add a new message to the cursor that ends just before it, or else begin a cursor."""
        if not self._db.execute(
            "UPDATE cursors SET last_id = :row WHERE sink = :sink AND bed = :bed AND NOT EXISTS "
            "(SELECT 1 FROM messages NOT INDEXED WHERE bed = :bed AND id > last_id AND id < :row)",
            {"sink": sink, "bed": bed, "row": row},
        ).rowcount:
            self._db.execute("INSERT INTO cursors VALUES (?, ?, ?, ?)", (sink, bed, row, row))

    def _track_alarm(self, alert: dict[str, Any], text: str) -> None:
        alarm = alert["bed"], alert["id"]
        # If this run's start could not be noted, the last run's stop must not excuse its crash.
        self._db.execute("DELETE FROM stops WHERE bed = ?", (alert["bed"],))
        if alert["state"] == "cleared" and not alert["latched"]:
            self._db.execute("DELETE FROM unsettled WHERE bed = ? AND alarm = ?", alarm)
        else:
            self._db.execute("REPLACE INTO unsettled VALUES (?, ?, NULL, ?)", (*alarm, text))

    def _keep_checkpoint(self, bed: str, checkpoint: Checkpoint) -> None:
        db, where = self._db, "WHERE bed = ? AND alarm = ?"
        db.execute("REPLACE INTO checkpoints VALUES (?, ?)", (bed, checkpoint.model_dump_json()))
        for alert in checkpoint.alarms:
            if row := db.execute(f"SELECT body FROM unsettled {where}", (bed, alert.id)).fetchone():
                with _reading():
                    body = json.dumps(json.loads(row[0]) | alert.model_dump(mode="json"))
                db.execute(f"UPDATE unsettled SET body = ? {where}", (body, bed, alert.id))

    def _checkpoints(self, but_run: str) -> dict[str, Checkpoint]:
        if not _has_table(self._db, "checkpoints"):
            return {}  # format 1 may lack the table
        with _reading():
            rows = self._db.execute("SELECT bed, body FROM checkpoints").fetchall()
            found = {bed: Checkpoint.model_validate_json(body) for bed, body in rows}
        return {bed: checkpoint for bed, checkpoint in found.items() if checkpoint.run != but_run}

    def _page(
        self, where: str, values: tuple[object, ...], skip: Container[object] = ()
    ) -> list[Message]:
        query = f"SELECT bed, topic, body FROM messages WHERE {where} ORDER BY id"
        with contextlib.closing(self._db.execute(query, values)) as rows, _reading():
            found = (
                Message(f"eupnea/{bed}/{topic}", json.loads(text)) for bed, topic, text in rows
            )
            return list(islice((message for message in found if message.key not in skip), PAGE))


def read_history(
    folder: Path, bed: str, topic: str, span: tuple[str, str], after: int, limit: int
) -> list[tuple[int, dict[str, Any]]]:
    """The first `limit` of a bed's rows that follow row `after`, each as its number and body.

    `topic` is `alert`, `event` or `command`. `span` is the earliest time, and the first that is too
    late. It reads through a connection of its own, for which no writer has to wait.
    """
    with contextlib.closing(_connect(folder / FILE_NAME)) as db, _reading():
        if topic == "command" and not _has_table(db, "commands"):
            return []
        table = "commands WHERE" if topic == "command" else "messages WHERE topic = :topic AND"
        rows = db.execute(
            f"SELECT id, body FROM {table} bed = :bed AND id > :after "
            "AND time >= :since AND time < :until ORDER BY id LIMIT :limit",
            {"topic": topic, "bed": bed, "after": after, "limit": limit}
            | {"since": span[0], "until": span[1]},
        ).fetchall()
        return [(row, json.loads(body)) for row, body in rows]


def _has_table(db: sqlite3.Connection, name: str) -> bool:
    return bool(db.execute(f"PRAGMA table_info({name})").fetchall())


def _version(db: sqlite3.Connection) -> int:
    return int(db.execute("PRAGMA user_version").fetchone()[0])


def _upgraded(db: sqlite3.Connection) -> sqlite3.Connection:
    """Bring an empty or older journal to this format in one transaction, and give it back."""
    if _version(db) < SCHEMA_VERSION:
        with db:
            db.execute("BEGIN IMMEDIATE")
            # Read again under the lock: another daemon in this folder may have been faster.
            script = {0: _SCHEMA, 1: f"{_SCHEMA};{_FROM_FORMAT_1}"}.get(_version(db), "")
            for statement in script.split(";"):  # `executescript` would commit first
                db.execute(statement)
    return db


def _connect(path: Path) -> sqlite3.Connection:
    """Open the file. One that cannot be written is still read, and is left able to recover."""
    log, index = Path(f"{path}-wal"), Path(f"{path}-shm")
    if os.access(path, os.W_OK) and os.access(path.parent, os.W_OK):
        for side_file in log, index:  # made while the journal was read-only, they are so too
            if side_file.exists() and not os.access(side_file, os.W_OK):
                side_file.chmod(side_file.stat().st_mode | stat.S_IWUSR)
    elif not log.exists():  # in any other way, even reading needs to make the side files
        return sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True)
    return sqlite3.connect(path, timeout=2)


@contextlib.contextmanager
def _reading() -> Iterator[None]:
    """Turn a row that cannot be parsed into `DamagedError`: SQLite has no checksums to tell."""
    try:
        yield
    except (ValueError, KeyError, TypeError) as error:
        raise DamagedError("a row is malformed") from error
