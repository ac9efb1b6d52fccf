"""How each state of a bed is shown: on the pages, to Home Assistant and in the metrics."""

import asyncio
import json
import re
import threading

import pytest
from playwright.sync_api import expect
from prometheus_client import generate_latest

from eupnea.config.network import WebSettings
from eupnea.daemon.outputs.home_assistant import discovery
from eupnea.daemon.web.board import Board
from eupnea.daemon.web.metrics import registry_of
from eupnea.daemon.web.server import Dashboard
from eupnea.daemon.web.server import page as static_page
from eupnea.daemon.web.traces import TraceBuffer
from eupnea.messages.envelope import Message
from eupnea.messages.kinds import title_of
from eupnea.signals import Channel
from tests.daemon.web.served import Served
from tests.daemon.web.stage import press, stop_clock
from tests.daemon.web.test_routes import states
from tests.rig import simulator, wait_for

WELL = {
    "elapsed_s": 10,
    "alarms": [],
    "latched": [],
    "monitoring": True,
    "standby": False,
    "basis": ["flow", "spo2"],
    "vitals": {"breathing_rate_bpm": 14, "since_breath_s": 1, "spo2": 97, "pulse_bpm": 60},
}
STANDBY = WELL | {"standby": True, "monitoring": False}


def alarm(kind="apnea", cause=None, priority="high", **fields):
    usual = {"id": f"{kind} {cause}", "state": "raised", "onset_s": 0, "elapsed_s": 5}
    return usual | {"kind": kind, "cause": cause, "priority": priority, "latched": False} | fields


def latched(count):
    ended = {"state": "cleared", "latched": True, "onset_s": -761, "elapsed_s": -710}
    return [alarm(id=str(n), message=f"Number {n}", **ended) for n in range(count)]


def board_with(status):
    board = Board()
    board.take(Message("eupnea/bed/status", status))
    return board


@pytest.fixture
def shown():
    """A dashboard's address, and the statuses by bed that it hears again and again."""
    statuses, board, stop = {"bed": WELL}, Board(), threading.Event()
    traces = {"bed": TraceBuffer([Channel("flow", 25)])}
    dashboard = Dashboard(WebSettings(listen="127.0.0.1:0"), board, None, traces)
    dashboard.app.router.add_get("/nights", static_page("nights"))

    async def serve():
        serving = asyncio.create_task(dashboard.run())
        while not stop.is_set():
            for name, status in list(statuses.items()):
                moving = {
                    "elapsed_s": status["elapsed_s"] + asyncio.get_running_loop().time() % 0.4
                }
                board.take(Message(f"eupnea/{name}/status", status | moving))
            await asyncio.sleep(0.05)
        serving.cancel()

    thread = threading.Thread(target=lambda: asyncio.run(serve()))
    thread.start()
    yield dashboard.url, statuses
    stop.set()
    thread.join()


def test_the_pages_tell_the_truth_about_each_state(shown, page):
    url, statuses = shown
    page.goto(url)
    page.click("#title")
    headline, subline, body = map(page.locator, ("#headline", "#subline", "body"))
    expect(headline).to_have_text("Breathing")
    statuses["bed"] = WELL | {"basis": ["thorax", "abdomen"]}
    expect(headline).to_have_text("No alarms")
    expect(subline).to_contain_text("belts cannot see a blocked airway")

    gasping = alarm(cause="gasping", onset_s=-590)
    statuses["bed"] = WELL | {"alarms": [gasping | {"state": "acknowledged"}]}
    expect(headline).to_have_text(title_of("apnea", "gasping"))
    expect(subline).to_contain_text("For 10 min")
    assert not body.get_attribute("data-sound")
    statuses["bed"] = WELL | {"alarms": [gasping | {"state": "escalated", "reminder": True}]}
    expect(body).to_have_attribute("data-sound", "high")
    expect(subline).to_contain_text("reminder")

    statuses["bed"] = WELL | {"latched": latched(250)}
    expect(subline).to_contain_text("Number 249 · Alarm lasted 51 s, ended 12 min ago")
    expect(page.locator("#count")).to_contain_text("99 more alarms")
    expect(page.locator("#spo2")).to_be_in_viewport()

    statuses.update(bed=WELL, other=STANDBY)
    page.goto(url + "ward")
    expect(headline).to_have_text("1 on standby, not monitored")
    expect(page.locator(".tile li strong")).to_have_text(["Standby: not monitoring", "Breathing"])
    expect(page.locator(".tile dd").first).not_to_have_text("14")


@pytest.mark.parametrize("path", ["", "ward", "nights"])
def test_every_page_sounds_a_lost_bed_alike(shown, page, path):
    url, statuses = shown
    page.goto(url + path)
    page.keyboard.press("x")  # browsers allow sound only after a key or a click
    body = page.locator("body")
    for status, priority in (WELL | {"alarms": [alarm()]}, "high"), (WELL, "medium"):
        statuses["bed"] = status | {"basis": ["flow", "a later kind"]}
        expect(page).to_have_title(re.compile("^!!!" if priority == "high" else "^✓"))
        del statuses["bed"]
        expect(page).to_have_title(re.compile("offline", re.IGNORECASE))
        expect(body).to_have_attribute("data-sound", priority)
        press(page, page.locator("#ack"))
        expect(body).to_have_attribute("data-sound", "")


def test_standby_is_started_and_ended_from_the_page_and_is_out_of_the_night(rig, page):
    served = Served(rig, simulator(speed=5, channels=["flow", "spo2"]))
    route = "/api/beds/bed-1/standby"
    assert served.ask(route, "", Origin="http://other.example").status == 403
    assert served.ask(route, '{"on": "perhaps"}').status == 400
    assert served.ask(route, "").json()["status"]["standby"] is True
    assert served.ask(route, '{"on": false}').json()["status"]["standby"] is False
    wait_for(lambda: not served.ask("/api/beds").json()[0]["standby"])
    stop_clock(page)
    page.goto(served.url)
    press(page, page.get_by_role("button", name="Standby", exact=True))
    expect(page.locator("#headline")).to_have_text("Standby: not monitoring")
    assert not page.inner_text("#spo2").isdigit()
    # A recording holds whole seconds of standby, a little later, and a night is scored only once.
    wait_for(lambda: any(b"BAD_standby" in path.read_bytes() for path in rig.folder.rglob("*.edf")))
    press(page, page.get_by_role("button", name="End standby"))
    expect(page.locator("#headline")).to_have_text("Breathing")
    page.get_by_role("link", name="Nights").click()
    expect(page.locator("#figures")).to_contain_text("On standby")
    expect(page.locator(".mark[title^='standby']").first).to_be_visible()


def test_only_an_alarm_that_sounds_ends_a_pause():
    board = board_with(WELL | {"alarms": [alarm()], "paused_s": 100})
    board.take(Message("eupnea/bed/alert", alarm("sensor_lost", priority="low")))
    assert board.view("bed")["sounding"] is None
    board.take(Message("eupnea/bed/alert", alarm("low_spo2", priority="medium")))
    assert board.view("bed")["sounding"] == "high"


def test_home_assistant_names_the_worst_alarm_and_calls_nothing_fine_on_standby():
    configs = [json.loads(text) for text in discovery("bed", "ha").values()]
    assert states(configs, WELL).items() >= {"Standby": "off", "Alarm": "No alarm"}.items()
    known = {name: state for name, state in states(configs, STANDBY).items() if state != "None"}
    assert known.pop("Missed alarm") == "OFF"  # it is about the past, so it is known
    assert known == {"Standby": "on", "Alarm": "Standby", "Alarm priority": "standby"}
    alarms = [alarm("low_spo2", priority="low"), alarm("system_fault")]
    for worst in alarm("bradycardia", "no_pulse"), alarm("apnea", "gasping"), alarm():
        title = states(configs, WELL | {"alarms": [*alarms, worst]})["Alarm"]
        assert title == title_of(worst["kind"], worst["cause"])
    assert states(configs, STANDBY | {"alarms": alarms[1:]})["Equipment"] == "ON"


def test_the_metrics_show_standby_and_no_series_twice():
    def metrics(status):
        return generate_latest(registry_of(board_with(status))).decode()

    assert 'eupnea_standby{bed="bed"} 1.0' in metrics(STANDBY)
    assert "eupnea_spo2{" in metrics(WELL)
    assert "eupnea_spo2{" not in metrics(STANDBY)
    text = metrics(WELL | {"alarms": [alarm(), alarm(cause="gasping", priority="low")]})
    (line,) = (line for line in text.splitlines() if line.startswith("eupnea_alarm_priority"))
    assert line.endswith(" 3.0")
