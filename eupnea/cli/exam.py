"""`eupnea exam`: each exam's command lies in a module of its own."""

import typer

from eupnea.cli.exam_airflow import airflow
from eupnea.cli.exam_hrv import hrv
from eupnea.cli.exam_sounds import sounds
from eupnea.cli.exam_spirometry import spirometry

exam = typer.Typer(
    help="Short examinations, from files or live.", no_args_is_help=True, rich_markup_mode=None
)
exam.command()(spirometry)
exam.command()(airflow)
exam.command()(sounds)
exam.command()(hrv)
