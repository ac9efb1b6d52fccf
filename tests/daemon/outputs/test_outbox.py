"""The outbox on a real journal, with the test in the place of the broker."""

import asyncio
import contextlib
import itertools
from datetime import UTC, datetime

from eupnea.daemon.outputs.outbox import KEPT_IN_MEMORY, Outbox
from eupnea.daemon.storage.journal import Journal
from eupnea.daemon.storage.journal_writer import JournalWriter
from eupnea.messages.envelope import Message, iso_time


class Run:
    def __init__(self, folder, name):
        self.name, self.numbers, self.published = name, itertools.count(1), asyncio.Queue()
        self.scribe = JournalWriter(
            Journal(folder), self.publish, lambda fault: None, for_mqtt=True
        )
        self.outbox = Outbox("bed", self.scribe)

    def publish(self, message):
        self.outbox.put(message)
        self.published.put_nowait(message)

    async def say(self, count):
        time = iso_time(datetime.now(UTC))
        for seq in itertools.islice(self.numbers, count):
            body = {"run": self.name, "bed": "bed", "seq": seq, "time": time}
            self.scribe.put(Message("eupnea/bed/event", body))
        for _ in range(count):
            await self.published.get()

    async def deliver(self, at_most=10_000):
        sent = []
        while len(sent) < at_most and (message := await self.outbox.oldest()):
            self.outbox.delivered(message)
            sent.append((message.body["run"], message.body["seq"]))
        return sent


@contextlib.asynccontextmanager
async def running(folder, name):
    run = Run(folder, name)
    run.scribe.start()
    task = asyncio.create_task(run.scribe.run())
    try:
        async with asyncio.timeout(60):
            yield run
    finally:
        run.scribe.drain()
        await task
        await run.scribe.close()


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
            await run.scribe.ask(lambda journal: journal.forget_before("3000"))
            kept = await run.scribe.ask(lambda journal: journal.after("bed", "event", None, 0, ""))
            assert [message.body["seq"] for message in kept] == [2]
            assert await run.deliver() == [("first", 2)]

    asyncio.run(two_runs())
