"""How soon an alert is on the page, beside how soon a plain ZeroMQ subscriber has it."""

import tempfile
import time
from datetime import datetime
from pathlib import Path

import numpy as np

from benchmarks.common import print_table
from tests.browser import chromium
from tests.daemon.web.served import Served
from tests.rig import Rig, simulator, wait_for

ALARMS = 30
WATCH_HEADLINE = """() => {
  window.shownMs = [];
  const headline = document.getElementById("headline");
  const note = () => requestAnimationFrame(() => shownMs.push(Date.now()));
  new MutationObserver(() => headline.textContent === "No breathing" && note())
    .observe(headline, {childList: true});
}"""


class Timed(list):
    def append(self, message):
        super().append((message[0], message[1] | {"heard_s": time.time()}))


def main():
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        rig, page = Rig(Path(folder)), browser.new_page()
        try:
            zeromq = rig.zmq()
            zeromq.messages = Timed()
            apneas = [(100 + 53 * number, 16) for number in range(ALARMS)]
            channels = ["flow", "ecg", "ppg", "spo2"]
            page.goto(Served(rig, simulator(*apneas, speed=20, channels=channels)).url)
            page.evaluate(WATCH_HEADLINE)
            wait_for(
                lambda: len(zeromq.bodies("alert", kind="apnea", state="cleared")) == ALARMS, 300
            )
            shown_s = np.array(page.evaluate("shownMs")) / 1000
            raised = zeromq.bodies("alert", kind="apnea", state="raised")
        finally:
            rig.close()
    raised_s = np.array([datetime.fromisoformat(alert["time"]).timestamp() for alert in raised])
    delays_s = {
        "On the page, in Chromium": [shown_s[shown_s >= t].min() - t for t in raised_s],
        "At a ZeroMQ subscriber": [alert["heard_s"] for alert in raised] - raised_s,
    }
    rows = [
        [name, *(f"{1000 * f(d):.0f}" for f in (np.median, max))] for name, d in delays_s.items()
    ]
    print_table(
        [f"{ALARMS} alarms", "Median (ms)", "Longest (ms)"], [*rows, ["Target", "", "under 500"]]
    )


if __name__ == "__main__":
    main()
