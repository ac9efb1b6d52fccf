"""`eupnea doctor`."""

import json
import shlex
from dataclasses import asdict
from itertools import groupby
from pathlib import Path
from typing import Annotated

import typer

from eupnea.cli.text import printable

COLOURS = {"ok": "green", "warning": "yellow", "problem": "red"}


def doctor(
    config: Annotated[Path, typer.Option("--config", "-c", metavar="FILE", help="The settings.")],
    seconds: Annotated[
        float, typer.Option(metavar="SECONDS", min=1, max=600, help="How long to read the sensors.")
    ] = 25,
    as_json: Annotated[bool, typer.Option("--json", help="Print the findings as JSON.")] = False,
) -> None:
    """Check settings against the hardware, and say how to fix what is wrong.

    The exit status is 0 without a problem, 1 with one, and 2 if the settings cannot be used.
    """
    from eupnea.config import load_settings
    from eupnea.setup.doctor import diagnose

    settings = load_settings(config)
    typer.echo(f"Reading the sensors for {seconds:g} s. Wear them, and breathe as usual.", err=True)
    typer.echo("The first run also compiles the monitor, which can take a minute.", err=True)
    findings = diagnose(settings, seconds)
    levels = [finding.level for finding in findings]
    problems, warnings = levels.count("problem"), levels.count("warning")
    if as_json:
        print(json.dumps({"ok": not problems, "findings": list(map(asdict, findings))}, indent=2))
    else:
        for subject, group in groupby(findings, key=lambda finding: finding.subject):
            print(printable(subject))
            for finding in group:
                level = typer.style(f"{finding.level:<8}", fg=COLOURS[finding.level])
                typer.echo(f"  {level} {printable(finding.message)}")
                if finding.fix:
                    print(f"  {'':<8} Fix: {printable(finding.fix)}")
        print(f"\n{problems} problem(s), {warnings} warning(s).")
        if not problems:
            print(f"Next: {next_command('run', config)}")
    if problems:
        raise typer.Exit(1)


def next_command(name: str, config: Path) -> str:
    """The command line that runs `name` on `config`, quoted for pasting into a shell."""
    return printable(f"eupnea {name} --config {shlex.quote(str(config))}")
