"""Whatever breaks, detection goes on, and each real fault is a technical alarm."""

import contextlib
import json
import os
import resource
import sqlite3
import threading
import time
from datetime import datetime

import pytest
import zmq

from eupnea.daemon.storage.journal import Journal, is_damage
from eupnea.devices.transports.player import Player
from eupnea.messages.envelope import Message
from eupnea.models import Model
from tests.rig import many_apneas, simulator, step_clock, wait_for

JOURNAL_FAULT = {"kind": "system_fault", "sensor": "journal"}
APNEA = {"kind": "apnea", "state": "raised"}


def apnea_after(zeromq, earlier):
    return zeromq.wait("alert", lambda alert: alert["onset_s"] > earlier["elapsed_s"], **APNEA)


def assert_journal_catches_up(rig, zeromq, fault):
    zeromq.wait("alert", id=fault["id"], state="cleared")
    published = zeromq.bodies("alert")
    wait_for(lambda: rig.journalled()[: len(published)] == published)


def test_an_alert_is_in_the_journal_before_it_is_published(rig, monkeypatch):
    write = Journal.write

    def slow_write(*arguments, **options):
        time.sleep(0.1)
        write(*arguments, **options)

    monkeypatch.setattr(Journal, "write", slow_write)
    monkeypatch.setattr(
        "eupnea.daemon.storage.journal_writer.HOLD_S", 10
    )  # a busy machine is no stalled disk
    zeromq = rig.zmq()
    rig.daemon_thread(many_apneas(speed=100))
    for seq in 1, 2, 3:
        assert zeromq.wait("alert", seq=seq) in rig.journalled()
    assert zeromq.wait("event") in rig.journalled("event")


def test_a_full_disk_is_an_alarm_and_loses_no_alert(rig):
    broker = rig.broker("mosquitto").start()
    zeromq, mqtt = rig.zmq(), rig.mqtt(broker)
    pid = rig.daemon(many_apneas(), more=f'[mqtt]\nurl = "{broker.url}"').popen.pid
    zeromq.wait("status")

    usual = resource.prlimit(pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
    fault = zeromq.wait("alert", **JOURNAL_FAULT)
    zeromq.wait("alert", kind="system_fault", sensor="recorder")
    apnea = apnea_after(zeromq, fault)
    assert mqtt.wait("alert", id=apnea["id"]) == apnea
    assert not zeromq.bodies("alert", id=fault["id"], state="cleared")

    resource.prlimit(pid, resource.RLIMIT_FSIZE, usual)
    assert_journal_catches_up(rig, zeromq, fault)


def test_a_stalled_journal_holds_no_alert_back(rig, monkeypatch):
    write, answering = Journal.write, threading.Event()
    monkeypatch.setattr(Journal, "write", lambda *a, **k: answering.wait() and write(*a, **k))
    monkeypatch.setattr("eupnea.daemon.storage.journal_writer.STALL_S", 1.0)
    zeromq = rig.zmq()
    rig.daemon_thread(many_apneas(speed=100))

    fault = zeromq.wait("alert", **JOURNAL_FAULT)
    apnea_after(zeromq, fault)

    assert "does not answer" in fault["message"]
    assert rig.journalled() == []
    answering.set()
    assert_journal_catches_up(rig, zeromq, fault)


def test_a_journal_locked_by_another_program_is_an_alarm(rig):
    zeromq = rig.zmq()
    rig.daemon_thread(many_apneas(speed=100))
    with contextlib.closing(sqlite3.connect(rig.journal_path)) as other:
        other.execute("BEGIN IMMEDIATE")
        fault = zeromq.wait("alert", **JOURNAL_FAULT)
        apnea_after(zeromq, fault)
    assert "locked" in fault["message"]
    assert_journal_catches_up(rig, zeromq, fault)


def test_a_corrupt_journal_is_kept_aside_and_a_new_one_begun(rig):
    rubbish = bytes(range(256)) * 64
    rig.journal_path.parent.mkdir()
    rig.journal_path.write_bytes(rubbish)
    zeromq = rig.zmq()
    rig.daemon_thread(many_apneas(speed=100))

    fault = zeromq.wait("alert", **JOURNAL_FAULT)
    apnea_after(zeromq, fault)

    (kept,) = rig.journal_path.parent.glob("journal-damaged-*.sqlite")
    assert kept.read_bytes() == rubbish
    assert kept.name in fault["message"]
    assert_journal_catches_up(rig, zeromq, fault)


def write_event(journal, seq):
    body = {"bed": "bed-1", "run": "r", "seq": seq, "time": "2026"}
    journal.write([Message("eupnea/bed-1/event", body)], {"bed-1": ["mqtt"]}, {})


def test_a_row_that_is_no_longer_text_counts_as_damage(tmp_path):
    with contextlib.closing(Journal(tmp_path)) as journal:
        write_event(journal, 1)
        with contextlib.closing(sqlite3.connect(journal.path)) as other, other:
            other.execute("UPDATE messages SET body = CAST(x'7bff' AS TEXT)")
        with pytest.raises(sqlite3.Error) as caught:
            journal.waiting("mqtt", "bed-1", None, ())
    assert is_damage(caught.value)


def test_the_journal_is_flushed_while_another_program_reads_it(tmp_path, monkeypatch):
    flushed = []
    monkeypatch.setattr(os, "fsync", lambda fd: flushed.append(os.fstat(fd).st_ino))
    with contextlib.closing(Journal(tmp_path)) as journal:
        write_event(journal, 1)
        journal.sync()
        with contextlib.closing(sqlite3.connect(journal.path)) as other:
            other.execute("BEGIN")
            other.execute("SELECT * FROM messages").fetchall()
            write_event(journal, 2)
            journal.sync()
        assert flushed == [(tmp_path / "journal.sqlite-wal").stat().st_ino]


def test_a_model_that_throws_is_an_alarm_and_the_rule_raises_apneas(rig, monkeypatch):
    zeromq = rig.zmq()
    rig.daemon_thread(many_apneas(speed=100))
    monkeypatch.setattr(Model, "run", lambda *_: 1 / 0)

    fault = zeromq.wait("alert", kind="system_fault", sensor="model")
    apnea = apnea_after(zeromq, fault)

    assert fault["priority"] == "medium"
    assert apnea["evidence"]["source"] == "rule:amplitude"
    assert (apnea["elapsed_s"] - 30) % 60 <= 20
    monkeypatch.undo()
    zeromq.wait("alert", id=fault["id"], state="cleared")


def test_a_driver_that_throws_is_a_lost_sensor_and_the_others_go_on(rig, monkeypatch):
    stream, broken = Player.stream, threading.Event()

    def fragile_stream(player, stop):
        for pieces in stream(player, stop):
            if broken.is_set() and player.channels[0].kind == "spo2":
                raise ZeroDivisionError
            yield pieces

    monkeypatch.setattr(Player, "stream", fragile_stream)
    zeromq = rig.zmq()
    rig.daemon_thread(many_apneas(), simulator(channels=["spo2"]))
    broken.set()

    lost = zeromq.wait("alert", kind="sensor_lost", sensor="oximeter")
    apnea_after(zeromq, lost)

    zeromq.wait("status", lambda s: "ZeroDivisionError" in (s["sensors"][1]["detail"] or ""))
    broken.clear()
    zeromq.wait("alert", id=lost["id"], state="cleared")


def test_a_subscriber_that_stops_reading_holds_nobody_up_and_sees_its_loss(rig):
    rig.zmq_address = f"ipc://{rig.folder}/zmq"  # TCP's buffers would hold megabytes
    zeromq = rig.zmq()
    with zmq.Context() as context, context.socket(zmq.SUB) as idler:
        idler.linger, idler.rcvhwm, idler.rcvtimeo = 0, 1, 60_000
        idler.subscribe("eupnea/bed-1/status")
        idler.connect(rig.zmq_address)
        daemon = rig.daemon_thread(many_apneas(speed=100))
        seqs = [json.loads(idler.recv_multipart()[1])["seq"]]
        for count in range(300, 3000, 300):  # the statuses of 45 minutes
            daemon.call(lambda: [daemon.bed.publish_status() for _ in range(300)])
            last = zeromq.wait("status", seq=count)
        apnea_after(zeromq, last)

        while seqs[-1] < last["seq"]:
            seqs.append(json.loads(idler.recv_multipart()[1])["seq"])

    assert len(seqs) < seqs[-1] - seqs[0]
    heard = [status["seq"] for status in zeromq.bodies("status")]
    assert heard == list(range(heard[0], heard[-1] + 1))
    assert {alert["kind"] for alert in zeromq.bodies("alert")} == {"apnea"}


@pytest.mark.parametrize("step_s", [-3600, 86_400])
def test_a_stepped_clock_changes_no_alarm_and_no_duration(rig, monkeypatch, step_s):
    zeromq = rig.zmq()
    rig.daemon_thread(simulator((30, 100)))
    raised = zeromq.wait("alert", **APNEA)

    step_clock(monkeypatch, step_s)

    event, cleared = zeromq.wait("event"), zeromq.wait("alert", state="cleared")
    before, after = (datetime.fromisoformat(alert["time"]) for alert in (raised, cleared))
    zeromq.wait("status", lambda status: status["elapsed_s"] > cleared["elapsed_s"])
    alerts = zeromq.bodies("alert")
    assert (after - before).total_seconds() == pytest.approx(step_s, abs=60)
    assert [a["elapsed_s"] - 30 for a in alerts[:-1]] == pytest.approx([10, 20, 30], abs=3)
    assert 100 < cleared["elapsed_s"] - 30 < 115  # a recovery takes a few breaths
    assert event["duration_s"] == pytest.approx(100, abs=2)
    assert rig.journalled() == alerts
