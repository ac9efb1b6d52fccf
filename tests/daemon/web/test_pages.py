"""The pages in a real browser, against the real daemon."""

import json
import signal

from playwright.sync_api import expect

from tests.daemon.web.served import Served, ask
from tests.rig import device_toml, free_port, is_listening, simulator, wait_for

DRAWING = "canvas => canvas.toDataURL()"


def test_the_bed_view_from_breathing_through_an_alarm_to_a_kill_and_back(rig, page):
    channels = ["flow", "ecg", "ppg", "spo2", "position"]
    served = Served(rig, simulator((100, 3000), speed=10, channels=channels))
    page.goto(served.url)
    headline, body = page.locator("#headline"), page.locator("body")
    expect(headline).to_have_text("Breathing")
    expect(page.locator("#sensors")).to_contain_text("oximeter: ok")
    expect(page.locator("#sensors")).to_contain_text("Body position: supine")
    assert 90 <= int(page.inner_text("#spo2")) <= 100
    canvas = page.locator(".strip.flow canvas")
    before = canvas.evaluate(DRAWING)
    wait_for(lambda: canvas.evaluate(DRAWING) != before)

    expect(headline).to_have_text("No breathing")
    expect(page.locator("#sign")).to_have_text("!!!")
    page.locator("#title").click()
    expect(page.locator("#muted")).to_be_hidden()
    expect(body).to_have_attribute("data-sound", "high")
    # A new alarm may end the pause or follow the acknowledgement at any moment, so ask again.
    wait_for(
        lambda: (
            page.keyboard.press("p")
            or page.wait_for_timeout(400)
            or "paused" in page.inner_text("#pause")
        )
    )
    wait_for(
        lambda: page.keyboard.press("a") or page.wait_for_timeout(400) or page.is_hidden("#ack")
    )
    expect(page.locator("#subline")).to_contain_text("acknowledged")
    assert "apnea acknowledged" in served.daemon.log

    served.daemon.close()
    expect(headline).to_have_text("No data")
    expect(page.locator("#subline")).to_contain_text("Last known alarm: no breathing")
    assert not any(c.isdigit() for text in page.locator(".vital b").all_inner_texts() for c in text)
    expect(canvas).to_be_hidden()
    expect(body).not_to_have_attribute("data-sound", "")
    served.start()
    expect(headline).to_have_text("Breathing")


def test_a_frozen_daemon_and_blocked_sound_are_both_shown(rig, page):
    served = Served(rig, simulator(speed=10))
    page.add_init_script(
        "Object.defineProperty(AudioContext.prototype, 'state', {value: 'suspended'})"
    )
    page.goto(served.url)
    expect(page.locator("#headline")).to_have_text("Breathing")
    expect(page.locator("#muted")).to_be_visible()
    served.daemon.popen.send_signal(signal.SIGSTOP)
    expect(page.locator("#headline")).to_have_text("No data")
    served.daemon.popen.send_signal(signal.SIGCONT)
    expect(page.locator("#headline")).to_have_text("Breathing")


def test_a_click_on_an_event_of_the_night_shows_its_signals(rig, page):
    zeromq = rig.zmq()
    served = Served(rig, simulator((60, 25), speed=200, duration_s=300, channels=["flow", "spo2"]))
    zeromq.wait("alert", kind="sensor_lost")
    page.goto(served.url)
    page.get_by_role("link", name="Nights").click()
    page.locator(".mark[title*='apnea']").click()
    expect(page.locator("#event-title")).to_contain_text("apnea at")
    expect(page.locator("#signals figcaption")).to_have_text(
        ["Airflow", "SpO₂" + page.inner_text("#signals small >> nth=1")]
    )
    report = served.ask(page.get_attribute("#report", "href"))
    assert (report.status, "apnea" in report.text.lower()) == (200, True)
    assert (
        served.ask("/api/beds/bed-1/nights/..%2Fjournal/signals?from_s=0&until_s=9").status == 404
    )

    served.daemon.close()
    expect(page.locator("#headline")).to_have_text("No data")
    expect(page.locator("body")).to_have_attribute("data-sound", "medium")
    page.click("#ack")
    expect(page.locator("body")).to_have_attribute("data-sound", "")


def status_of(bed, *alarms):
    return json.dumps({"bed": bed, "elapsed_s": 50, "alarms": alarms, "vitals": {"spo2": 95}})


def test_the_ward_shows_two_daemons_and_two_hundred_beds_the_worst_first(rig, page):
    broker, port = rig.broker("mosquitto").start(), free_port()
    rig.start("ward", "--mqtt", broker.url, "--listen", f"127.0.0.1:{port}")
    daemons = {}
    for name, device in ("calm", simulator(speed=5)), ("unwell", simulator((30, 3000), speed=10)):
        path = rig.folder / f"{name}.toml"
        path.write_text(
            f'[[beds]]\nname = "{name}"\n{device_toml(device)}[mqtt]\nurl = "{broker.url}"\n'
            f'[zmq]\npublish = "tcp://127.0.0.1:*"\n[web]\nenabled = false\n'
        )
        daemons[name] = rig.start("run", "--config", path)
    wait_for(lambda: is_listening(port))
    page.goto(f"http://127.0.0.1:{port}/")
    tiles = page.locator(".tile")
    expect(tiles.locator("h2")).to_have_text(["unwell", "calm"])
    expect(tiles.first.locator(".sign").first).to_have_text("!!!")
    tiles.filter(has_text="calm").click()
    expect(page.locator("#title")).to_have_text("calm")
    canvas = page.locator(".strip.flow canvas")
    before = canvas.evaluate(DRAWING)
    wait_for(lambda: canvas.evaluate(DRAWING) != before)
    expect(page.locator("#elsewhere")).to_contain_text("unwell")
    page.get_by_role("link", name="All beds").click()

    publisher, markup = rig.mqtt(broker, topic="none").client, "<img src=x onerror=alert(1)>"
    for payload in (
        b"\xff",
        b"[]",
        b"{}",
        b'{"elapsed_s": NaN, "alarms": []}',
        status_of("x", {"id": 1}),
    ):
        publisher.publish("eupnea/broken/status", payload, 1)
    alarm = {"id": "1", "kind": markup, "state": "raised", "priority": "low", "onset_s": 1}
    publisher.publish(f"eupnea/{markup}/status", status_of(markup, alarm), 1)
    for number in range(200):
        publisher.publish(f"eupnea/bed-{number}/status", status_of(f"bed-{number}"), 1)
    expect(tiles).to_have_count(203)
    assert markup in tiles.locator("h2").all_inner_texts()
    assert page.locator("img").count() == 0
    assert "eupnea_skipped_messages_total 5.0" in ask(port, "/metrics").text

    page.get_by_label("Acknowledge unwell").click()
    expect(tiles.first).to_contain_text("acknowledged")
    daemons["calm"].popen.send_signal(signal.SIGSTOP)  # silent, with no last will yet
    expect(tiles.filter(has_text="calm")).to_contain_text("Offline")
    broker.close()
    expect(page.locator("#subline")).to_contain_text("No MQTT broker")
