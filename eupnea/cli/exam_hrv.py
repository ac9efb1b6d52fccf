"""`eupnea exam hrv`."""

from pathlib import Path
from typing import Annotated

import typer

from eupnea.cli.exam_options import ExamRun, with_shared_options


@with_shared_options
def hrv(
    run: ExamRun,
    model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A map from `eupnea train hrv`.")
    ] = None,
) -> None:
    """Measure heart-rate variability from five minutes of ECG, PPG or RR intervals."""
    from eupnea.exams.hrv import INPUT_KINDS, LONGEST_S, examine, load_map, record

    fitted = load_map(model) if model else None
    run.run(INPUT_KINDS, LONGEST_S, lambda signal: examine(signal, fitted), record)
