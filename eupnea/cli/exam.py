"""`eupnea exam`: each exam's command lies in a module of its own."""

import typer

exam = typer.Typer(
    help="Short examinations, from files or live.", no_args_is_help=True, rich_markup_mode=None
)
