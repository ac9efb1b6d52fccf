"""How soon an alert is on the page, beside how soon a plain ZeroMQ subscriber has it."""

import time
from datetime import datetime

import numpy as np

from benchmarks.speed import Row
from tests.browser import chromium
from tests.daemon.web.served import Served
from tests.rig import simulator, temporary_rig, wait_for

ALARMS = 30
WATCH_HEADLINE = """() => {
  window.shownMs = [];
  const headline = document.getElementById("headline");
  const note = () => requestAnimationFrame(() => shownMs.push(Date.now()));
  new MutationObserver(() => headline.textContent === "No breathing" && note())
    .observe(headline, {childList: true});
}"""


def measure():
    with temporary_rig() as rig, chromium() as browser:
        zeromq, page = rig.zmq(), browser.new_page()
        apneas = [(100 + 53 * number, 16) for number in range(ALARMS)]
        channels = ["flow", "ecg", "ppg", "spo2"]
        page.goto(Served(rig, simulator(*apneas, speed=20, channels=channels)).url)
        page.evaluate(WATCH_HEADLINE)
        wait_for(lambda: len(zeromq.bodies("alert", kind="apnea", state="cleared")) == ALARMS, 300)
        shown_s = np.array(page.evaluate("shownMs")) / 1000
        raised = zeromq.timed("alert", kind="apnea", state="raised")
    heard_s = np.array([at_s for at_s, _ in raised]) + time.time() - time.monotonic()
    raised_s = np.array([datetime.fromisoformat(body["time"]).timestamp() for _, body in raised])
    page_ms = 1000 * max(shown_s[shown_s >= at_s].min() - at_s for at_s in raised_s)
    yield Row(
        f"An alert to the bed's page, longest of {ALARMS}",
        f"{page_ms:.0f} ms",
        f"A ZeroMQ subscriber: {1000 * max(heard_s - raised_s):.0f} ms",
        "500 ms",
        page_ms < 500,
    )
