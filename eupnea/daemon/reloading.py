"""Takes new alarm limits from the settings file while the daemon runs."""

import asyncio
import logging
from collections.abc import Mapping
from pathlib import Path

from eupnea.config import Settings, load_settings
from eupnea.daemon.bed import Bed
from eupnea.daemon.threads import call_in_thread
from eupnea.devices import make_devices
from eupnea.errors import ConfigError, EupneaError
from eupnea.messages.commands import brief
from eupnea.monitor import Priority

log = logging.getLogger(__name__)

READ_S = 10.0


class Reloader:
    """Reads the settings at `path` on request, and gives the beds their new alarm limits.

    `settings` are those that the daemon started with. Any other change is only reported.
    """

    def __init__(self, path: Path, settings: Settings, beds: Mapping[str, Bed]) -> None:
        self._path, self._settings, self._beds = path, settings, beds
        self._wanted = asyncio.Event()

    def request(self) -> None:
        """Ask for a reload. Requests that come during one lead to just one more."""
        self._wanted.set()

    async def run(self, ready: asyncio.Event) -> None:
        """Once the daemon is `ready`, reload after each request, until cancelled."""
        await ready.wait()
        while True:
            await self._wanted.wait()
            self._wanted.clear()
            try:
                self._apply(await self._read())
            except Exception as error:  # whatever the cause, monitoring must go on
                self._refuse(str(error) if isinstance(error, EupneaError) else repr(error))

    async def _read(self) -> Settings:
        try:
            return await call_in_thread(self._load, "settings", READ_S)
        except TimeoutError:
            raise ConfigError(f"cannot read {self._path}: the disk does not answer") from None

    def _load(self) -> Settings:
        settings = load_settings(self._path)
        running = [bed.devices for bed in self._settings.beds]
        for bed in settings.beds:
            if bed.devices not in running:
                make_devices(bed, settings.mqtt)  # only its driver can check a device's keys
        return settings

    def _apply(self, settings: Settings) -> None:
        for wanted in settings.beds:
            if bed := self._beds.get(wanted.name):
                bed.set_limits(wanted.alarms)
        pending = ", ".join(needing_restart(self._settings, settings))
        log.info("reloaded the limits from %s", self._path)
        if pending:
            log.warning("these changes need a restart: %s", pending)
        for bed in self._beds.values():
            bed.monitor.set_fault("settings", None)
            bed.note = f"These changed settings need a restart: {brief(pending)}" if pending else ""

    def _refuse(self, cause: str) -> None:
        log.error("the new settings are refused, and the old ones stay: %s", cause)
        cause = brief(cause.removeprefix(f"{self._path}: "))
        message = f"New settings were refused, and the old limits stay: {cause}"
        for bed in self._beds.values():
            bed.monitor.set_fault("settings", message, Priority.LOW)


def needing_restart(running: Settings, wanted: Settings) -> list[str]:
    """Names each difference other than a bed's limits."""
    changes = [f"[{key}]" for key, value in wanted if key != "beds" and value != vars(running)[key]]
    beds = {bed.name: bed for bed in running.beds}
    for bed in wanted.beds:
        if old := beds.pop(bed.name, None):
            keys = [key for key, value in bed if key != "alarms" and value != vars(old)[key]]
            changes += [f"{key} of {bed.name}" for key in keys]
        else:
            changes.append(f"the new bed {bed.name}")
    return changes + [f"the removed bed {name}" for name in beds]
