"""The outbox on a real journal, with the test in the place of the broker."""

import asyncio
import contextlib
import itertools
from datetime import UTC, datetime

from eupnea.daemon.outputs.outbox import KEPT_IN_MEMORY, DurableOutbox
from eupnea.daemon.storage.journal import Journal
from eupnea.daemon.storage.journal_writer import JournalWriter
from eupnea.messages.envelope import Message, iso_time

MQTT = {"mqtt": "bed"}


class Run:
    def __init__(self, folder, name, sinks):
        self.name, self.numbers, self.published = name, itertools.count(1), asyncio.Queue()
        self.writer = JournalWriter(Journal(folder), self.publish, lambda fault: None)
        self.outboxes = {sink: DurableOutbox(sink, bed, self.writer) for sink, bed in sinks.items()}

    def publish(self, message):
        for outbox in self.outboxes.values():
            outbox.put(message)
        self.published.put_nowait(message)

    async def say(self, count):
        time = iso_time(datetime.now(UTC))
        for seq in itertools.islice(self.numbers, count):
            body = {"run": self.name, "bed": "bed", "seq": seq, "time": time}
            self.writer.put(Message("eupnea/bed/event", body))
        for _ in range(count):
            await self.published.get()

    async def deliver(self, at_most=10_000, sink="mqtt"):
        sent, outbox = [], self.outboxes[sink]
        outbox.close()  # so that its messages end
        async for message in outbox.messages():
            if len(sent) == at_most:
                break
            outbox.delivered(message)
            sent.append((message.body["run"], message.body["seq"]))
        return sent


@contextlib.asynccontextmanager
async def running(folder, name, sinks=MQTT):
    run = Run(folder, name, sinks)
    run.writer.start()
    task = asyncio.create_task(run.writer.run())
    try:
        async with asyncio.timeout(60):
            yield run
    finally:
        run.writer.drain()
        await task
        await run.writer.close()


def test_the_next_run_first_sends_what_is_left_and_nothing_that_was_delivered(tmp_path):
    async def two_runs():
        async with running(tmp_path, "first") as run:
            await run.say(4)
            assert await run.deliver(2) == [("first", 1), ("first", 2)]
        async with running(tmp_path, "second") as run:
            await run.say(1)
            assert await run.deliver() == [("first", 3), ("first", 4), ("second", 1)]

    asyncio.run(two_runs())


def test_a_backlog_that_outgrows_memory_after_a_quiet_spell_is_whole(tmp_path):
    async def outage():
        async with running(tmp_path, "run") as run:
            assert await run.deliver() == []
            await run.say(KEPT_IN_MEMORY + 20)
            assert await run.deliver() == [("run", n + 1) for n in range(KEPT_IN_MEMORY + 20)]

    asyncio.run(outage())


def test_old_messages_are_forgotten_only_once_delivered(tmp_path):
    async def two_runs():
        async with running(tmp_path, "first") as run:
            await run.say(2)
            await run.deliver(1)
        async with running(tmp_path, "second") as run:
            await run.writer.ask(lambda journal: journal.forget_before("3000"))
            kept = await run.writer.ask(lambda journal: journal.after("bed", "event", None, 0, ""))
            assert [message.body["seq"] for message in kept] == [2]
            assert await run.deliver() == [("first", 2)]

    asyncio.run(two_runs())


def test_each_sink_has_a_cursor_of_its_own_and_is_owed_nothing_of_a_run_without_it(tmp_path):
    both = MQTT | {"phone": None}

    async def three_runs():
        async with running(tmp_path, "first", both) as run:
            await run.say(3)
            await run.deliver(2)
            await run.deliver(1, "phone")
        async with running(tmp_path, "second") as run:
            await run.say(1)
        async with running(tmp_path, "third", both) as run:
            await run.say(1)
            assert await run.deliver() == [("first", 3), ("second", 1), ("third", 1)]
            assert await run.deliver(sink="phone") == [("first", 2), ("first", 3), ("third", 1)]

    asyncio.run(three_runs())
