"""The recipes that learn from scored nights, and the sensors and labels that each needs."""

import functools
import importlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

from eupnea.errors import EupneaError, RecordingError
from eupnea.models import Model
from eupnea.monitor.indirect.features import SOURCES
from eupnea.signals import AIRFLOW_KINDS, Kind
from eupnea.training.data.cases import Case
from eupnea.training.data.folder import Folder
from eupnea.training.provenance import stamped
from eupnea.training.recipe import Recipe

_OXIMETER, _HEART = SOURCES["spo2_valid"], SOURCES["rhythm_valid"]
_ECG_AND_PPG = ((Kind.ECG,), (Kind.PPG,))


@dataclass(frozen=True)
class NightRecipe:
    """A recipe by the name that users give it, with the sensors that its nights must have."""

    name: str
    task: str
    source: str
    """`module.NAME` of the `Recipe`. Only fitting imports it, as it needs the `train` extra."""
    required_kinds: tuple[tuple[Kind, ...], ...]
    """A night must have one kind out of each of these."""

    @functools.cached_property
    def recipe(self) -> Recipe:
        """The `Recipe` itself, imported on first use."""
        module, _, attribute = self.source.rpartition(".")
        recipe: Recipe = getattr(importlib.import_module(f"eupnea.training.{module}"), attribute)
        return recipe

    def select(self, folder: Folder, model: Model | None = None) -> None:
        """Narrow `folder` to what the recipe can be fitted on, or its `model` measured on."""
        for kinds in (model and model.needs) or self.required_kinds:
            nights = [night for night in folder.nights if night.kinds.intersection(kinds)]
            folder.keep(nights, f"{' or '.join(kinds)} channel")
        if self.task != "apnea":  # airflow, or a better set of sensors, would leave the model idle
            read = {kind for kinds in self.required_kinds for kind in kinds}
            folder.nights = [night.only(read) for night in folder.nights]
        if model is None and self.task == "apnea":
            nights = [night for night in folder.nights if night.labels.events is not None]
            folder.keep(nights, "timed events as labels")
        elif model is None:
            nights = [night for night in folder.nights if night.labels.scores_breathing]
            folder.keep(nights, "events or minutes as labels")

    def fit(self, cases: Sequence[Case]) -> bytes:
        """The content of an ONNX file, with the fingerprints of those `cases` that it could use."""
        usable = [case for case in map(self._narrowed, cases) if case]
        if not any(case.events or any((case.minutes or {}).values()) for case in usable):
            raise RecordingError(f"the labels hold no apnea or hypopnea for {self.name} to learn")
        return stamped(self.recipe.fit(usable), usable)

    def _narrowed(self, case: Case) -> Case | None:
        groups = [case.only(kinds).signals for kinds in self.required_kinds]
        if not all(groups):
            return None
        if self.task == "apnea":
            return case
        return replace(case, signals={c: x for group in groups for c, x in group.items()})


NIGHT_RECIPES = {
    recipe.name: recipe
    for recipe in (
        NightRecipe("apnea", "apnea", "apnea.own_nights.RECIPE", (AIRFLOW_KINDS,)),
        NightRecipe("thesis-1", "apnea", "apnea.thesis.RECIPE_1", _ECG_AND_PPG),
        NightRecipe("thesis-2", "apnea", "apnea.thesis.RECIPE_2", (*_ECG_AND_PPG, AIRFLOW_KINDS)),
        NightRecipe("thesis-3", "apnea", "apnea.thesis.RECIPE_3", (*_ECG_AND_PPG, AIRFLOW_KINDS)),
        NightRecipe("oximetry", "oximetry", "oximetry.fitting.RECIPE", (_OXIMETER,)),
        NightRecipe("rhythm", "rhythm", "rhythm.fitting.RECIPE", (_HEART,)),
        NightRecipe(
            "oximetry-rhythm",
            "oximetry_rhythm",
            "oximetry.fitting.RHYTHM_RECIPE",
            (_OXIMETER, _HEART),
        ),
    )
}


def find_night_recipe(name: str) -> NightRecipe:
    """The recipe called `name`, in any letter case, with dashes or underscores."""
    if recipe := NIGHT_RECIPES.get(name.lower().replace("_", "-")):
        return recipe
    raise EupneaError(f"unknown recipe {name!r}: use one of {', '.join(NIGHT_RECIPES)}")


def recipe_for_task(task: str) -> NightRecipe:
    """The recipe of the shipped model for `task`."""
    return next(recipe for recipe in NIGHT_RECIPES.values() if recipe.task == task)
