"""The ward and the bed's page cannot mislead: order, label, tone, and what a press does."""

import random
import re
import time

import pytest
from playwright.sync_api import expect

from eupnea.daemon.web import board as board_module
from eupnea.daemon.web import server
from eupnea.daemon.web.board import Board
from eupnea.messages.kinds import title_of
from eupnea.monitor.alarms.board import AlarmBoard
from tests.daemon.web.stage import Patient, centre, pass_time, press
from tests.rig import wait_for

PHONE = {"width": 360, "height": 400}


def tile(page, name):
    return page.locator(".tile").filter(has=page.get_by_role("link", name=name, exact=True))


def expect_order(page, *names):
    expect(page.locator(".tile h2")).to_have_text(list(names))


def expect_tone(page, priority):
    if priority:
        expect(page.locator("body")).to_have_attribute("data-sound", priority)
    else:
        expect(page.locator("body")).not_to_have_attribute("data-sound", re.compile("."))


def twice(page, place, gap_s, touch=False):
    """Yields between two presses, which the browser takes to be `gap_s` apart."""
    browser, first_s = page.context.new_cdp_session(page), time.time()
    for at_s in first_s, first_s + gap_s:
        if touch:
            for kind, points in ("touchStart", [place]), ("touchEnd", []):
                event = {"type": kind, "touchPoints": points, "timestamp": at_s}
                browser.send("Input.dispatchTouchEvent", event)
        else:
            for kind in "mouseMoved", "mousePressed", "mouseReleased":
                event = {"type": kind, "button": "left", "clickCount": 1, "timestamp": at_s}
                browser.send("Input.dispatchMouseEvent", event | place)
        yield


def test_the_patient_in_danger_now_comes_first_and_label_and_tone_agree(stage, page):
    stage.set("a", apnea="high")
    stage.set("a", apnea=None, sensor_lost="low")
    stage.set("b", apnea="medium")
    stage.open()
    expect_order(page, "b", "a")
    expect(page.locator("#headline")).to_have_text("b: no breathing")
    expect_tone(page, "medium")
    expect(tile(page, "a").locator("strong")).to_have_text(["No breathing earlier", "Sensor lost"])

    press(page, page.get_by_label("Acknowledge b"))
    expect_tone(page, "high")
    expect(page.locator("#sounding")).to_contain_text("a: no breathing earlier")
    stage.set("b", apnea=None)
    expect(page.locator("#headline")).to_have_text("a: no breathing earlier")
    expect(page.locator("#sounding")).to_be_hidden()


@pytest.mark.parametrize(("path", "lines"), [("", ".tile li"), ("?bed=a", "#others li")])
def test_only_alarms_that_were_shown_are_acknowledged(stage, page, path, lines):
    for _ in range(12):
        stage.set("a", apnea="high")
        patient = stage.set("a", apnea=None)
    stage.set("a", low_spo2="medium")
    stage.open(path)
    oldest = next(iter(patient.alarms.latched))
    expect(page.locator(lines).last).not_to_be_in_viewport()
    button = page.locator("[data-verb=ack]:visible")
    press(page, button)
    expect_tone(page, "high")
    assert oldest in patient.alarms.latched
    assert 1 < len(stage.commands[0].shown) < 8

    page.locator(lines).last.evaluate("line => line.scrollIntoView({block: 'nearest'})")
    expect(page.locator(lines).last).to_be_in_viewport()
    press(page, button)
    wait_for(lambda: oldest not in patient.alarms.latched)


def test_a_double_click_silences_one_bed_and_its_tile_stays_under_the_pointer(stage, page):
    for name in "a", "b":
        stage.set(name, apnea="high")
    stage.open()
    place = centre(page.get_by_label("Acknowledge a"))
    box = tile(page, "a").bounding_box()
    for _ in twice(page, place, gap_s=0.9):
        expect(tile(page, "a")).to_contain_text("acknowledged")
        expect(page.locator("#headline")).to_have_text("b: no breathing")
    stage.set("c", apnea="medium")
    expect_order(page, "a", "b", "c")
    stage.set("d" * 64, bradycardia="high")
    stage.set("b", apnea=None)
    expect_order(page, "a", "b", "c", "d" * 64)

    pass_time(page)  # the mouse lies idle: only its own tile stays
    expect_order(page, "a", "d" * 64, "c", "b")
    assert tile(page, "a").bounding_box() == box
    assert [command.bed for command in stage.commands] == ["a"]
    page.mouse.move(0, 0)
    expect_order(page, "d" * 64, "a", "c", "b")


@pytest.mark.parametrize("hold", ["finger", "keyboard"])
def test_a_tile_stays_under_a_finger_or_the_focus(stage, page, hold):
    for name in "abc":
        stage.set(name)
    stage.open()
    link = page.get_by_role("link", name="b", exact=True)
    if hold == "finger":
        touch = {"type": "touchStart", "touchPoints": [centre(tile(page, "b"))]}
        page.context.new_cdp_session(page).send("Input.dispatchTouchEvent", touch)
    else:
        link.focus()
    box = tile(page, "b").bounding_box()
    stage.set("c", apnea="high")
    pass_time(page)
    expect_order(page, "c", "b", "a")
    assert tile(page, "b").bounding_box() == box
    if hold == "keyboard":
        expect(link).to_be_focused()


def test_a_click_on_a_tile_opens_its_bed_where_other_beds_still_show_and_sound(stage, page):
    for name in "a", "b":
        stage.set(name)
    stage.open()
    tile(page, "b").locator("dl").click()
    expect(page.locator("#title")).to_have_text("b")
    stage.allow_sound()
    expect(page.locator("#limits")).to_contain_text("SpO₂ under 90 %")
    stage.set("a", apnea="high")
    expect(page.locator("#elsewhere")).to_have_text("!!!Another bed, a: no breathing")
    expect_tone(page, "high")
    expect(page.locator("#banner")).not_to_contain_text("No alarms")
    expect(page.locator("#ack")).to_be_hidden()
    page.click("#elsewhere")
    expect(page.locator("#headline")).to_have_text("No breathing")


def test_two_daemons_under_one_name_sound_and_never_read_breathing(stage, page):
    stage.set("bed-1", run="1", apnea="high")
    stage.open()
    page.evaluate("""() => new MutationObserver(() => {
        window.misled ||= document.querySelector(".tile strong").textContent === "Breathing";
    }).observe(document.body, {childList: true, subtree: true})""")
    for run in "21212":
        stage.set("bed-1", run=run)
    lines = page.locator(".tile strong")
    expect(lines).to_have_text(["No breathing", "Two monitors have this name"])
    expect(page.locator(".tile dd")).to_have_text(["\N{EN DASH}"] * 3)
    expect_tone(page, "high")
    stage.patients["bed-1", "1"].alarms.acknowledge(100)
    stage.set("bed-1", run="1", apnea=None)
    expect(lines).to_have_text(["Two monitors have this name"])
    expect_tone(page, "medium")
    press(page, page.get_by_label("Acknowledge bed-1"))
    expect_tone(page, None)
    assert not page.evaluate("window.misled")


def test_a_restart_is_not_a_second_daemon_and_a_shared_name_is_forgotten(monkeypatch):
    board = Board()

    def hear(run, at_s):
        monkeypatch.setattr(board_module.time, "monotonic", lambda: at_s)
        board.take(Patient("a", run, AlarmBoard(), now_s=at_s).status())
        return board.view("a")["shared"]

    assert not any(hear(run, 100 + second) for second, run in enumerate("11122233"))
    assert [hear(run, 110 + second) for second, run in enumerate("434")] == [False, True, True]
    assert [hear("4", at_s) for at_s in (120, 130)] == [True, False]


def test_a_reload_while_a_bed_is_offline_sounds_until_it_is_acknowledged(stage, page):
    stage.set("a")
    stage.call(lambda: stage.board.take(stage.patients["a", "1"].status(), live=False))
    stage.call(lambda: stage.board.expect("b"))
    stage.open()
    for _ in range(2):
        expect(page.locator("#headline")).to_have_text("b: offline")
        expect_tone(page, "medium")
        press(page, page.locator("#ack"))
        expect_tone(page, None)
        page.reload()
        stage.allow_sound()
    press(page, page.locator("#ack"))
    stage.open("?bed=a")  # going from page to page is no reload
    expect(page.locator("#elsewhere")).to_have_attribute("data-level", "stale medium answered")
    expect_tone(page, None)


def test_a_refused_command_shows_its_error_until_one_works(stage, page):
    stage.set("a", apnea="high")
    stage.refusal = "the broker forbids <b>ack</b>"
    stage.open()
    press(page, page.get_by_label("Acknowledge a"))
    failure = page.locator("#failure")
    expect(failure).to_have_text("That did not work for a: the broker forbids <b>ack</b>.")
    expect(failure).to_be_in_viewport()
    expect_tone(page, "high")
    stage.refusal = None
    press(page, page.get_by_label("Acknowledge a"))
    expect(failure).to_be_hidden()


def test_on_a_phone_the_banner_stays_in_view_and_a_double_tap_is_one_pause(stage, page):
    stage.set("a", apnea="high")
    page.set_viewport_size(PHONE)
    stage.open("?bed=a")
    page.evaluate("scrollTo(0, document.body.scrollHeight)")
    expect(page.locator("#title")).not_to_be_in_viewport()
    expect(page.locator("#banner")).to_be_in_viewport(ratio=0.99)
    page.evaluate("addEventListener('touchend', () => (window.taps = (window.taps ?? 0) + 1))")
    for _ in twice(page, centre(page.locator("#pause")), gap_s=0.6, touch=True):
        expect(page.locator("#pause")).to_contain_text("resume")
    page.wait_for_function("() => window.taps === 2")
    press(page, page.locator("#ack"))
    expect(page.locator("#subline")).to_contain_text("acknowledged")
    assert [command.command for command in stage.commands] == ["pause", "ack"]


BROKEN_WORDS = """() => {
  const broken = [], texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (texts.nextNode()) {
    for (const word of texts.currentNode.data.matchAll(/[^\\s-]+/g)) {
      const range = new Range();
      range.setStart(texts.currentNode, word.index);
      range.setEnd(texts.currentNode, word.index + word[0].length);
      const parts = [...range.getClientRects()];
      const holder = texts.currentNode.parentElement.closest("button, .card, body");
      const edge = holder.getBoundingClientRect().right + 1;
      if (parts.some(({top, right}) => top > parts[0].top + 3 || right > edge)) {
        broken.push(`${word[0]} in ${holder.tagName}`);
      }
    }
  }
  return broken;
}"""


def test_no_word_or_number_breaks_on_a_narrow_screen(stage, page):
    names = ["Wolfeschlegelsteinhausenbergerdorff", "intensive_care_room_12_window"]
    names += ["Grandmother Margarethe upstairs in the north-west bedroom no. 12"]
    for name in names:
        stage.set(name, apnea="high", sensor_lost="medium")
    for path in "", *(f"?bed={name}" for name in names):
        stage.open(path)
        for width in 320, 340, 360:
            page.set_viewport_size({"width": width, "height": 1400})
            assert page.evaluate(BROKEN_WORDS) == []
            assert page.evaluate("document.documentElement.scrollWidth") <= width


RANKS = {"low": 1, "medium": 2, "high": 3}
KINDS = ["apnea", "low_spo2", "sensor_lost"]
SEEN = """() => {
  const lines = (tile) => [...tile.querySelectorAll("li")]
    .map((line) => [line.children[1].textContent, line.dataset.level]);
  const pointer = document.querySelector("#sounding:not([hidden])");
  return {
    tiles: [...document.querySelectorAll(".tile")]
      .map((tile) => [tile.querySelector("a").textContent, lines(tile)]),
    headline: document.querySelector("#headline").textContent,
    sounding_level: (pointer ?? document.querySelector("#banner")).dataset.level,
    tone: document.body.dataset.sound || null,
  };
}"""


def lines_of(patient):
    """What a bed's tile must list, as titles and levels, from the monitor's own board."""
    lines = [[f"{title_of(a.kind)} earlier", "high ended"] for a in patient.alarms.latched.values()]
    for alert in patient.alarms.active.values():
        answered = " answered" * (alert.state == "acknowledged")
        lines.append([title_of(alert.kind), alert.priority + answered])
    return sorted(lines) or [["Breathing", "ok"]]


def faults(seen, patients, answered_losses):
    """The rules that the page breaks, given what is true of `patients`."""
    tiles, due, danger = dict(seen["tiles"]), set(), {}
    if tiles.keys() != patients.keys():
        return ["a bed has no tile"]
    for name, patient in patients.items():
        live, latched = patient.alarms.active.values(), patient.alarms.latched.values()
        if not patient.online:
            loss = "high" if any(a.priority == "high" for a in [*live, *latched]) else "medium"
            answered = name in answered_losses
            if tiles[name] != [["Offline", f"stale {loss}" + " answered" * answered]]:
                return [f"{name} is not shown as offline"]
            due |= set() if answered else {loss}
            danger[name] = (0, False) if answered and loss == "medium" else (RANKS[loss], False)
            continue
        if sorted(tiles[name]) != lines_of(patient):
            return [f"{name} does not list its alarms"]
        loud = [a for a in live if a.priority != "low"]
        danger[name] = max(
            ((RANKS[a.priority], not a.kind.is_technical) for a in loud), default=(0, False)
        )
        if not patient.alarms.paused_s(patient.now_s):
            due |= {a.priority for a in [*loud, *latched] if a.state != "acknowledged"}
    (first, first_lines), tone = seen["tiles"][0], seen["tone"]
    order = [danger[name] for name in tiles]
    label = "No alarms" if first_lines[0][1] == "ok" else f"{first}: {first_lines[0][0].lower()}"
    rules = {
        "the worst live alarm is first": order == sorted(order, reverse=True),
        "the banner names the first": seen["headline"] == label,
        "whatever is due sounds": tone in due if due else tone is None,
        "the tone is the one shown": not tone
        or re.fullmatch(f"(stale )?{tone}( ended)?", seen["sounding_level"]),
    }
    return [rule for rule, holds in rules.items() if not holds]


@pytest.mark.parametrize("seed", [1, 2])
def test_the_ward_keeps_its_rules_through_a_random_night(stage, page, monkeypatch, seed):
    monkeypatch.setattr(server, "TRACES_EVERY_S", 0.01)
    rng, answered_losses = random.Random(seed), set()
    patients = {name: stage.set(name) for name in "abcd"}
    stage.open()

    def command(button):
        sent = len(stage.commands)
        press(page, button)
        wait_for(lambda: len(stage.commands) > sent)

    def outage(is_server):
        if is_server:
            monkeypatch.setattr(server, "MOST_VIEWERS", 0)
            with page.expect_response("**/live"):  # it has been turned away, and asks why
                pass_time(page)
        else:
            stage.board.trouble = "No MQTT broker"
        expect(page.locator("#headline")).to_have_text("No data")
        expect(page.locator(".tile strong")).to_have_text(["No data"] * len(patients))
        expect_tone(page, page.get_attribute("#banner", "data-level").removeprefix("stale "))
        press(page, page.locator("#ack"))
        expect_tone(page, None)
        stage.board.trouble = None
        monkeypatch.setattr(server, "MOST_VIEWERS", 200)
        if is_server:
            pass_time(page)  # until it tries again

    actions = (
        ["alarm"] * 6 + ["ack", "missed"] * 3 + ["pause", "offline", "loss", "reload", "outage"]
    )
    for step in range(50):
        name, action = rng.choice("abcd"), rng.choice(actions)
        patient = patients[name]
        if action == "offline" or (action == "alarm" and not patient.online):
            patient.online = not patient.online
            answered_losses.discard(name)
            stage.report(patient)
        elif action == "alarm":
            stage.set(name, **{rng.choice(KINDS): rng.choice([None, None, *RANKS])})
        elif action == "missed" and patient.online:
            for priority in "high", None:
                stage.set(name, apnea=priority)
        elif action == "ack" and patient.online:
            first_level = dict(page.evaluate(SEEN)["tiles"])[name][0][1]
            if first_level != "ok" and "answered" not in first_level:
                command(page.get_by_label(f"Acknowledge {name}"))
        elif action == "pause" and patient.online and patient.alarms.sounding(patient.now_s):
            command(page.get_by_label(f"Pause {name}"))
        elif action == "loss":
            if unanswered := {n for n, p in patients.items() if not p.online} - answered_losses:
                press(page, page.locator("#ack"))
                answered_losses.update(unanswered)
        elif action == "reload":
            page.reload()
            stage.allow_sound()
            answered_losses.clear()
        elif action == "outage":
            outage(is_server=rng.random() < 0.5)
        try:
            wait_for(lambda: not faults(page.evaluate(SEEN), patients, answered_losses))
        except AssertionError:
            seen = page.evaluate(SEEN)
            pytest.fail(f"{step}, {action}: {faults(seen, patients, answered_losses)} in {seen}")
