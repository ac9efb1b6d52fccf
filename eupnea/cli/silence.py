"""`eupnea ack`, `eupnea pause` and `eupnea standby`."""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eupnea.cli.connection import Address, Config, KeyFile, ServerKey, find_daemon
from eupnea.cli.text import describe_alarm, printable
from eupnea.errors import EupneaError

if TYPE_CHECKING:
    from eupnea.client.connection import MqttClient, ZmqClient
    from eupnea.messages.commands import Command

Bed = Annotated[str | None, typer.Option(metavar="NAME", help="Needed where there are several.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the daemon's reply as JSON.")]


def ack(
    address: Address = None,
    bed: Bed = None,
    alarm_id: Annotated[
        str | None, typer.Option("--id", help="One alarm. [default: all of the bed's]")
    ] = None,
    config: Config = None,
    server_key: ServerKey = None,
    key_file: KeyFile = None,
    as_json: AsJson = False,
) -> None:
    """Acknowledge alarms: they are silent until they get worse, or until the reminder."""
    from eupnea.messages.commands import Acknowledge

    client = find_daemon(address, config, server_key, key_file)
    _send(client, Acknowledge(bed=bed, id=alarm_id), as_json)


def pause(
    address: Address = None,
    bed: Bed = None,
    seconds: Annotated[float, typer.Option(help="At most 120; 0 ends a pause.")] = 120,
    config: Config = None,
    server_key: ServerKey = None,
    key_file: KeyFile = None,
    as_json: AsJson = False,
) -> None:
    """Pause the sound of alarms. A new or worse alarm ends the pause."""
    from eupnea.messages.commands import Pause

    if not 0 <= seconds <= 120:
        raise EupneaError(f"a pause lasts from 0 to 120 s, not {seconds:g}")
    client = find_daemon(address, config, server_key, key_file)
    _send(client, Pause(bed=bed, duration_s=seconds), as_json)


def standby(
    address: Address = None,
    bed: Bed = None,
    off: Annotated[bool, typer.Option("--off", help="End standby, and monitor again.")] = False,
    config: Config = None,
    server_key: ServerKey = None,
    key_file: KeyFile = None,
    as_json: AsJson = False,
) -> None:
    """Put a bed on standby, for a feed, the toilet or the morning: nobody is monitored.

    It ends by itself once sensors that came off have shown a minute of breathing, or after five
    minutes if they never came off.
    """
    from eupnea.messages.commands import Standby

    client = find_daemon(address, config, server_key, key_file)
    _send(client, Standby(bed=bed, on=not off), as_json)


def _send(client: "ZmqClient | MqttClient", command: "Command", as_json: bool) -> None:
    import asyncio

    reply = asyncio.run(client.ask(command.sent("command_line")))
    print(json.dumps(reply) if as_json else "\n".join(map(printable, _describe(reply["status"]))))


def _describe(status: dict[str, Any]) -> list[str]:
    sound = f"sounding at {status['sounding']} priority" if status["sounding"] else "silent"
    paused = f", paused for {status['paused_s']:.0f} s" if status["paused_s"] else ""
    alarms = status["alarms"] + status["latched"]
    lines = [f"  {describe_alarm(alarm)}" for alarm in alarms]
    standby = "on standby, not monitored; " if status.get("standby") else ""
    return [f"{status['bed']}: {standby}{sound}{paused}", *(lines or ["  no alarms"])]
