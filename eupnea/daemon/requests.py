"""Answers what a daemon is asked, whichever transport brought it."""

import logging
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from eupnea.config.validation import nearest
from eupnea.daemon.bed import Bed
from eupnea.daemon.storage.journal import PAGE
from eupnea.daemon.storage.journal_writer import DISK_ERRORS, JournalWriter
from eupnea.errors import EupneaError
from eupnea.messages.commands import Command, Missed, brief
from eupnea.messages.envelope import iso_time
from eupnea.messages.senders import Via

log = logging.getLogger(__name__)


class Requests:
    """Routes commands to their beds, and reads missed messages. A refusal is an `EupneaError`."""

    def __init__(self, beds: Mapping[str, Bed], writer: JournalWriter) -> None:
        self._beds = beds
        self._writer = writer

    def execute(self, command: Command, via: Via = "mqtt") -> dict[str, Any]:
        """Carry out and journal a command. The reply holds the alerts it caused, and the status."""
        bed, command = self._bed_named(command.bed), command.sent(via)
        try:
            reply = bed.execute(command)
        except EupneaError as error:
            raise EupneaError(brief(str(error))) from None
        log.info("%s: %s by %s", bed.name, command.command, command.by)
        when = {"bed": bed.name, "time": iso_time(datetime.now(UTC))}
        self._writer.put_command(command.model_dump(mode="json") | when)
        return reply

    async def answer(self, request: Command | Missed, via: Via = "zeromq") -> dict[str, Any]:
        """Carry out a command, or give a page of missed messages from the journal."""
        if not isinstance(request, Missed):
            return self.execute(request, via)
        place = self._bed_named(request.bed).name, request.topic, request.run, request.seq
        try:
            page = await self._writer.ask(lambda j: j.after(*place, request.since_text))
        except DISK_ERRORS as error:
            raise EupneaError(f"the journal cannot be read: {error}") from error
        return {"messages": [message.body for message in page], "more": len(page) == PAGE}

    def _bed_named(self, name: str | None) -> Bed:
        if name is None and len(self._beds) > 1:
            raise EupneaError(f"name one of the beds: {', '.join(self._beds)}")
        if name is not None and name not in self._beds:
            advice = nearest(name, list(self._beds))
            raise EupneaError(f"there is no bed {brief(repr(name))}: {advice}")
        return self._beds[name or next(iter(self._beds))]
