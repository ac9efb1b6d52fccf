"""A thousand beds' messages through Mosquitto to the ward view, open in Chromium.

One client for every hundred beds publishes a real monitor's status each second. Delay runs from
publishing an alert to its words on the bed's tile.
"""

import time
from datetime import UTC, datetime

import numpy as np
import paho.mqtt.client as paho
import psutil

from benchmarks.speed import Row
from eupnea import Monitor
from eupnea.devices.simulator import Episode, SimulatedPatient
from eupnea.messages.envelope import MessageBuilder
from tests.browser import chromium
from tests.daemon.web.served import ask
from tests.rig import free_port, is_listening, temporary_rig, wait_for

BEDS = 1000
CLIENTS = 10
SETTLING_S, DURATION_S = 10, 50
ALARM_EVERY = 4
"""Of the beds, each fourth has one apnea."""

WATCH_TILES = """() => {
  window.shownMs = {};
  window.wentOffline = new Set();
  new MutationObserver((changes) => {
    for (const {target} of changes.filter(({target}) => target.tagName === "STRONG")) {
      const bed = target.closest("#tiles > *").querySelector("a").textContent;
      if (target.textContent === "No breathing") shownMs[bed] ??= Date.now();
      if (/offline|no data/i.test(target.textContent)) wentOffline.add(bed);
    }
  }).observe(document.getElementById("tiles"), {childList: true, subtree: true});
}"""


def one_beds_outputs():
    """For each second: the alerts and the status of a patient with one apnea."""
    rates_hz = dict.fromkeys(["flow", "ecg", "ppg", "spo2"], 250)
    patient = SimulatedPatient(rates_hz=rates_hz, script=[Episode(120, 15, "central_apnea")])
    monitor = Monitor(rates_hz)
    return [[*monitor.push(patient.advance(1)).alerts, monitor.status()] for _ in range(220)]


def messages():
    """For each second, each bed's topics and bodies."""
    outputs, now = one_beds_outputs(), datetime.now(UTC)
    first_alert_s = next(second for second, sent in enumerate(outputs) if len(sent) > 1)
    beds = []
    for bed in range(BEDS):
        alarm_s = SETTLING_S + 2 + bed // ALARM_EVERY % (DURATION_S - SETTLING_S - 6)
        first_s = 40 if bed % ALARM_EVERY else first_alert_s - alarm_s
        builder = MessageBuilder(f"bed-{bed}", "run")
        stamped = (
            [builder.stamp(output, now) for output in second]
            for second in outputs[first_s : first_s + DURATION_S]
        )
        beds.append([[(m.topic, m.to_json()) for m in second] for second in stamped])
    return list(zip(*beds, strict=True))


def publish(seconds, clients, first_alerts_s):
    zero_s = time.monotonic()
    for second, beds in enumerate(seconds):
        for bed, sent in enumerate(beds):
            time.sleep(max(zero_s + second + bed / BEDS - time.monotonic(), 0))
            for topic, body in sent:
                if topic.endswith("/alert"):
                    first_alerts_s.setdefault(f"bed-{bed}", time.time())
                clients[bed % CLIENTS].publish(topic, body, 1, retain=topic.endswith("/status"))


def connect(port):
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", port)
    client.loop_start()
    return client


def measure():
    seconds, port, sent_s = messages(), free_port(), {}
    with temporary_rig() as rig, chromium() as browser:
        broker = rig.broker("mosquitto").start()
        ward = rig.start("ward", "--mqtt", broker.url, "--listen", f"127.0.0.1:{port}")
        wait_for(lambda: is_listening(port) and ask(port, "/healthz").status == 200)
        page = browser.new_page()
        page.goto(f"http://127.0.0.1:{port}/")
        clients = [connect(broker.port) for _ in range(CLIENTS)]
        publish(seconds[:SETTLING_S], clients, sent_s)
        page.evaluate(WATCH_TILES)
        processes = [psutil.Process(pid) for pid in (broker.pid, ward.popen.pid)]
        browsers = [p for p in psutil.Process().children(recursive=True) if "chrom" in p.name()]
        [process.cpu_percent() for process in processes + browsers]
        publish(seconds[SETTLING_S:], clients, sent_s)
        broker_percent, ward_percent = (process.cpu_percent() for process in processes)
        browser_percent = sum(p.cpu_percent() for p in browsers if p.is_running())
        shown_ms, offline = page.evaluate("[shownMs, wentOffline.size]")
        for client in clients:
            client.disconnect()
            client.loop_stop()
    delays_ms = [shown_ms[bed] - 1000 * at_s for bed, at_s in sent_s.items() if bed in shown_ms]
    median_ms, worst_ms = np.percentile(delays_ms or [np.nan], [50, 99])
    yield Row(
        f"{BEDS:,} beds through Mosquitto to the ward view",
        f"{len(delays_ms)} of {len(sent_s)} alarms shown; median {median_ms:.0f} ms, 99th "
        f"percentile {worst_ms:.0f} ms; {offline} beds wrongly offline",
    )
    status_bytes = np.mean([len(bed[-1][1]) for bed in seconds[SETTLING_S]])
    yield Row(
        "Their cost",
        f"Broker {broker_percent:.0f} % of a core, `eupnea ward` {ward_percent:.0f} %, "
        f"Chromium {browser_percent:.0f} %; {status_bytes:.0f} bytes a status",
    )
