"""`eupnea score`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from eupnea.cli.options import AsJson, Model, NightOptions, NoReport, Out, with_night_options
from eupnea.cli.score_display import print_cohort, print_night, progress_bar
from eupnea.cli.text import say


@with_night_options
def score(
    recordings: Annotated[
        list[Path],
        typer.Argument(metavar="RECORDING", help="Files, folders of them, or a ResMed card."),
    ],
    out: Out,
    night: NightOptions,
    model: Model = None,
    features: Annotated[bool, typer.Option("--features", help="Also write features.csv.")] = False,
    no_report: NoReport = False,
    identify: Annotated[
        bool, typer.Option("--identify", help="Let names and serial numbers into the results.")
    ] = False,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Nights at a time (default: one a core).")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Score on this Dask cluster.")
    ] = None,
    as_json: AsJson = False,
    position: Annotated[
        str | None,
        typer.Option(
            metavar="CODE=WORD,...",
            help="The file's position codes: 0=supine,1=left,... For an accelerometer, moments "
            "in two positions: supine=60s,left=300s.",
        ),
    ] = None,
) -> None:
    """Score recorded nights with the monitor that watches a live bed."""
    from eupnea.screening.cohort.inputs import find_inputs, unused_rr_files
    from eupnea.screening.cohort.job import Options
    from eupnea.screening.cohort.scoring import score_alone, score_cohort

    arguments = night.arguments()
    with_files = arguments.pop("with_files")
    options = Options(
        model=model,
        features=features,
        report=not no_report,
        identify=identify,
        position=position,
        **arguments,
    )
    nights = find_inputs(recordings, with_files)
    if len(nights) == len(recordings) == 1:
        with progress_bar(nights[0].path.name) as progress:
            summary = score_alone(nights[0], out, options, jobs, scheduler, progress)
        failed = []
        if not as_json:
            print_night(recordings[0], out, summary)
    else:
        with progress_bar(f"{len(nights)} nights") as progress:
            cohort = score_cohort(nights, out, options, jobs, scheduler, progress)
        summary, failed = cohort.summaries, cohort.failed
        if not as_json:
            print_cohort(cohort, out, report=options.report)
    if as_json:
        print(json.dumps(summary, indent=2))
    elif unused_rr_files(nights):
        print("NAME.rr.csv files were not used. To add them, give --with '{name}.rr.csv'")
    for each in failed:
        say(f"eupnea: {each.name}: {each.error}")
    if failed:
        raise typer.Exit(2 if all(n.failure and n.failure.bad_input for n in failed) else 1)
