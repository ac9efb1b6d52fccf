"""The `eupnea` command, and the one place where errors become text."""

import atexit
import gc
import logging
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from eupnea.cli.calibrate import calibrate
from eupnea.cli.demo import demo
from eupnea.cli.devices import devices
from eupnea.cli.doctor import doctor
from eupnea.cli.emulate import emulate
from eupnea.cli.evaluate import evaluate
from eupnea.cli.exam_airflow import airflow
from eupnea.cli.exam_hrv import hrv
from eupnea.cli.exam_sounds import sounds
from eupnea.cli.exam_spirometry import spirometry
from eupnea.cli.init import init
from eupnea.cli.keygen import keygen
from eupnea.cli.notify import notify
from eupnea.cli.run import run
from eupnea.cli.score import score
from eupnea.cli.silence import ack, pause, standby
from eupnea.cli.train import train
from eupnea.cli.ward import ward
from eupnea.cli.watch import watch
from eupnea.errors import EupneaError


def _group(title: str, *commands: Callable[..., None]) -> typer.Typer:
    group = typer.Typer(
        help=title,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for command in commands:
        # The list of commands would otherwise cut each summary off at one line.
        group.command(short_help=(command.__doc__ or "").partition("\n")[0])(command)
    return group


app = _group(
    "A real-time breathing monitor: sensors in, apnea alerts out.",
    *(demo, run, watch, ward, ack, pause, standby, keygen),
    *(devices, init, doctor, notify, calibrate, emulate),
    *(score, train, evaluate),
)
app.add_typer(
    _group("Run a short examination, from files or live.", spirometry, airflow, sounds, hrv),
    name="exam",
)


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
    """The options that come before any command."""


def main() -> None:
    """Run the command line. An `EupneaError` becomes its message and exit status 2."""
    # Imports make many objects that last. Searching them for garbage slows both start and exit.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    logging.basicConfig(format="%(levelname)s %(message)s", level=logging.WARNING)
    try:
        app(prog_name="eupnea")
    except EupneaError as error:
        print(f"eupnea: {error}", file=sys.stderr)
        sys.exit(2)
