"""`eupnea demo`."""

import json
import math
import tempfile
from pathlib import Path
from typing import Annotated, Any

import typer

from eupnea.cli.text import signal_time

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
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Keep the recording, alerts and report here. Default: a new temporary folder.",
        ),
    ] = None,
    scenario: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Rehearse an emergency, such as cardiac-arrest. An unknown name lists them all.",
        ),
    ] = None,
) -> None:
    """Run the real daemon on a simulated patient, and set its alerts beside the truth."""
    from eupnea.cli.rehearsal import rehearse
    from eupnea.devices.simulator.scenarios import find_scenario
    from eupnea.reports import write_text, writing_to

    chosen = None if scenario is None else find_scenario(scenario)
    typer.echo("Starting the daemon. The first run compiles the DSP, which takes a little longer.")
    out = out or Path(tempfile.mkdtemp(prefix="eupnea-demo-"))
    with writing_to(out):
        (out / "alerts.jsonl").touch()
        earlier = set(out.glob("*.edf"))
    with tempfile.TemporaryDirectory() as folder:
        # Only the bed's folder is kept: a journal would bring its alarms into the next demo.
        (Path(folder) / "demo").symlink_to(out.absolute())
        alerts = rehearse(chosen, Path(folder), live) if chosen else _play_night(Path(folder), live)
    typer.echo("A simulation shows that the code works, not how accurate it is.")
    with writing_to(out):
        write_text(out / "alerts.jsonl", "".join(json.dumps(alert) + "\n" for alert in alerts))
        typer.echo(f"\nAlerts:    {out / 'alerts.jsonl'}")
        if recording := max(set(out.glob("*.edf")) - earlier, default=None):
            typer.echo(f"Recording: {recording}")
            write_text(out / "report.html", _report(recording))
            typer.echo(f"Report:    {out / 'report.html'}")


def _report(recording: Path) -> str:
    from eupnea.screening import score
    from eupnea.screening.report import render_report

    return render_report(score(recording))


def _play_night(folder: Path, live: bool) -> list[dict[str, Any]]:
    """Play `SCRIPT`, and print the truth beside the alerts, which are returned."""
    import asyncio

    from eupnea.cli.demo_daemon import demo_settings, run_daemon

    keys = ("onset_s", "duration_s", "type")
    simulator = {
        "driver": "simulator",
        "speed": 1 if live else SPEED,
        "script": [dict(zip(keys, episode, strict=True)) for episode in _script(live)],
    }
    pace = "in real time; Ctrl-C ends it" if live else f"at {SPEED} times real time"
    typer.echo(f"A simulated adult sleeps {pace}.")
    alerts: list[dict[str, Any]] = []
    settings, until_s = demo_settings(folder, [simulator]), math.inf if live else DURATION_S
    daemon = run_daemon(settings, lambda alert, _: alerts.append(alert), until_s, live=live)
    _print_truth(alerts, min(asyncio.run(daemon), until_s))
    return alerts


def _script(live: bool) -> list[tuple[int, int, str]]:
    """Live, the script repeats for a day."""
    starts_s = range(0, 86_400 if live else 1, DURATION_S)
    return [
        (start + onset, duration, kind) for start in starts_s for onset, duration, kind in SCRIPT
    ]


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
