"""Claims each bed's name in the storage folder, and gives the bed what earlier runs left there."""

import asyncio
import contextlib
import logging
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from eupnea.daemon.bed import Bed
from eupnea.daemon.storage.journal import Journal
from eupnea.daemon.storage.journal_writer import DISK_ERRORS, JournalWriter
from eupnea.errors import ConfigError

log = logging.getLogger(__name__)

RETRY_S = 1.0


class Takeover:
    """Locks the beds' names, and gives each bed the alarms and standby of its earlier runs.

    A folder that cannot be used keeps nothing from starting: `finish` catches up later.
    """

    def __init__(
        self, folder: Path, run: str, beds: Mapping[str, Bed], writer: JournalWriter
    ) -> None:
        self._folder, self._run, self._beds, self._writer = folder, run, beds, writer
        self._locks = {name: self._lock(name) for name in beds}
        self._is_claimed = self._is_noted = False

    async def claim(self) -> None:
        """Lock the beds' names. Raises `ConfigError` if another daemon has one of them."""
        with contextlib.suppress(*DISK_ERRORS):  # the writer raises the alarm
            self._is_claimed = await self._writer.ask(lambda _: self._lock_all())

    async def resume(self) -> None:
        """Give each bed its open alarms and its standby, as far as the journal can be read."""
        with contextlib.suppress(*DISK_ERRORS):
            await self._writer.ask(self._follow_renames)
        with contextlib.suppress(*DISK_ERRORS):
            for bed in self._beds.values():
                job = partial(Journal.handover, bed=bed.name, run=self._run)
                bed.resume(await self._writer.ask(job))
            await self._writer.ask(lambda journal: journal.note_start(self._run, [*self._beds]))
            self._is_noted = True

    async def finish(self) -> None:
        """Try again, while the beds are monitored, whatever the disk did not allow at the start."""
        reported = None
        while not (self._is_claimed and self._is_noted):
            await asyncio.sleep(RETRY_S)
            fault = None
            try:
                await self.claim()
                if not self._is_noted:
                    await self.resume()
            except ConfigError as error:  # too late to refuse: someone relies on these alarms
                fault = str(error)
            if fault != reported:
                reported = fault
                log.warning("%s", fault or f"{self._folder} is this daemon's now")
                for bed in self._beds.values():
                    bed.monitor.set_fault("storage", fault)

    def release(self) -> None:
        """Unlock the beds' names."""
        for lock in self._locks.values():
            with contextlib.suppress(OSError):
                lock.release(force=True)

    def _lock(self, bed: str) -> BaseFileLock:
        # No bed's folder starts with a dot. The kernel frees the lock of a killed process.
        path = self._folder / f".{bed}.lock"
        return FileLock(path, timeout=0, mode=0o600, thread_local=False, fallback_to_soft=False)

    def _lock_all(self) -> bool:
        for name, lock in self._locks.items():
            try:
                self._folder.mkdir(0o700, parents=True, exist_ok=True)
                lock.acquire()
            except Timeout:
                raise ConfigError(
                    f"another daemon already monitors the bed {name!r} in {self._folder}: stop "
                    "it, or give this one another bed name or storage folder"
                ) from None
            except OSError:
                continue
        return all(lock.is_locked for lock in self._locks.values())

    def _follow_renames(self, journal: Journal) -> None:
        """Take a new bed with just the devices of one that has gone for that bed, renamed."""
        earlier = journal.devices(self._run)
        new = [bed for name, bed in self._beds.items() if name not in earlier]
        gone = {name: devices for name, devices in earlier.items() if name not in self._beds}
        for name, devices in gone.items():
            matches = [bed.name for bed in new if bed.devices == devices]
            if len(matches) == 1 and [*gone.values()].count(devices) == 1:
                with contextlib.suppress(Timeout), self._lock(name):  # unless it runs elsewhere
                    journal.rename(name, matches[0])
                    log.info("%s: was named %r, and takes over its open alarms", matches[0], name)
