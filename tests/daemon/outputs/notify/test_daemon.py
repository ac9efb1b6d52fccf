"""Notifications and the heartbeat, from a running daemon to stand-ins on loopback."""

import asyncio
import signal
from contextlib import closing
from functools import partial

import pytest

from eupnea.config.notifications import HeartbeatSettings
from eupnea.daemon.outputs.notify import agenda, heartbeat, notifier
from eupnea.daemon.storage.journal import Journal
from eupnea.messages.bodies import Priority
from eupnea.messages.commands import Acknowledge
from eupnea.messages.envelope import Message
from tests.daemon.outputs.notify.services import SECRET, Service, table
from tests.rig import many_apneas, simulator, wait_for

CALM = simulator(speed=10, artefacts=False)


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    monkeypatch.setitem(agenda.REPEAT_S, Priority.HIGH, 0.3)
    monkeypatch.setattr(agenda, "SLOW_REPEAT_S", 0.3)
    for name in "POLL_S", "PACE_S", "FIRST_RETRY_S", "LONGEST_RETRY_S":
        monkeypatch.setattr(notifier, name, 0.05)
    for name in "POLL_S", "EVERY_S", "RETRY_S":
        monkeypatch.setattr(heartbeat, name, 0.05)


def owed(rig):
    with closing(Journal(rig.journal_path.parent)) as journal:
        return journal.waiting("notify 1", None, None, ())


def test_an_apnea_repeats_past_its_end_and_a_restart_and_reaches_the_second_target(rig):
    phone, neighbour, zeromq = rig.keep(Service()), rig.keep(Service()), rig.zmq()
    more = table(phone.ntfy) + table(neighbour.webhook, after_s=2, priority="high")
    daemon = rig.daemon_thread(simulator((40, 45)), more=more)
    assert phone.wait("bed-1: No breathing (high)", 3).level == "max"
    assert neighbour.wait("No breathing").fields["type"] == "failure"
    phone.wait("nobody has acknowledged")
    daemon.stop()

    before = len(phone.requests)
    daemon = rig.daemon_thread(CALM, more=more)
    assert phone.wait(count=before + 2).fields["title"] == "eupnea: a high alarm has ended unseen"
    daemon.call(lambda: daemon.bed.execute(Acknowledge()))
    zeromq.wait("alert", state="acknowledged")
    daemon.call(lambda: daemon.bed.monitor.set_fault("lamp", f"{rig.folder} is private"))
    later = phone.wait("Monitor fault, lamp")
    assert (later.level, len(later.text.splitlines())) == ("high", 1)
    assert "private" not in later.text
    wait_for(lambda: not owed(rig))


def test_a_refusing_target_is_a_fault_and_gets_one_summary_after_a_restart(rig):
    phone, other, zeromq = rig.keep(Service(503)), rig.keep(Service()), rig.zmq()
    more = table(phone.ntfy) + table(other.ntfy)
    daemon = rig.daemon_thread(simulator((40, 25), (100, 25), (160, 25)), more=more)
    fault = zeromq.wait("alert", kind="system_fault", sensor="notify 1")
    assert fault["message"].endswith("target 1 (ntfy): the service refuses, with HTTP status 503")
    other.wait("Monitor fault, notify 1")
    wait_for(lambda: len(zeromq.bodies("alert", kind="apnea", state="cleared")) == 3)
    daemon.stop()

    again = rig.keep(Service())
    daemon = rig.daemon_thread(CALM, more=table(again.ntfy))
    summary = again.wait()
    wait_for(lambda: not owed(rig))
    daemon.stop()
    assert summary.text.startswith("bed-1: No breathing (medium, 3 times), earlier")
    assert (summary.level, again.requests) == (None, [summary])


def test_the_fault_ends_when_the_target_works_again_though_no_alarm_is_left(rig):
    phone, zeromq = rig.keep(Service()), rig.zmq()
    daemon = rig.daemon_thread(CALM, more=table(phone.ntfy))
    daemon.call(lambda: daemon.bed.monitor.set_fault("lamp", "Dark", Priority.HIGH))
    phone.wait("lamp", 2)
    phone.status = 500
    fault = zeromq.wait("alert", sensor="notify 1")
    daemon.call(lambda: daemon.bed.execute(Acknowledge()))
    daemon.call(lambda: daemon.bed.monitor.set_fault("lamp", None))
    wait_for(lambda: "arrive again" in phone.requests[-1].text)
    phone.status = 200
    zeromq.wait("alert", id=fault["id"], state="cleared")


def test_a_hanging_target_holds_up_neither_another_nor_the_exit_and_no_url_is_shown(rig):
    hanging, phone, zeromq = rig.keep(Service(None)), rig.keep(Service()), rig.zmq()
    refusing = rig.keep(Service(401))
    more = table(f"{hanging.webhook}?rto=1000") + table(refusing.ntfy) + table(phone.ntfy)
    more += f'[heartbeat]\nurl = "http://{refusing.host}/{SECRET}"'
    daemon = rig.daemon(many_apneas(), more=more)
    phone.wait("No breathing")
    wait_for(lambda: hanging.requests)
    for sensor in "notify 2", "heartbeat":
        zeromq.wait("alert", kind="system_fault", sensor=sensor)
    assert daemon.stop(signal.SIGTERM) == 0  # though the call would hang for 1000 s
    assert "notified target 3 (ntfy)" in daemon.log
    assert SECRET not in daemon.log + str(zeromq.messages) + str(rig.journalled())


def test_a_run_of_alarms_is_paced_but_a_worse_one_is_not_held_back(rig, monkeypatch):
    monkeypatch.setattr(notifier, "PACE_S", 1000)
    phone, zeromq = rig.keep(Service()), rig.zmq()
    daemon = rig.daemon_thread(CALM, more=table(phone.ntfy))
    for number in range(notifier.BURST + 3):
        part = f"part {number}"
        daemon.call(partial(daemon.bed.monitor.set_fault, part, "Broken"))
        zeromq.wait("alert", sensor=part)
        if number < notifier.BURST:
            phone.wait(part)
    daemon.call(lambda: daemon.bed.monitor.set_fault("lamp", "Dark", Priority.HIGH))
    assert phone.wait("lamp") is phone.requests[notifier.BURST]


def test_the_fault_of_a_target_that_was_removed_ends(rig):
    phone, zeromq = rig.keep(Service(500)), rig.zmq()
    daemon = rig.daemon_thread(simulator((40, 25)), more=table(phone.ntfy))
    fault = zeromq.wait("alert", sensor="notify 1")
    daemon.stop()
    rig.daemon_thread(CALM)
    wait_for(
        lambda: any((a["id"], a["state"]) == (fault["id"], "cleared") for a in rig.journalled())
    )


def test_a_target_that_times_out_is_a_fault(rig):
    hanging, zeromq = rig.keep(Service(None)), rig.zmq()
    rig.daemon_thread(many_apneas(), more=table(f"{hanging.ntfy}?rto=0.1"))
    assert zeromq.wait("alert", sensor="notify 1")["message"].endswith("does not answer")


def test_the_heartbeat_logs_in_and_its_failure_is_a_fault_that_ends(rig):
    service, zeromq = rig.keep(Service(404)), rig.zmq()
    rig.daemon_thread(CALM, more=f'[heartbeat]\nurl = "http://me:p%40ss@{service.host}/ping?a=1"')
    fault = zeromq.wait("alert", kind="system_fault", sensor="heartbeat", priority="low")
    service.status = 200
    zeromq.wait("alert", id=fault["id"], state="cleared")
    call = service.wait(count=2)
    assert (call.path, call.headers["Authorization"]) == ("/ping?a=1", "Basic bWU6cEBzcw==")


@pytest.mark.parametrize(
    "stalled",
    [
        {"elapsed_s": 0, "alarms": []},
        {"elapsed_s": 9, "alarms": [{"kind": "system_fault", "sensor": "detection"}]},
    ],
)
def test_the_heartbeat_waits_for_detection_on_every_bed(rig, stalled, monkeypatch):
    monkeypatch.setattr(heartbeat, "FRESH_S", 1000)
    service = rig.keep(Service())
    sink = heartbeat.HeartbeatSink(HeartbeatSettings(url=f"http://{service.host}/"), "ab")

    async def calls_after(bed, status, expected):
        await sink.send(Message(f"eupnea/{bed}/status", {"bed": bed, **status}))
        await asyncio.to_thread(wait_for, lambda: len(service.requests) >= expected)
        await asyncio.sleep(0.3)  # time for a call that must not come
        assert len(service.requests) == expected

    async def run():
        async with sink.connect():
            await calls_after("a", {"elapsed_s": 1, "alarms": []}, 0)
            await calls_after("b", stalled, 0)
            await calls_after("b", {"elapsed_s": 10, "alarms": []}, 1)
            await calls_after("a", {"elapsed_s": 2, "alarms": []}, 1)

    asyncio.run(run())
