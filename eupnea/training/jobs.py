"""`eupnea train`: the table of recipes, and the files that any of them ends in."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from eupnea.errors import EupneaError
from eupnea.reports import write_text
from eupnea.training.data.folder import read_folder
from eupnea.training.evaluation import printout
from eupnea.training.evaluation.study import Progress, cross_validate
from eupnea.training.night_recipes import NIGHT_RECIPES, NightRecipe


@dataclass(frozen=True)
class Job:
    data: Path
    profile: str | None
    channels: Mapping[str, str]
    progress: Progress


@dataclass(frozen=True)
class Trained:
    content: bytes
    card: str
    figures: str
    """The held-out figures, as Markdown. They are printed, and end the card."""
    summary: dict[str, Any]
    """The same, ready for JSON."""
    page: str | None = None
    """An illustrated report, in HTML."""


def _from_nights(recipe: NightRecipe, job: Job) -> Trained:
    card = recipe.recipe.card  # a missing extra shows here, before any work
    folder = read_folder(job.data, job.profile, job.channels)
    recipe.select(folder)
    summary = cross_validate(folder, recipe, families=False, progress=job.progress).summary()
    job.progress("Fitting on everyone")
    cases = [night.case() for night in folder.nights]
    return Trained(recipe.fit(cases), card(cases), printout.markdown(summary), summary)


def _airflow(job: Job) -> Trained:
    from eupnea.training.groups.cutoff import train_cutoff

    return train_cutoff(job)


def _hrv(indices: str, job: Job) -> Trained:
    from eupnea.training.groups.maps import train_map

    return train_map(indices, job)


def _spirometry(network: int | None, job: Job) -> Trained:
    from eupnea.training.spirometry import clinic as spirometry_clinic

    return spirometry_clinic.train(job, network)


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
    with needing_the_extra():
        trained = fit(job)
    card = f"{trained.card.rstrip()}\n\n## Held-out figures\n\n{trained.figures}"
    with writing_to(out.parent):
        for path, content in (
            (out, trained.content),
            (out.with_suffix(".md"), card.encode(errors="replace")),
        ):
            # A daemon that restarts meanwhile must never find half a model.
            partial_path = path.with_name(f"{path.name}.partial")
            partial_path.write_bytes(content)
            partial_path.replace(path)
        if trained.page:
            write_text(out.with_suffix(".html"), trained.page)
    return trained


def check_writable(path: Path) -> None:
    """Refuse a hopeless place for a file before the long work that leads to it."""
    existing = next(folder for folder in path.absolute().parents if os.path.lexists(folder))
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        raise EupneaError(f"cannot write {path}: {existing} is no folder that may be written to")


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise EupneaError(f"cannot write to {folder}: {error.strerror}") from error


@contextmanager
def needing_the_extra() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        raise EupneaError(f"fitting needs {error.name}: pip install 'eupnea[train]'") from error
