"""Runs the real daemon for `eupnea demo`, and listens to it as a subscriber."""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import typer

from eupnea.cli.text import print_alert
from eupnea.client.connection import ZmqClient
from eupnea.config import Settings
from eupnea.daemon import Daemon
from eupnea.daemon.process import on_stop_signal
from eupnea.messages.commands import Acknowledge

BED = "demo"
POLL_S = 0.01
LAST_MESSAGES_S = 0.1

Body = dict[str, Any]


def demo_settings(folder: Path, devices: Sequence[Body], profile: str = "adult") -> Settings:
    """Settings for one bed that records into `folder` and publishes on a free port."""
    return Settings.model_validate(
        {
            "beds": [{"name": BED, "profile": profile, "devices": devices}],
            "storage": {"dir": folder, "record_sound": True},
            "zmq": {"publish": "tcp://127.0.0.1:*"},
        }
    )


async def run_daemon(
    settings: Settings,
    on_alert: Callable[[Body, float], None],
    until_s: float,
    *,
    acknowledge_s: float = math.inf,
    live: bool = False,
    by_wall_clock: bool = False,
) -> float:
    """Serve until the time `until_s` or Ctrl-C, and return the time that was reached.

    Each alert is printed, and given to `on_alert` with its time. Times are signal time, unless
    `by_wall_clock`: a device at a wrong rate bends signal time.
    """
    daemon = Daemon(settings)
    on_stop_signal(daemon.stop)
    bed, ready_s = daemon.beds[BED], math.inf

    def now_s(signal_s: float) -> float:
        return max(time.monotonic() - ready_s, 0) if by_wall_clock else signal_s

    async def listen() -> None:
        async with contextlib.aclosing(ZmqClient(daemon.zmq_address).messages()) as messages:
            async for message in messages:
                if message.kind == "alert":
                    print_alert(message.body)
                    on_alert(message.body, now_s(message.body["elapsed_s"]))

    async def act() -> None:
        nonlocal ready_s
        await daemon.ready.wait()
        ready_s, is_acknowledged = time.monotonic(), False
        while (time_s := now_s(bed.monitor.elapsed_s)) < until_s:
            if time_s >= acknowledge_s and not is_acknowledged:
                bed.execute(Acknowledge())
                is_acknowledged = True
            await asyncio.sleep(POLL_S)

    if live and daemon.dashboard:
        typer.echo(f"The dashboard is at {daemon.dashboard.url}")
    typer.echo(f"Subscribed to {daemon.zmq_address}.\n")
    tasks = [asyncio.create_task(job) for job in (listen(), act())]
    for task in tasks:
        task.add_done_callback(lambda _: daemon.stop())
    await asyncio.sleep(0)
    await daemon.serve()
    await asyncio.sleep(LAST_MESSAGES_S)
    for task in tasks:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task
    return now_s(bed.monitor.elapsed_s)
