"""`eupnea evaluate`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from eupnea.cli.options import AsJson, Model, NightOptions, with_night_options
from eupnea.cli.text import print_lines, say
from eupnea.errors import EupneaError, needing_extra


@with_night_options
def evaluate(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A folder of scored nights.")],
    night: NightOptions,
    model: Model = None,
    cross_validate: Annotated[
        str | None,
        typer.Option(metavar="RECIPE", help="Measure each person with a fit on the others."),
    ] = None,
    channels: Annotated[
        str | None, typer.Option(metavar="KIND,...", help="Use only these kinds, such as spo2,rr.")
    ] = None,
    no_families: Annotated[
        bool, typer.Option("--no-families", help="Skip what each family of features adds.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the plots and the figures here.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Measure the monitor against scored nights, with intervals, alert delay and plots."""
    from eupnea.models import load_model
    from eupnea.reports import check_writable, write_json, writing_to
    from eupnea.signals import parse_kind
    from eupnea.training.data.folder import read_folder
    from eupnea.training.evaluation import printout, study
    from eupnea.training.night_recipes import find_night_recipe

    if model and cross_validate:
        raise EupneaError("--cross-validate fits its own models: leave out --model")
    loaded = load_model(model) if model else None
    recipe = find_night_recipe(cross_validate) if cross_validate else None
    kinds = [parse_kind(kind) for kind in channels.split(",")] if channels else []
    folder = read_folder(data, **night.arguments())
    if kinds:
        nights = [each.only(kinds) for each in folder.nights]
        folder.keep([each for each in nights if each.tracks], f"{' or '.join(kinds)} channel")
    if out:
        check_writable(out / "evaluation.json")
    if recipe:
        recipe.select(folder)
        with needing_extra("train", "fitting"):
            done = study.cross_validate(folder, recipe, families=not no_families, progress=say)
    else:
        done = study.evaluate(folder, loaded, families=not no_families, progress=say)
    summary = done.summary()
    last_line = ""
    if "minutes_accuracy" in summary["measures"]:
        last_line = "Add --out DIR for the ROC, calibration and Bland-Altman plots."
    if out:
        from eupnea.training.evaluation.plots import draw_plots

        with writing_to(out):
            write_json(out / "evaluation.json", summary)
            plots = draw_plots(done.results, summary, out)
        names = ", ".join(["evaluation.json", *(plot.name for plot in plots)])
        last_line = f"Wrote to {out}: {names}"
    if as_json:
        print(json.dumps(summary, indent=2, allow_nan=False))
        for warning in summary["warnings"]:
            say(f"Warning: {warning}")
    else:
        print_lines(f"{printout.markdown(summary)}\n{last_line}".rstrip())
