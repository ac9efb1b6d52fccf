"""The real server and pages over beds whose alarms a test sets by hand, with time held still."""

import asyncio
import contextlib
import threading
from dataclasses import dataclass, field
from datetime import UTC, datetime

from playwright.sync_api import expect

from eupnea.config.limits import AlarmLimits
from eupnea.config.network import WebSettings
from eupnea.daemon.web.board import Board
from eupnea.daemon.web.server import Dashboard
from eupnea.errors import EupneaError
from eupnea.messages.bodies import AlarmKind, Priority, Status, Vitals
from eupnea.messages.commands import Acknowledge, Pause
from eupnea.messages.envelope import Message, iso_time
from eupnea.monitor.alarms.board import AlarmBoard
from eupnea.monitor.alarms.watch import Condition
from tests.rig import PATIENCE_S


def stop_clock(page):
    """A page then finds no data old, and no pointer idle, until `pass_time`."""
    page.add_init_script("window.nowMs = 1e4; performance.now = () => nowMs")


def pass_time(page):
    page.evaluate("nowMs += 6000")


def press(page, button):
    """Press it as a deliberate act, never taken for the second half of a double click."""
    expect(button).to_be_visible()
    button.evaluate("""button => button.dispatchEvent(Object.defineProperty(
        new MouseEvent("click", {bubbles: true}), "timeStamp",
        {value: window.pressedMs = (window.pressedMs ?? 1e9) + 5000}))""")


def centre(locator):
    box = locator.bounding_box()
    return {"x": box["x"] + box["width"] / 2, "y": box["y"] + box["height"] / 2}


@dataclass
class Patient:
    """One run of one bed: the monitor's own board of alarms, under conditions that are given."""

    name: str
    run: str
    alarms: AlarmBoard
    conditions: dict = field(default_factory=dict)
    online: bool = True
    standby: bool = False
    now_s: float = 100.0

    def status(self):
        status = Status(
            elapsed_s=self.now_s,
            vitals=Vitals(breathing_rate_bpm=14, since_breath_s=1, spo2=100, pulse_bpm=120),
            sensors=[],
            alarms=list(self.alarms.active.values()),
            latched=list(self.alarms.latched.values()),
            paused_s=self.alarms.paused_s(self.now_s),
            monitoring=not self.standby,
            standby=self.standby,
            basis=["flow", "spo2"],
            limits=AlarmLimits(),
        )
        envelope = {"run": self.run, "time": iso_time(datetime.now(UTC))}
        return Message(f"eupnea/{self.name}/status", status.model_dump(mode="json") | envelope)


class Stage(contextlib.AbstractContextManager):
    def __init__(self, page):
        self.page, self.board, self.patients = page, Board(), {}
        self.commands, self.refusal = [], None
        self._server = Dashboard(WebSettings(listen="127.0.0.1:0"), self.board, self._execute, {})
        self._loop = asyncio.new_event_loop()
        self._serving = self._loop.create_task(self._server.run())
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()
        stop_clock(page)

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self._serving.cancel)
        self._thread.join()

    def open(self, path=""):
        self.page.goto(self._server.url + path)
        self.allow_sound()

    def allow_sound(self):
        self.page.keyboard.press("x")
        expect(self.page.locator("#headline")).not_to_have_text("Connecting")
        expect(self.page.locator("#muted")).to_be_hidden()

    def set(self, name, run="1", **priorities):
        """Give a bed's alarms these priorities, by kind. None ends one."""
        new = Patient(name, run, AlarmBoard(f"{run}-{name}-"))
        patient = self.patients.setdefault((name, run), new)
        for kind, priority in priorities.items():
            patient.conditions.pop(kind, None)
            if priority:
                words = f"What is known of this {kind.replace('_', ' ')}"
                patient.conditions[kind] = Condition(AlarmKind(kind), Priority(priority), 80, words)
        patient.alarms.update(patient.now_s, patient.conditions)
        self.report(patient)
        return patient

    def report(self, patient):
        self.call(lambda: self._report(patient))

    def call(self, action):
        async def act():
            return action()

        return asyncio.run_coroutine_threadsafe(act(), self._loop).result(PATIENCE_S)

    def _report(self, patient):
        if patient.online:
            patient.now_s += 0.001
            self.board.take(patient.status())
        else:
            self.board.set_offline(patient.name)
        for viewer in self.board.viewers:
            viewer.urgent.set()

    def _serve(self):
        with contextlib.closing(self._loop), contextlib.suppress(asyncio.CancelledError):
            self._loop.run_until_complete(self._serving)

    async def _execute(self, command):
        if self.refusal:
            raise EupneaError(self.refusal)
        for patient in (p for p in self.patients.values() if p.name == command.bed):
            alarms = patient.alarms
            if isinstance(command, Acknowledge):
                for alert in [*alarms.active.values(), *alarms.latched.values()]:
                    if command.shown.get(alert.id) == alert.priority:
                        alarms.acknowledge(patient.now_s, alert.id)
            elif isinstance(command, Pause):
                alarms.pause(patient.now_s, command.duration_s)
            else:
                patient.standby = command.on
            self._report(patient)
        self.commands.append(command)
        return {}
