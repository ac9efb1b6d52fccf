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
from eupnea.daemon import systemd
from eupnea.daemon.acquisition.reader import LONGEST_REST_S
from eupnea.daemon.bed import Bed
from eupnea.daemon.load import Load
from eupnea.daemon.outputs.dashboard import DashboardSink
from eupnea.daemon.outputs.mqtt import MqttSink
from eupnea.daemon.outputs.notify.heartbeat import HeartbeatSink
from eupnea.daemon.outputs.notify.notifier import NotifySink
from eupnea.daemon.outputs.notify.target import targets
from eupnea.daemon.outputs.outbox import DurableOutbox, Outbox
from eupnea.daemon.outputs.sink import Sink, SinkRunner
from eupnea.daemon.outputs.speaker import SpeakerSink
from eupnea.daemon.outputs.streaming import MqttStreamSink, ZmqStreamSink
from eupnea.daemon.outputs.zeromq import ZmqServer, ZmqSink
from eupnea.daemon.requests import Requests
from eupnea.daemon.storage.clock_history import NOTE_EVERY_S, recent_spans
from eupnea.daemon.storage.journal import Journal
from eupnea.daemon.storage.journal_writer import DISK_ERRORS, JournalWriter
from eupnea.daemon.storage.recorder import Recorder
from eupnea.daemon.storage.takeover import Takeover
from eupnea.daemon.warm_up import warm_up
from eupnea.messages.envelope import Message, iso_time
from eupnea.monitor import Priority

log = logging.getLogger(__name__)

TICK_S = 0.1
OWN_STALL_S = 0.5
"""A tick this late means that the process itself stood still."""

SUBSCRIBERS_JOIN_S = 0.3
"""The wait before the first message: a ZeroMQ subscriber tries again every 0.1 to 0.2 s."""

SHUTDOWN_S = 2.0
"""How long the sinks have to send what waits, and the devices to close."""

FEW_BEDS = 20
"""With more, devices are read less often, to save time."""

CENTURY_DAYS = 36_500
"""The longest `keep_days` that is applied: more could reach back before the first date."""


class Daemon:
    """Monitors every configured bed, journals what it finds, and passes that to the outputs.

    Making one checks the settings and takes the ports; `serve` then runs until `stop`.

    Args:
        settings: The beds, outputs and storage, as `eupnea.config.load_settings` gives them.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.run_id = uuid.uuid4().hex[:12]
        self._writer = JournalWriter(
            Journal(settings.storage.dir),
            self._publish,
            partial(self._set_fault, "journal", Priority.LOW),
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
                settings.mqtt,
            )
            for bed in settings.beds
        }
        self._takeover = Takeover(settings.storage.dir, self.run_id, self.beds, self._writer)
        if len(self.beds) > FEW_BEDS:
            for bed in self.beds.values():
                bed.read_every_s = LONGEST_REST_S
        self._requests = Requests(self.beds, self._writer)
        self._load = Load()
        self.dashboard: DashboardSink | None = None
        self._runners: list[SinkRunner] = []
        self._runners_by_bed: dict[str, list[SinkRunner]] = {name: [] for name in self.beds}
        with contextlib.ExitStack() as opened:  # if one sink is refused, the others are closed
            self._zmq = opened.enter_context(
                contextlib.closing(ZmqServer(settings.zmq, len(self.beds)))
            )
            for sink in self._sinks():
                opened.callback(sink.close)
                self._add(sink)
            self._opened = opened.pop_all()
        self.zmq_address = self._zmq.address
        self.ready = asyncio.Event()
        self._stopping = asyncio.Event()

    def stop(self) -> None:
        """Have `serve` send what still waits, and return. Call it in the event loop."""
        self._stopping.set()

    async def serve(self) -> None:
        """Monitor until `stop`. Raises `ConfigError` for a bed in use, or a later journal."""
        self._writer.start()
        try:
            await self._prepare()
            # If one of these fails, the daemon ends. A sink's failure stays in its runner.
            async with asyncio.TaskGroup() as tasks:
                await self._serve(tasks)
        finally:
            await asyncio.to_thread(self._recorder.close)
            await self._writer.close()
            self._takeover.release()
            self._opened.close()

    def _sinks(self) -> Iterator[Sink]:
        """The one list of outputs: each that the settings ask for."""
        settings, first_bed = self.settings, next(iter(self.beds.values()))
        yield ZmqSink(self._zmq, self._requests.answer, first_bed.publish_status)
        if not settings.web or settings.web.enabled:
            self.dashboard = DashboardSink(settings, self.beds, self._requests, self._load)
            yield self.dashboard
        if settings.mqtt:
            for bed in self.beds:
                yield MqttSink(settings.mqtt, bed, self.run_id, self._requests.execute)
        streams = {name: bed.streams for name, bed in self.beds.items()}
        if settings.zmq.streams:
            yield ZmqStreamSink(self._zmq, streams)
        if settings.mqtt and settings.mqtt.streams != "never":
            yield MqttStreamSink(settings.mqtt, streams)
        if settings.speaker:
            yield SpeakerSink(settings.speaker, [bed.monitor for bed in self.beds.values()])
        for target in targets(settings.notify):
            yield NotifySink(target, self.run_id, self._writer.note_delivered)
        if settings.heartbeat:
            yield HeartbeatSink(settings.heartbeat, self.beds)

    def _add(self, sink: Sink) -> None:
        outbox = DurableOutbox(sink.name, sink.bed, self._writer) if sink.is_durable else Outbox()
        self._runners.append(SinkRunner(sink, outbox))
        for bed in [sink.bed] if sink.bed else self.beds:
            self._runners_by_bed[bed].append(self._runners[-1])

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
        delivering = [tasks.create_task(runner.run()) for runner in self._runners]
        chores = [
            tasks.create_task(chore) for chore in (self._prune_journal(), self._takeover.finish())
        ]
        try:
            for bed in self.beds.values():
                bed.start(self._zmq.control_address)
            log.info("ready: %d bed(s), publishing on %s", len(self.beds), self.zmq_address)
            systemd.notify("READY=1")
            self.ready.set()
            await self._keep_time()
        finally:
            systemd.notify("STOPPING=1")
            for bed in self.beds.values():
                bed.stop()
        self._writer.drain()
        await publishing
        for runner in self._runners:
            runner.outbox.close()
        deadline_s = time.monotonic() + SHUTDOWN_S
        await asyncio.wait(delivering, timeout=SHUTDOWN_S)
        for task in delivering + chores:
            task.cancel()
        for bed in self.beds.values():
            bed.join(deadline_s)
        with contextlib.suppress(*DISK_ERRORS):
            await self._writer.ask(lambda j: j.note_stop(list(self.beds), datetime.now(UTC)))
        log.info("stopped")

    async def _keep_time(self) -> None:
        """Tick every bed, and report once a second, until the daemon is stopped."""
        ticked_s = status_due_s = time.monotonic()
        is_catching_up = False
        while not self._stopping.is_set():
            now_s = time.monotonic()
            # If this process stood still, so did its readers: let them catch up before judging.
            is_catching_up = now_s - ticked_s > OWN_STALL_S and not is_catching_up
            self._note_load(now_s - ticked_s - TICK_S)
            if not is_catching_up:
                for bed in self.beds.values():
                    bed.tick()
            if now_s >= status_due_s:
                status_due_s = max(status_due_s + 1, now_s + 0.5)
                self._report()
            ticked_s = now_s
            await asyncio.sleep(TICK_S)

    def _note_load(self, late_s: float) -> None:
        before = self._load.fault
        self._load.note(late_s)
        if self._load.fault != before:
            for bed in self.beds.values():
                if bed.is_in_real_time:  # a sped-up recording only takes longer
                    bed.monitor.set_fault("load", self._load.fault)

    def _report(self) -> None:
        for bed in self.beds.values():
            for runner in self._runners_by_bed[bed.name]:
                bed.monitor.set_fault(runner.sink.name, runner.fault, runner.sink.priority)
            bed.publish_status()
        if all(bed.is_advancing for bed in self.beds.values()):
            systemd.notify("READY=1\nWATCHDOG=1")  # a busy systemd may have missed the first READY

    async def _prune_journal(self) -> None:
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
        for runner in self._runners_by_bed[message.body["bed"]]:
            runner.outbox.put(message)

    def _set_fault(self, part: str, priority: Priority, message: str | None) -> None:
        for bed in self.beds.values():
            bed.monitor.set_fault(part, message, priority)
