"""`eupnea train`."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from eupnea.cli.score import channel_labels
from eupnea.cli.text import printable


def train(
    recipe: Annotated[
        str,
        typer.Argument(
            metavar="RECIPE",
            help="apnea, thesis-1, thesis-2, thesis-3, oximetry, rhythm or oximetry-rhythm. "
            "On labelled loops: spirometry, or spirometry-nn1 to spirometry-nn4. "
            "On labelled groups of exams: airflow, hrv-time (also hrv) or hrv-scalogram.",
        ),
    ],
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A folder of scored nights.")],
    out: Annotated[
        Path, typer.Option(metavar="MODEL", help="The ONNX file. Its card goes beside it, as .md.")
    ],
    channel: Annotated[
        list[str] | None,
        typer.Option(metavar="KIND=LABEL", help="Use this channel as that kind. May repeat."),
    ] = None,
    profile: Annotated[str | None, typer.Option(metavar="adult|child")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
) -> None:
    """Fit a model on your own scored nights, and measure it on people left out of fitting."""
    from eupnea.training import jobs

    job = jobs.Job(data, profile, channel_labels(channel or []), print_progress)
    trained = jobs.train(recipe, job, out)
    card = out.with_suffix(".md")
    if as_json:
        print(json.dumps(trained.summary | {"model": str(out), "card": str(card)}, indent=2))
    else:
        print_lines(f"{trained.figures}\nWrote {out}, fitted on everyone, and its card {card}")
        if trained.page:
            print_lines(f"Its pictures are in {out.with_suffix('.html')}")


def print_progress(step: str) -> None:
    print(printable(step), file=sys.stderr)


def print_lines(text: str) -> None:
    print("\n".join(map(printable, text.split("\n"))))
