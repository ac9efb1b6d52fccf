"""`eupnea watch`."""

import contextlib
import json
import logging
import time
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eupnea.cli.connection import Address, Config, KeyFile, ServerKey, find_daemon
from eupnea.cli.text import print_alert, printable

if TYPE_CHECKING:
    from eupnea.messages.envelope import Message

log = logging.getLogger(__name__)

SILENCE_S = 3.0


def watch(
    address: Address = None,
    config: Config = None,
    server_key: ServerKey = None,
    key_file: KeyFile = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print each alert's JSON.")] = False,
) -> None:
    """Print alerts as they come, and warn when a bed falls silent."""
    import asyncio

    client = find_daemon(address, config, server_key, key_file)
    watcher = Watcher(as_json)

    async def listen() -> None:
        checking = asyncio.create_task(check())
        async with contextlib.aclosing(client.messages()) as messages:
            async for message in messages:
                watcher.show(message)
        checking.cancel()

    async def check() -> None:
        while True:
            await asyncio.sleep(0.25)
            watcher.warn_of_silence()

    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(listen())


class Watcher:
    """Shows each alert once, whether it comes by itself or, for a latecomer, in a status."""

    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._shown: dict[tuple[str, str, int], None] = {}
        self._heard_s: dict[str, float] = {}
        self._on_standby: set[str] = set()
        self._waiting_since_s: float | None = time.monotonic()

    def show(self, message: "Message") -> None:
        """Print what is new in an alert or a status. A malformed one is skipped with a warning."""
        try:
            if message.kind == "alert":
                self._show_alert(message.body)
            elif message.kind == "status":
                self._note_status(message.body)
        except (KeyError, TypeError, ValueError, OverflowError):
            log.warning("skipped a malformed message on %s", printable(message.topic))

    def warn_of_silence(self) -> None:
        """Warn, once, if no status has come yet or those of a bed have stopped."""
        now_s = time.monotonic()
        if self._waiting_since_s and now_s - self._waiting_since_s > SILENCE_S:
            self._waiting_since_s = None
            log.warning("no status yet: is the daemon running at this address?")
        for bed in [bed for bed, heard_s in self._heard_s.items() if now_s - heard_s > SILENCE_S]:
            del self._heard_s[bed]
            log.warning("%s: status messages have stopped; no alerts will come from it", bed)

    def _note_status(self, status: dict[str, Any]) -> None:
        bed = printable(status["bed"])
        if bed not in self._heard_s:
            typer.echo(f"watching {bed}", err=True)
        self._heard_s[bed], self._waiting_since_s = time.monotonic(), None
        if bool(status.get("standby")) != (bed in self._on_standby):
            self._on_standby ^= {bed}
            words = "on standby, not monitored" if status.get("standby") else "standby has ended"
            typer.secho(f"{bed}: {words}", fg="yellow", err=self._as_json)
        for alert in status["alarms"] + status.get("latched", []):
            self._show_alert(alert)

    def _show_alert(self, alert: dict[str, Any]) -> None:
        key = alert["bed"], alert["run"], alert["seq"]
        seen = key in self._shown
        self._shown.pop(key, None)
        self._shown[key] = None  # newest last, so that an active alarm is never forgotten
        if len(self._shown) > 10_000:
            del self._shown[next(iter(self._shown))]
        if seen:
            return
        if self._as_json:
            typer.echo(json.dumps(alert))
        else:
            print_alert(alert)
            if alert.get("latched"):
                typer.secho("          it sounds until it is acknowledged: eupnea ack", fg="red")
