"""The `eupnea` command, and the one place where errors become text."""

import logging
import sys
from typing import Annotated

import typer

from eupnea.cli.calibrate import calibrate
from eupnea.cli.demo import demo
from eupnea.cli.devices import devices
from eupnea.cli.doctor import doctor
from eupnea.cli.emulate import emulate
from eupnea.cli.evaluate import evaluate
from eupnea.cli.exam import exam
from eupnea.cli.init import init
from eupnea.cli.keygen import keygen
from eupnea.cli.run import run
from eupnea.cli.score import score
from eupnea.cli.silence import ack, pause
from eupnea.cli.train import train
from eupnea.cli.ward import ward
from eupnea.cli.watch import watch
from eupnea.errors import EupneaError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    demo,
    run,
    watch,
    ward,
    ack,
    pause,
    keygen,
    devices,
    init,
    doctor,
    calibrate,
    emulate,
    score,
    train,
    evaluate,
):
    app.command()(command)
app.add_typer(exam, name="exam")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"eupnea {version('eupnea')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """A real-time breathing monitor: sensors in, apnea alerts out."""


def main() -> None:
    logging.basicConfig(format="%(levelname)s %(message)s", level=logging.WARNING)
    try:
        app(prog_name="eupnea")
    except EupneaError as error:
        print(f"eupnea: {error}", file=sys.stderr)
        sys.exit(2)
