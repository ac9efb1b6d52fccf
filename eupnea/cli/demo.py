"""`eupnea demo`."""

import contextlib
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eupnea.cli.text import print_alert, signal_time
from eupnea.errors import EupneaError

if TYPE_CHECKING:
    from eupnea.config import Settings

SPEED = 30
DURATION_S = 420
SCRIPT = (
    (25, 22, "obstructive_apnea"),
    (95, 7, "pause"),
    (140, 16, "central_apnea"),
    (205, 4, "sigh"),
    (250, 36, "mixed_apnea"),
    (345, 14, "obstructive_apnea"),
)
"""Onset and duration in seconds. The pause and the sigh should raise nothing."""


def demo(
    live: Annotated[bool, typer.Option("--live", help="Run in real time until stopped.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the recording and the alerts here.")
    ] = None,
) -> None:
    """Run the real daemon on a simulated patient, and set its alerts beside the truth."""
    import asyncio

    typer.echo("Starting the daemon. The first run compiles the DSP, which takes a little longer.")
    alerts: list[dict[str, Any]] = []
    with tempfile.TemporaryDirectory() as folder:
        if out:
            # Only the bed's folder is kept: a journal would bring its alarms into the next demo.
            with _writing_to(out):
                out.mkdir(parents=True, exist_ok=True)
                (out / "alerts.jsonl").touch()
            (Path(folder) / "demo").symlink_to(out.absolute())
        reached_s = asyncio.run(_watch_daemon(_settings(live, Path(folder)), live, alerts))
    _print_truth(alerts, reached_s)
    if out:
        with _writing_to(out):
            (out / "alerts.jsonl").write_text("".join(json.dumps(a) + "\n" for a in alerts))
        typer.echo(f"The recording and the alerts are in {out}.")


@contextlib.contextmanager
def _writing_to(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise EupneaError(f"cannot write to {out}: {error.strerror}") from error


def _settings(live: bool, folder: Path) -> "Settings":
    from eupnea.config import Settings

    keys = ("onset_s", "duration_s", "type")
    simulator = {
        "driver": "simulator",
        "speed": 1 if live else SPEED,
        "script": [dict(zip(keys, episode, strict=True)) for episode in _script(live)],
    }
    return Settings.model_validate(
        {
            "beds": [{"name": "demo", "devices": [simulator]}],
            "storage": {"dir": folder},
            "zmq": {"publish": "tcp://127.0.0.1:*"},
        }
    )


def _script(live: bool) -> list[tuple[int, int, str]]:
    """Live, the script repeats for a day."""
    starts_s = range(0, 86_400 if live else 1, DURATION_S)
    return [
        (start + onset, duration, kind) for start in starts_s for onset, duration, kind in SCRIPT
    ]


async def _watch_daemon(settings: "Settings", live: bool, alerts: list[dict[str, Any]]) -> float:
    """Collect `alerts` as a subscriber, and return the signal time that was reached."""
    import asyncio
    import signal

    from eupnea.daemon import Daemon
    from eupnea.daemon.client import ZmqClient

    daemon = Daemon(settings)
    for number in signal.SIGTERM, signal.SIGINT:
        asyncio.get_running_loop().add_signal_handler(number, daemon.stop)

    async def listen() -> None:
        async with contextlib.aclosing(ZmqClient(daemon.zmq_address).messages()) as messages:
            async for message in messages:
                if message.kind == "alert":
                    alerts.append(message.body)
                    print_alert(message.body)
                if not live and message.body["elapsed_s"] >= DURATION_S:
                    daemon.stop()

    pace = "in real time; Ctrl-C ends it" if live else f"at {SPEED} times real time"
    typer.echo(f"Subscribed to {daemon.zmq_address}. A simulated adult sleeps {pace}.\n")
    listening = asyncio.create_task(listen())
    listening.add_done_callback(lambda _: daemon.stop())
    await asyncio.sleep(0)
    await daemon.serve()
    listening.cancel()
    with contextlib.suppress(asyncio.CancelledError):
        await listening
    return (
        daemon.beds["demo"].monitor.elapsed_s
        if live
        else min(daemon.beds["demo"].monitor.elapsed_s, DURATION_S)
    )


def _print_truth(alerts: list[dict[str, Any]], reached_s: float) -> None:
    raised_s = [a["elapsed_s"] for a in alerts if (a["kind"], a["state"]) == ("apnea", "raised")]
    typer.echo(f"\n{'Simulated':<20}{'Onset':<10}{'Lasted':<9}Apnea alert")
    for onset_s, duration_s, kind in _script(live=True):
        if onset_s + duration_s > reached_s:
            break
        found = [t for t in raised_s if onset_s <= t <= onset_s + duration_s + 3]
        raised_s = [t for t in raised_s if t not in found]
        expected = kind.endswith("apnea")
        missing = "MISSED" if expected else "none, rightly"
        verdict = (
            f"after {found[0] - onset_s:.0f} s" + ", FALSE" * (not expected) if found else missing
        )
        typer.echo(f"{kind:<20}{signal_time(onset_s):<10}{f'{duration_s} s':<9}{verdict}")
    typer.echo(f"Other apnea alerts: {len(raised_s)}.")
    typer.echo("A simulation shows that the code works, not how accurate it is.")
