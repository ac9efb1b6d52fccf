"""What a bed's page says beside its alarms: the night so far, the limits and the screen."""

import json
import re

import pytest
from playwright.sync_api import expect

from tests.daemon.web.served import ServedThread
from tests.daemon.web.stage import press, stop_clock
from tests.rig import simulator, wait_for

CLOCK = r"\d\d:\d\d:\d\d"


def test_tonights_alarms_have_their_times_lengths_and_who_silenced_them(rig, page):
    served = ServedThread(rig, simulator(speed=1))
    served.set_fault("disk", "high")
    (alarm,) = wait_for(lambda: served.alarms(sensor="disk"))
    served.ask("/api/beds/bed-1/pause", json.dumps({"by": "<b>Night nurse</b>"}))
    stop_clock(page)
    page.goto(served.url)
    expect(page.locator("#limits")).to_contain_text("No breath for 20 s")
    press(page, page.locator("#ack"))
    wait_for(lambda: served.alarms(id=alarm["id"], state="acknowledged"))
    served.thread.call(lambda: served.thread.bed.monitor.set_fault("disk", None))
    line = page.locator("#alarms li").filter(has_text="disk")
    journal = "/api/beds/bed-1/alerts"
    ended = {"id": alarm["id"], "state": "cleared"}.items()
    wait_for(lambda: any(ended <= m.items() for m in served.ask(journal).json()["messages"]))
    page.reload()
    expect(line).to_have_text(
        re.compile(
            rf"{CLOCK}Monitor fault \(disk\) · \d+\s(s|min) · high"
            rf"Sound paused at {CLOCK} by <b>Night nurse</b>, from a program \(127.0.0.1\)\. "
            rf"Acknowledged at {CLOCK} on a page \(127.0.0.1\)"
        )
    )


@pytest.mark.parametrize(
    ("lock", "words"),
    [
        ("{request: async () => ({released: false})}", "This screen stays on"),
        ("{request: async () => { throw new Error() }}", "the browser refuses to keep it on"),
        ("undefined", "this browser cannot keep it on"),
    ],
)
def test_the_page_says_whether_it_keeps_the_screen_on(stage, page, lock, words):
    page.add_init_script(f"Object.defineProperty(navigator, 'wakeLock', {{value: {lock}}})")
    stage.set("a")
    stage.open("?bed=a")
    expect(page.locator("#awake")).to_contain_text(words)


def test_the_pages_sign_out_and_name_a_mistyped_bed(rig, page):
    (rig.folder / "token").write_text("a-token-long-enough")
    served = ServedThread(rig, simulator(speed=1), web='token_file = "token"')
    for path in "", "ward":
        page.goto(f"{served.url}{path}?token=a-token-long-enough")
        page.get_by_role("link", name="Sign out").click()
        expect(page.locator("#token")).to_be_visible()
    page.goto(f"{served.url}?bed=bed-l&token=a-token-long-enough")
    expect(page.locator("#headline")).to_have_text("No such bed")
