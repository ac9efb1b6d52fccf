"""`eupnea train`: the table of recipes, and the files that any of them ends in."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path

from eupnea.errors import EupneaError, needing_extra
from eupnea.reports import check_writable, replacing, write_text, writing_to
from eupnea.training.data.folder import read_folder
from eupnea.training.evaluation import printout
from eupnea.training.evaluation.study import cross_validate
from eupnea.training.night_recipes import NIGHT_RECIPES, NightRecipe
from eupnea.training.recipe import Job, Trained


def _from_nights(recipe: NightRecipe, job: Job) -> Trained:
    card = recipe.recipe.card  # a missing extra shows here, before any work
    folder = read_folder(
        job.data,
        job.profile,
        job.channels,
        with_files=job.with_files,
        hypopnea_rule=job.hypopnea_rule,
        **asdict(job.read_options),
    )
    recipe.select(folder)
    summary = cross_validate(folder, recipe, families=False, progress=job.progress).summary()
    job.progress("Fitting on everyone")
    cases = [night.case() for night in folder.nights]
    return Trained(recipe.fit(cases), card(cases), printout.markdown(summary), summary)


def _for_exam(job: Job) -> Job:
    if job.with_files or job.hypopnea_rule is not None:
        raise EupneaError("--with and --hypopnea-rule are for recipes that learn from nights")
    return job


def _airflow(job: Job) -> Trained:
    from eupnea.training.groups.cutoff import train_cutoff

    return train_cutoff(_for_exam(job))


def _hrv(indices: str, job: Job) -> Trained:
    from eupnea.training.groups.maps import train_map

    return train_map(indices, _for_exam(job))


def _spirometry(network: int | None, job: Job) -> Trained:
    from eupnea.training.spirometry import clinic

    return clinic.train(_for_exam(job), network)


RECIPES: dict[str, Callable[[Job], Trained]] = {
    name: partial(_from_nights, recipe) for name, recipe in NIGHT_RECIPES.items()
}
"""Each reads the job's folder in its own way, so a recipe may learn from any kind of data."""
RECIPES["spirometry"] = partial(_spirometry, None)
RECIPES |= {f"spirometry-nn{n}": partial(_spirometry, n) for n in (1, 2, 3, 4)}
RECIPES["airflow"] = _airflow
RECIPES["hrv-scalogram"] = partial(_hrv, "scalogram")
RECIPES["hrv"] = RECIPES["hrv-time"] = partial(_hrv, "time")


def train(recipe: str, job: Job, out: Path) -> Trained:
    """Write the model to `out`, and beside it its card as `.md` and any page as `.html`."""
    fit = RECIPES.get(recipe.lower().replace("_", "-"))
    if fit is None:
        raise EupneaError(f"unknown recipe {recipe!r}: use one of {', '.join(RECIPES)}")
    if out.is_dir() or out.suffix.lower() in (".md", ".html"):
        raise EupneaError(f"--out {out}: name the model's file, such as my-model.onnx")
    check_writable(out)
    with needing_extra("train", "fitting"):
        trained = fit(job)
    card = f"{trained.card.rstrip()}\n\n## Held-out figures\n\n{trained.figures}"
    with writing_to(out.parent):
        with replacing(out) as draft:  # a daemon that restarts must never find half a model
            draft.write_bytes(trained.content)
        write_text(out.with_suffix(".md"), card)
        if trained.page:
            write_text(out.with_suffix(".html"), trained.page)
    return trained
