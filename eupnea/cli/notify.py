"""`eupnea notify`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from eupnea.errors import ConfigError


class Level(StrEnum):
    """The priorities, without the imports that `Priority` brings."""

    LOW = "low"
    MEDIUM = "medium"
    HIGH = "high"


def notify(
    config: Annotated[Path, typer.Option("--config", "-c", metavar="FILE", help="The settings.")],
    priority: Annotated[
        Level, typer.Option(case_sensitive=False, help="Send it as loudly as such an alarm.")
    ] = Level.HIGH,
) -> None:
    """Send a test notification to each target.

    The exit status is 0 if every service took it, 1 if one did not, and 2 for unusable settings.
    """
    import asyncio

    from eupnea.config import load_settings
    from eupnea.daemon.outputs.notify.target import Notification, Target, targets
    from eupnea.messages.bodies import Priority

    settings = load_settings(config)
    if not settings.notify:
        raise ConfigError(f"{config} has no target: add a [[notify]] table with a `url`")
    body = f"This is only a test. A {priority} alarm arrives like this."
    test = Notification("eupnea: test", body, Priority(priority))

    async def is_sent(target: Target) -> bool:
        reason = await target.send(test)
        print(f"{target.label}: {f'FAILED: {reason}' if reason else 'sent'}", flush=True)
        return reason is None

    async def send_all() -> list[bool]:
        return await asyncio.gather(*map(is_sent, targets(settings.notify)))

    if not all(asyncio.run(send_all())):
        raise typer.Exit(1)
    print("Check that each phone sounded, also when locked and on Do Not Disturb.")
