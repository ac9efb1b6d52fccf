"""`eupnea train`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from eupnea.cli.options import AsJson, NightOptions, with_night_options
from eupnea.cli.text import print_lines, say


@with_night_options
def train(
    recipe: Annotated[
        str,
        typer.Argument(
            metavar="RECIPE",
            help="On scored nights: apnea, thesis-1 to thesis-3, oximetry, rhythm or "
            "oximetry-rhythm. "
            "On labelled loops: spirometry, or spirometry-nn1 to spirometry-nn4. "
            "On labelled groups of exams: airflow, hrv-time (also hrv) or hrv-scalogram.",
        ),
    ],
    data: Annotated[Path, typer.Argument(metavar="DATA", help="Your labelled recordings.")],
    out: Annotated[
        Path, typer.Option(metavar="MODEL", help="The ONNX file. Its card goes beside it, as .md.")
    ],
    night: NightOptions,
    as_json: AsJson = False,
) -> None:
    """Fit a model on your own data, and measure it on people left out of fitting.

    It needs an extra: pip install 'eupnea[train]'
    """
    from eupnea.training import jobs
    from eupnea.training.recipe import Job

    job = Job(data, progress=say, **night.arguments())
    trained = jobs.train(recipe, job, out)
    card = out.with_suffix(".md")
    if as_json:
        print(json.dumps(trained.summary | {"model": str(out), "card": str(card)}, indent=2))
    else:
        print_lines(f"{trained.figures}\nWrote {out}, fitted on everyone, and its card {card}")
        if trained.page:
            print_lines(f"Its pictures are in {out.with_suffix('.html')}")
