"""The options that several commands take, so that each is worded once."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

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


@dataclass(frozen=True)
class NightOptions:
    """How a night is read and scored: the same in `score`, `train` and `evaluate`."""

    with_files: Annotated[
        list[Path] | None,
        typer.Option(
            "--with",
            metavar="FILE",
            help="Another file of the same night, or beside each night: '{name}.rr.csv'. "
            "May repeat.",
        ),
    ] = None
    channel: Channels = None
    rate: Rate = None
    date_order: DateOrder = None
    time_unit: TimeUnit = None
    profile: Profile = None
    hypopnea_rule: Annotated[
        int | None,
        typer.Option(
            metavar="3|4",
            help="The fall of SpO2 that confirms a hypopnea (default: as recorded, or 3).",
        ),
    ] = None

    def arguments(self) -> dict[str, Any]:
        """The options by the names that `eupnea.score` gives them."""
        return {
            "with_files": self.with_files or (),
            "channels": channel_labels(self.channel),
            "rate_hz": self.rate,
            "date_order": self.date_order,
            "time_unit": self.time_unit,
            "profile": self.profile,
            "hypopnea_rule": self.hypopnea_rule,
        }


def with_night_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command each of `NightOptions`, which it receives as its parameter `night`."""
    shared = inspect.signature(NightOptions).parameters

    @functools.wraps(command)
    def wrapper(**values: Any) -> None:
        night = NightOptions(**{name: values.pop(name) for name in shared})
        command(night=night, **values)

    parameters = [
        each
        for name, own in inspect.signature(command).parameters.items()
        for each in (shared.values() if name == "night" else [own])
    ]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapper


def channel_labels(pairs: list[str] | None) -> dict[str, str]:
    """The labels by kind that `--channel KIND=LABEL` options give."""
    if wrong := [pair for pair in pairs or () if "=" not in pair]:
        raise EupneaError(f"--channel {wrong[0]}: write it as KIND=LABEL, such as flow=Airflow")
    return dict(pair.split("=", 1) for pair in pairs or ())
