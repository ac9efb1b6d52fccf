"""The daemon: beds in, messages out."""

import asyncio
import contextlib
import gc
import logging
import time
import uuid
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from functools import partial

from eupnea.config import Settings
from eupnea.config.network import WebSettings
from eupnea.daemon import systemd
from eupnea.daemon.acquisition.reader import LONGEST_REST_S
from eupnea.daemon.bed import Bed
from eupnea.daemon.load import Load
from eupnea.daemon.outputs.mqtt import MqttLink
from eupnea.daemon.outputs.outbox import Outbox
from eupnea.daemon.outputs.speaker import Speaker, worst
from eupnea.daemon.outputs.zeromq import ZmqServer
from eupnea.daemon.requests import Requests
from eupnea.daemon.storage.clock_history import NOTE_EVERY_S, recent_spans
from eupnea.daemon.storage.journal import Journal
from eupnea.daemon.storage.journal_writer import DISK_ERRORS, JournalWriter
from eupnea.daemon.storage.recorder import Recorder
from eupnea.daemon.storage.takeover import Takeover
from eupnea.daemon.warm_up import warm_up
from eupnea.daemon.web.board import Board
from eupnea.daemon.web.nights import NightReview
from eupnea.daemon.web.server import Dashboard
from eupnea.errors import ConfigError
from eupnea.messages.envelope import Message, iso_time
from eupnea.monitor import Priority

log = logging.getLogger(__name__)

TICK_S = 0.1
OWN_STALL_S = 0.5
SUBSCRIBERS_JOIN_S = 0.3
"""A ZeroMQ subscriber that was waiting for the port tries again every 0.1 to 0.2 s."""

SHUTDOWN_S = 2.0
FEW_BEDS = 20
CENTURY_DAYS = 36_500
"""Longer means for ever, and could reach back before the first date."""


class Daemon:
    """Making one checks the settings and takes the ports; `serve` then runs until `stop`."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.run_id = uuid.uuid4().hex[:12]
        self._writer = JournalWriter(
            Journal(settings.storage.dir),
            self._publish,
            partial(self._set_fault, "journal", Priority.LOW),
            for_mqtt=settings.mqtt is not None,
        )
        self._recent_spans = partial(recent_spans, settings.storage.dir, settings.storage.keep_days)
        self._recorder = Recorder(
            settings.storage, self.run_id, [bed.name for bed in settings.beds], self._recent_spans
        )
        self.beds = {
            bed.name: Bed(
                bed,
                self.run_id,
                self._writer.put,
                self._recorder,
                partial(self._writer.put_checkpoint, bed.name),
                settings.zmq.publish,
            )
            for bed in settings.beds
        }
        self._takeover = Takeover(settings.storage.dir, self.run_id, self.beds, self._writer)
        if len(self.beds) > FEW_BEDS:
            for bed in self.beds.values():
                bed.read_every_s = LONGEST_REST_S
        self._requests = Requests(self.beds, self._writer)
        self._links = {
            name: MqttLink(settings.mqtt, name, Outbox(name, self._writer), self._requests.execute)
            for name in self.beds
            if settings.mqtt
        }
        self._zmq = ZmqServer(settings.zmq, len(self.beds))
        self.zmq_address = self._zmq.address
        self._load = Load()
        self._board = Board()
        self._review = NightReview(settings)
        try:
            self.dashboard = self._open_dashboard()
        except ConfigError:
            self._zmq.close()
            raise
        self.ready = asyncio.Event()
        self._stopping = asyncio.Event()

    def stop(self) -> None:
        self._stopping.set()

    async def serve(self) -> None:
        self._writer.start()
        try:
            await self._prepare()
            # If one of these fails, the daemon ends: it must not run on unheard.
            async with asyncio.TaskGroup() as tasks:
                await self._serve(tasks)
        finally:
            await asyncio.to_thread(self._recorder.close)
            await self._writer.close()
            self._takeover.release()
            self._zmq.close()
            self._review.close()
            if self.dashboard:
                self.dashboard.close()

    def _open_dashboard(self) -> Dashboard | None:
        settings = self.settings.web or WebSettings()
        if not settings.enabled:
            return None
        execute = self._requests.answer
        traces = {name: bed.traces for name, bed in self.beds.items()}
        try:
            dashboard = Dashboard(settings, self._board, execute, traces)
        except ConfigError:
            if self.settings.web:
                raise
            # Nobody asked for this port, so it must not keep a second daemon from starting.
            dashboard = Dashboard(WebSettings(listen="127.0.0.1:0"), self._board, execute, traces)
        dashboard.app.add_routes(self._review.routes())
        for name in self.beds:
            self._board.expect(name)
        return dashboard

    async def _prepare(self) -> None:
        bound_s = time.monotonic()
        with contextlib.suppress(*DISK_ERRORS):  # the writer raises the alarm
            await self._writer.ask(lambda _: self._recent_spans())  # before anything is stored
        await self._takeover.claim()
        self._recorder.start()
        warm_up(bed.monitor for bed in self.beds.values())
        gc.freeze()  # a full collection of numba's many objects would hold an alert up
        await asyncio.sleep(bound_s + SUBSCRIBERS_JOIN_S - time.monotonic())
        await self._takeover.resume()  # last, so that the time to compile counts in alarms' ages

    async def _serve(self, tasks: asyncio.TaskGroup) -> None:
        publishing = tasks.create_task(self._writer.run())
        links = [tasks.create_task(link.run()) for link in self._links.values()]
        answering = self._zmq.answer(self._requests.answer)
        chores = [tasks.create_task(c) for c in (answering, self._tidy(), self._takeover.finish())]
        if self.dashboard:
            chores.append(tasks.create_task(self.dashboard.run()))
            log.info("the dashboard is at %s", self.dashboard.url)
        try:
            for bed in self.beds.values():
                bed.start(self._zmq.control_address)
            log.info("ready: %d bed(s), publishing on %s", len(self.beds), self.zmq_address)
            systemd.notify("READY=1")
            self.ready.set()
            with self._speaker() as speaker:
                await self._keep_time(speaker)
        finally:
            systemd.notify("STOPPING=1")
            for bed in self.beds.values():
                bed.stop()
        self._writer.drain()
        await publishing
        for link in self._links.values():
            link.close()
        deadline_s = time.monotonic() + SHUTDOWN_S
        await asyncio.wait([publishing, *links], timeout=SHUTDOWN_S)
        for task in links + chores:
            task.cancel()
        for bed in self.beds.values():
            bed.join(deadline_s)
        with contextlib.suppress(*DISK_ERRORS):
            await self._writer.ask(lambda j: j.note_stop(list(self.beds), datetime.now(UTC)))
        log.info("stopped")

    @contextlib.contextmanager
    def _speaker(self) -> Iterator[Speaker | None]:
        if self.settings.speaker is None:
            yield None
            return
        loop = asyncio.get_running_loop()

        def on_fault(message: str | None) -> None:
            loop.call_soon_threadsafe(self._set_fault, "speaker", Priority.MEDIUM, message)

        with contextlib.closing(Speaker(self.settings.speaker, on_fault)) as speaker:
            speaker.start()
            yield speaker

    async def _keep_time(self, speaker: Speaker | None) -> None:
        ticked_s = status_due_s = time.monotonic()
        spared = False
        while not self._stopping.is_set():
            now_s = time.monotonic()
            # If this process stood still, so did its readers: let them catch up before judging.
            spared = now_s - ticked_s > OWN_STALL_S and not spared
            self._note_load(now_s - ticked_s - TICK_S)
            if not spared:
                for bed in self.beds.values():
                    bed.tick()
            if now_s >= status_due_s:
                status_due_s = max(status_due_s + 1, now_s + 0.5)
                self._report()
            if speaker:
                speaker.set(worst(bed.monitor.sounding for bed in self.beds.values()))
            ticked_s = now_s
            await asyncio.sleep(TICK_S)

    def _note_load(self, late_s: float) -> None:
        before = self._load.fault
        self._load.note(late_s)
        if self.dashboard:
            self.dashboard.shows_traces = not self._load.is_busy
        if self._load.fault != before:
            for bed in self.beds.values():
                if bed.is_in_real_time:  # a sped-up recording only takes longer
                    bed.monitor.set_fault("load", self._load.fault)

    def _report(self) -> None:
        for name, link in self._links.items():
            self.beds[name].monitor.set_fault("mqtt", link.fault, Priority.LOW)
        for bed in self.beds.values():
            bed.publish_status()
        if all(bed.is_advancing for bed in self.beds.values()):
            systemd.notify("READY=1\nWATCHDOG=1")  # a busy systemd may have missed the first READY

    async def _tidy(self) -> None:
        def forget_old(journal: Journal) -> None:
            spared = self._recent_spans()  # also without a limit, since one may be set later
            if keep_days := self.settings.storage.keep_days:
                oldest = datetime.now(UTC) - timedelta(days=min(keep_days, CENTURY_DAYS))
                journal.forget_before(iso_time(oldest), spared)

        while True:
            with contextlib.suppress(*DISK_ERRORS):
                await self._writer.ask(forget_old)
            await asyncio.sleep(NOTE_EVERY_S)

    def _publish(self, message: Message) -> None:
        self._zmq.publish(message)
        if self.dashboard:
            self._board.take(message)
        if self._links:
            self._links[message.body["bed"]].publish(message)

    def _set_fault(self, part: str, priority: Priority, message: str | None) -> None:
        for bed in self.beds.values():
            bed.monitor.set_fault(part, message, priority)
