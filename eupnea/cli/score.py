"""`eupnea score`."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from eupnea.cli.text import printable, signal_time
from eupnea.errors import EupneaError


def score(
    recordings: Annotated[
        list[Path], typer.Argument(metavar="RECORDING...", help="EDF, WFDB .hea or RR .csv files.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the results go.")],
    with_files: Annotated[
        list[Path] | None,
        typer.Option("--with", metavar="FILE", help="Another file of the same night. May repeat."),
    ] = None,
    channel: Annotated[
        list[str] | None,
        typer.Option(metavar="KIND=LABEL", help="Use this channel as that kind. May repeat."),
    ] = None,
    profile: Annotated[
        str | None, typer.Option(metavar="adult|child", help="Default: as recorded, or else adult.")
    ] = None,
    model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="An ONNX model in place of the shipped one.")
    ] = None,
    hypopnea_rule: Annotated[
        int, typer.Option(metavar="3|4", help="The fall of SpO2 that confirms a hypopnea.")
    ] = 3,
    features: Annotated[bool, typer.Option("--features", help="Also write features.csv.")] = False,
    no_report: Annotated[bool, typer.Option("--no-report", help="Write no report.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")] = False,
) -> None:
    """Score recorded nights with the monitor that watches a live bed."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    from eupnea import screening

    if with_files and len(recordings) > 1:
        raise EupneaError("--with adds a file to one night, so give one recording with it")
    labels = channel_labels(channel or [])
    folders = _folders(recordings, out)
    summaries, failures = {}, []
    for path, folder in zip(recordings, folders, strict=True):
        console = Console(stderr=True)
        with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
            task = bar.add_task(escape(printable(path.name)), total=1)
            try:
                night = screening.score(
                    path,
                    with_files=with_files or (),
                    profile=profile,
                    channels=labels,
                    model=model,
                    hypopnea_rule=hypopnea_rule,
                    features=features,
                    progress=lambda done: bar.update(task, completed=done),  # noqa: B023
                )
                screening.write_night(night, folder, features=features)
            except EupneaError as error:
                failures.append(str(error))
                continue
        summaries[folder.name] = night.summary
        if not as_json:
            _print_summary(path, folder, night.summary)
    if as_json and summaries:
        json.dump(summaries if len(folders) > 1 else summaries[out.name], sys.stdout, indent=2)
        print()
    if failures:
        raise EupneaError("\n".join(dict.fromkeys(failures)))


def channel_labels(pairs: list[str]) -> dict[str, str]:
    if wrong := [pair for pair in pairs if "=" not in pair]:
        raise EupneaError(f"--channel {wrong[0]}: write it as KIND=LABEL, such as flow=Airflow")
    return dict(pair.split("=", 1) for pair in pairs)


def _folders(recordings: list[Path], out: Path) -> list[Path]:
    """A folder of its own for each of several inputs, even where their names are the same."""
    if len(recordings) == 1:
        return [out]
    names: list[str] = []
    for path in recordings:
        name, number = path.stem, 1
        while name.casefold() in map(str.casefold, names):
            number += 1
            name = f"{path.stem}-{number}"
        names.append(name)
    return [out / name for name in names]


def _print_summary(path: Path, folder: Path, summary: dict[str, Any]) -> None:
    counts = ", ".join(f"{count} {kind}" for kind, count in summary["counts"].items() if count)
    rows = {
        "Monitored": f"{signal_time(summary['valid_s'])} of {signal_time(summary['duration_s'])}",
        "Channels": ", ".join(f"{kind} ({label})" for kind, label in summary["channels"].items()),
        "Events": counts or "none",
        "Events an hour": summary["events_per_hour"],
        "Hypopnea rule": f"{summary['hypopnea_rule']} %"
        if "hypopnea" in summary["looked_for"]
        else None,
        "Severity": summary["severity"],
        "ODI3": summary["odi3"],
        "Lowest SpO2": summary["spo2_min"],
        "Results": folder,
    }
    print(printable(path))
    for name, value in [*rows.items(), *(("Warning", text) for text in summary["warnings"])]:
        if value is not None:
            print(f"  {name:<15} {printable(value)}")
