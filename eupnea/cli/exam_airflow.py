"""`eupnea exam airflow`."""

from pathlib import Path
from typing import Annotated

import typer

from eupnea.cli.exam_options import ExamRun, with_shared_options


@with_shared_options
def airflow(
    run: ExamRun,
    model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A cut-off from `eupnea train airflow`.")
    ] = None,
) -> None:
    """Measure the entropy of two minutes of quiet breathing."""
    from eupnea.exams.airflow import INPUT_KINDS, LONGEST_S, examine, load_cutoff, record

    fitted = load_cutoff(model) if model else None
    run.run(INPUT_KINDS, LONGEST_S, lambda signal: examine(signal, fitted), record)
