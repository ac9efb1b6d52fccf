"""Measures the monitor on a folder of scored nights, with given models or by cross-validation."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from eupnea.errors import EupneaError, RecordingError
from eupnea.messages.bodies import round_or_none
from eupnea.models import Model, parse_model
from eupnea.monitor.model_set import checked_model, choose_models
from eupnea.signals import has_airflow
from eupnea.training.data.cases import Case
from eupnea.training.data.folder import Folder, ScoredNight, listed
from eupnea.training.data.people import deal_folds
from eupnea.training.evaluation.ablation import FAMILIES, without
from eupnea.training.evaluation.agreement import Agreement, measure_night
from eupnea.training.evaluation.measures import estimate, resample
from eupnea.training.night_recipes import NightRecipe, recipe_for_task
from eupnea.training.provenance import fingerprints, fitted_on
from eupnea.training.recipe import Progress

FEW_PEOPLE = 10

Trial = tuple[ScoredNight, Case, Sequence[Model]]
"""A night, its samples, and the models that take the place of shipped ones."""


@dataclass
class Study:
    """The results on every night of a folder, and which models gave them."""

    folder: Folder
    method: str
    results: list[Agreement] = field(default_factory=list)
    ablated: dict[str, dict[str, Agreement | None]] = field(default_factory=dict)
    """By family and night, the agreement without that family; None if no sensor is then left."""
    models: dict[str, str] = field(default_factory=dict)
    """The name of the model that was used for each task."""
    seen: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    """By task, the nights that its model was fitted on."""
    unstated: set[str] = field(default_factory=set)
    """Models that do not say what they were fitted on."""

    def summary(self) -> dict[str, Any]:
        """All that was measured, ready for JSON."""
        results, resampled = self.results, resample(self.results)
        families: dict[str, Any] = {}
        for family, changed in self.ablated.items():
            rest = [changed.get(result.name) or result for result in results]
            less = resample(rest) if any(changed.values()) else {}
            families[family] = {
                "nights": sum(map(bool, changed.values())),
                "only_sensor": bool(changed) and not less,
                "adds": {k: estimate(v - less[k]) for k, v in resampled.items() if k in less},
            }
        return {
            "method": self.method,
            "models": self.models,
            "held_out": False if self.seen else None if self.unstated or not self.models else True,
            "grouped_by": self.folder.rule,
            "people": self.folder.people,
            "channels": sorted({kind for night in self.folder.nights for kind in night.kinds}),
            "hypopnea_rules": sorted({night.hypopnea_rule for night in self.folder.nights}),
            "hours": round(sum(night.duration_s for night in self.folder.nights) / 3600, 2),
            "counts": {
                "apneas": sum(result.apneas.apneas for result in results),
                "apneas_found": sum(result.apneas.found for result in results),
                "extra_apneas": sum(result.apneas.extra for result in results),
                "events": sum(result.events.scored for result in results),
                "minutes": sum(len(result.minute_labels) for result in results),
                "beats": sum(result.beats.scored for result in results),
            },
            "measures": {key: estimate(values) for key, values in resampled.items()},
            "families": families,
            "nights": [
                {
                    "name": result.name,
                    "scored_per_hour": round_or_none(result.scored_index, 2),
                    "reported_per_hour": round_or_none(result.reported_index, 2),
                }
                for result in results
            ],
            "warnings": [*self._warnings(), *self.folder.warnings],
        }

    def _warnings(self) -> Iterator[str]:
        if self.seen:
            names = [self.models[task] for task in self.seen]
            which = f"models {listed(names)} were" if names[1:] else f"model {names[0]} was"
            yield (
                f"The {which} fitted on {len(set().union(*self.seen.values()))} of these "
                f"{len(self.results)} recordings, so these figures are NOT accuracy. For figures "
                f"by person, use --cross-validate {recipe_for_task(next(iter(self.seen))).name}."
            )
        if self.unstated:
            yield (
                f"No record of the training data is kept in: {listed(self.unstated)}. If it "
                "held these recordings, the figures are not accuracy."
            )
        if (people := len(self.folder.people)) == 1:
            yield "All nights are one person's, so there are no intervals."
        elif people < FEW_PEOPLE:
            yield f"With only {people} people, the intervals are too narrow to trust."


def evaluate(folder: Folder, model: Model | None, *, families: bool, progress: Progress) -> Study:
    """Measure the shipped models, or `model` in place of one, with the sensors that it reads."""
    if model:
        recipe_for_task(checked_model(model).task).select(folder, model)
    trials = ((night, night.case(), [model] if model else []) for night in folder.nights)
    return _run(Study(folder, "models as they are"), trials, families, progress)


def cross_validate(
    folder: Folder, recipe: NightRecipe, *, families: bool, progress: Progress
) -> Study:
    """Measure each person with a model that was fitted on other people alone."""
    folds = deal_folds(folder.people)
    if len(folds) < 2:
        raise RecordingError(
            f"a split by person needs at least 2 people, and all the nights in {folder.path} are "
            f"taken to be those of {next(iter(folder.people))!r}, by {folder.rule}. To group them "
            "otherwise, add a records.csv with the columns record and person"
        )
    cases = [night.case() for night in folder.nights]
    # A shipped model that stands in while a sensor is out must not have seen these people either.
    tasks = {task for case in cases for task in _seen_by(case, _in_use(case, []))} - {recipe.task}
    recipes = [recipe, *map(recipe_for_task, sorted(tasks))]

    def trials() -> Iterator[Trial]:
        for number, people in enumerate(folds, 1):
            progress(f"Fitting fold {number} of {len(folds)}")
            others = [case for case in cases if case.person not in people]
            try:
                models = [parse_model(each.fit(others), each.name) for each in recipes]
            except EupneaError as error:
                raise RecordingError(f"without {listed(people)}, {error}") from error
            for night, case in zip(folder.nights, cases, strict=True):
                if night.person in people:
                    yield night, case, models

    study = Study(folder, f"{len(folds)}-fold cross-validation by person")
    return _run(study, trials(), families, progress)


def _run(study: Study, trials: Iterable[Trial], families: bool, progress: Progress) -> Study:
    if families and any(night.labels.scores_breathing for night in study.folder.nights):
        study.ablated = {family: {} for family in FAMILIES}
    for number, (night, case, offered) in enumerate(trials, 1):
        chosen = _fed(offered, case)
        progress(f"Scoring {night.name} ({number} of {len(study.folder.nights)})")
        study.results.append(measure_night(night, case, chosen))
        if not night.labels.scores_breathing:
            continue
        used = _in_use(case, chosen)
        study.models |= {task: model.name for task, model in used.items()}
        study.unstated |= {model.name for model in used.values() if fitted_on(model) is None}
        for task in _seen_by(case, used):
            study.seen[task].append(night.name)
        for family, changed in study.ablated.items():
            if less := without(family, case, choose_models(list(case.signals), chosen)):
                rest, models = less
                changed[night.name] = (
                    measure_night(night, rest, _fed(models.values(), rest))
                    if rest.signals
                    else None
                )
    return study


def _fed(models: Iterable[Model], case: Case) -> list[Model]:
    """Those of `models` whose task the case has the sensors for."""
    tasks = choose_models(list(case.signals), None)
    return [model for model in models if model.task in tasks]


def _in_use(case: Case, chosen: Sequence[Model]) -> dict[str, Model]:
    models = choose_models(list(case.signals), chosen)
    if not (has_airflow(case.signals) or models["apnea"].needs):
        del models["apnea"]
    return models


def _seen_by(case: Case, models: dict[str, Model]) -> list[str]:
    marks = fingerprints(case)
    return [task for task, model in models.items() if marks & (fitted_on(model) or set())]
