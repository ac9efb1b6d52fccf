"""The options that several commands take, so that each is worded once."""

from pathlib import Path
from typing import Annotated

import typer

from eupnea.errors import EupneaError

Out = Annotated[Path, typer.Option(metavar="DIR", help="Where the results go.")]
Channels = Annotated[
    list[str] | None,
    typer.Option(
        "--channel", metavar="KIND=LABEL", help="Use this channel as that kind. May repeat."
    ),
]
Rate = Annotated[
    float | None, typer.Option(metavar="HZ", help="Rows a second, for a table without times.")
]
DateOrder = Annotated[
    str | None, typer.Option(metavar="dmy|mdy|ymd", help="For dates such as 01/02/2026.")
]
TimeUnit = Annotated[
    str | None, typer.Option(metavar="s|ms|us|ns|min|h", help="Of a table's time column.")
]
Profile = Annotated[
    str | None,
    typer.Option(
        metavar="adult|child|infant", help="Whose rules apply (default: as recorded, or adult)."
    ),
]
Model = Annotated[
    Path | None, typer.Option(metavar="FILE", help="An ONNX model in place of a shipped one.")
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Write no report.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")]


def channel_labels(pairs: list[str] | None) -> dict[str, str]:
    """The labels by kind that `--channel KIND=LABEL` options give."""
    if wrong := [pair for pair in pairs or () if "=" not in pair]:
        raise EupneaError(f"--channel {wrong[0]}: write it as KIND=LABEL, such as flow=Airflow")
    return dict(pair.split("=", 1) for pair in pairs or ())
