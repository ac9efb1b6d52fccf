import contextlib
import json
import sqlite3
import threading
from urllib.parse import quote

import pytest

from eupnea.daemon.storage.journal import Journal, read_history
from eupnea.messages.commands import Standby
from tests.daemon.web.served import ServedThread
from tests.rig import PATIENCE_S, eupnea, simulator, wait_for

BED = "/api/beds/bed-1"


@pytest.fixture
def served(rig):
    return ServedThread(rig, simulator(speed=1))


def test_paging_loses_and_repeats_nothing_across_runs_and_within_one_millisecond(rig, served):
    served.thread.raise_alerts(700)
    served.restart()
    served.thread.raise_alerts(300)
    wait_for(lambda: len(rig.journalled()) >= 1000)
    pages = [served.ask(f"{BED}/alerts").json()]
    while pages[-1]["more"]:
        pages.append(served.ask(f"{BED}/alerts?after={pages[-1]['next']}&limit=70").json())
    alerts = [alert for page in pages for alert in page["messages"]]
    assert (len(pages[0]["messages"]), len(alerts) >= 1000) == (500, True)
    assert alerts == rig.journalled()[: len(alerts)]

    since, until = alerts[650]["time"], alerts[900]["time"]
    between = [alert for alert in alerts if since <= alert["time"] < until]
    for zone in "Z", "+00:00", quote("+00:00"):
        query = f"since={since.replace('Z', zone)}&until={until}"
        assert served.ask(f"{BED}/alerts?{query}").json()["messages"] == between[:500]
    empty = {"messages": [], "more": False, "next": 7}
    assert served.ask(f"{BED}/events?after=7&until=2000-01-01").json() == empty


def test_a_bad_query_or_a_bad_journal_is_named(rig, served):
    for query in "since=tonight", "until=0001-01-01T00:00%2B09:00", "after=-1", "limit=501":
        reply = served.ask(f"{BED}/alerts?{query}")
        assert (reply.status, query[:5] in reply.json()["error"]) == (400, True)
    reply = served.ask("/api/beds/bed1/events")
    assert (reply.status, "bed-1" in reply.json()["error"]) == (404, True)
    served.thread.raise_alerts(1)
    wait_for(rig.journalled)
    with contextlib.closing(sqlite3.connect(rig.journal_path, timeout=PATIENCE_S)) as db, db:
        db.execute("UPDATE messages SET body = '{'")
    reply = served.ask(f"{BED}/alerts")
    assert (reply.status, "journal" in reply.json()["error"]) == (503, True)


def test_a_query_that_hangs_holds_up_no_alert(rig, served, monkeypatch):
    asked, released = threading.Event(), threading.Event()

    def hang(folder, *_):
        with contextlib.closing(sqlite3.connect(folder / "journal.sqlite")) as db:
            db.execute("BEGIN")
            db.execute("SELECT * FROM messages").fetchall()
            asked.set()
            released.wait(PATIENCE_S)
        return []

    monkeypatch.setattr("eupnea.daemon.web.history.read_history", hang)
    asking = threading.Thread(target=served.ask, args=[f"{BED}/alerts"])
    asking.start()
    assert asked.wait(PATIENCE_S)
    served.thread.raise_alerts(3)
    wait_for(lambda: sum(alert["message"] == "Made up" for alert in rig.journalled()) == 3)
    released.set()
    asking.join()


def test_only_the_alarms_shown_are_acknowledged_and_only_as_they_were_shown(served):
    def fault(part, priority):
        served.set_fault(part, priority)
        return wait_for(lambda: served.alarms(sensor=part, priority=priority))[0]["id"]

    seen, worse = fault("seen", "medium"), fault("worse", "medium")
    fault("worse", "high"), fault("unseen", "medium")
    assert served.ask(f"{BED}/ack", '{"shown": {}}').json()["alerts"] == []
    shown = dict.fromkeys([seen, worse, "ended"], "medium")
    reply = served.ask(f"{BED}/ack", json.dumps({"shown": shown})).json()
    assert [alert["id"] for alert in reply["alerts"]] == [seen]
    assert (reply["skipped"], reply["status"]["sounding"]) == ([worse, "ended"], "high")
    for bad in {"shown": shown, "id": seen}, {"shown": [seen]}, {"by": "x" * 61}:
        assert served.ask(f"{BED}/ack", json.dumps(bad)).status == 400


def test_who_silenced_what_is_kept_for_every_transport_and_across_a_restart(rig):
    broker = rig.broker("mosquitto").start()
    mqtt = rig.mqtt(broker)
    served = ServedThread(rig, simulator((30, 90_000)), more=f'[mqtt]\nurl = "{broker.url}"')
    alarm = mqtt.wait("alert", kind="apnea", priority="high")
    served.thread.call(lambda: setattr(served.thread.bed, "_push", lambda *_: None))  # no reminder
    assert alarm["by"] is None
    ack = {"shown": {alarm["id"]: "high"}, "by": "Night\nnurse"}
    mqtt.client.publish("eupnea/bed-1/ack", json.dumps(ack))
    by_mqtt = {"via": "mqtt", "name": "Night nurse", "address": None}
    assert mqtt.wait("alert", state="acknowledged")["by"] == by_mqtt
    served.restart()
    assert mqtt.wait("alert", id=alarm["id"], run=served.thread.run)["by"] == by_mqtt

    served.ask(f"{BED}/pause", '{"by": {"name": "A", "via": "mqtt"}}', Origin=served.url[:-1])
    served.ask(f"{BED}/pause", "0")
    assert served.ask(f"{BED}/pause", "999").status == 400
    assert eupnea("pause", rig.zmq_address, "--seconds", 5).returncode == 0
    mqtt.wait("status", lambda s: s["elapsed_s"] > 60 and s["alarms"], run=served.thread.run)
    (ended, *_) = rig.ask(Standby())["alerts"]
    assert (ended["state"], ended["by"]["via"]) == ("cleared", "zeromq")
    commands = wait_for(lambda: (c := served.ask(f"{BED}/commands").json()["messages"])[4:] and c)
    assert [(c["command"], *c["by"].values()) for c in commands] == [
        ("ack", "mqtt", "Night nurse", None),
        ("pause", "page", "A", "127.0.0.1"),
        ("pause", "http", None, "127.0.0.1"),
        ("pause", "command_line", None, None),
        ("standby", "zeromq", None, None),
    ]
    assert not mqtt.bodies("command")


def test_old_commands_are_forgotten_with_old_messages(tmp_path):
    with contextlib.closing(Journal(tmp_path)) as journal:
        journal.forget_before("2025")
        assert read_history(tmp_path, "a", "command", ("0", "9"), 0, 9) == []
        journal.write_commands([{"bed": "a", "time": year} for year in ("2024", "2026")])
        journal.forget_before("2025")
    kept = read_history(tmp_path, "a", "command", ("0", "9"), 0, 9)
    assert kept == [(2, {"bed": "a", "time": "2026"})]
