"""`eupnea exam hrv`."""

from pathlib import Path
from typing import Annotated

import typer

from eupnea.cli import exam_options as options


def hrv(
    out: options.Out,
    files: options.Files = None,
    config: options.Config = None,
    bed: options.Bed = None,
    model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A map from `eupnea train hrv`.")
    ] = None,
    channels: options.Channels = None,
    rate: options.Rate = None,
    from_s: options.From = 0.0,
    until_s: options.Until = None,
    no_report: options.NoReport = False,
    as_json: options.AsJson = False,
) -> None:
    """Heart-rate variability from five minutes of ECG, PPG or RR intervals."""
    from eupnea.exams.hrv import KINDS, LONGEST_S, examine, load_map, record

    fitted = load_map(model) if model else None
    run = options.ExamRun(
        files, out, config, bed, channels, rate, from_s, until_s, no_report, as_json
    )
    run.run(KINDS, LONGEST_S, lambda signal: examine(signal, fitted), record)
