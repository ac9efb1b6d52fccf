"""The models of one monitor: the shipped ones, or a user's in their place."""

from collections.abc import Mapping, Sequence
from os import PathLike

from eupnea.errors import ModelError
from eupnea.models import SHIPPED_DIR, Model, load_model, shipped_model
from eupnea.models.model import HOW_TO_DECLARE
from eupnea.models.runner import locate
from eupnea.monitor.features.stage import FRAME
from eupnea.monitor.indirect.features import INDIRECT_FEATURES, SOURCES, TASKS
from eupnea.signals import Channel, Kind, has_airflow

OneModel = Model | str | PathLike[str]
ModelChoice = OneModel | Sequence[OneModel] | None


def choose_models(channels: Sequence[Channel], chosen: ModelChoice) -> dict[str, Model]:
    """A bed's models by task: the apnea model, then each indirect one it can feed, best first.

    A model in `chosen` replaces the shipped one of its task, and is refused if it cannot be fed.
    """
    given: dict[str, Model] = {}
    for model in given_models(chosen):
        if lacking := _lacking(channels, model.task, model.needs):
            raise _unfed(model, f"there is no {' and no '.join(lacking)} channel")
        if model.task in given:
            names = f"{given[model.task].name!r} and {model.name!r}"
            raise ModelError(f"the models {names} are both for {model.task}: give one")
        given[model.task] = model
    fed = [task for task in TASKS if not _lacking(channels, task)]
    # A user's model must not stand idle behind a shipped one that reads more sensors.
    return {
        task: given.get(task) or shipped_model(task)
        for task in ["apnea", *sorted(fed, key=lambda task: task not in given)]
        if task in given or task == "apnea" or (SHIPPED_DIR / f"{task}.onnx").exists()
    }


def given_models(chosen: ModelChoice) -> list[Model]:
    """The models that a user chose, loaded and checked."""
    each = [chosen] if isinstance(chosen, Model | str | PathLike) else chosen or ()
    return [checked_model(one if isinstance(one, Model) else load_model(one)) for one in each]


def idle_models(channels: Sequence[Channel], given: Sequence[Model]) -> list[str]:
    """A warning if a user's apnea model will never be asked. Other unfed models are refused."""
    return [
        f"The model {model.name!r} is not used: it reads airflow, and no channel gives that."
        for model in given
        if model.task == "apnea" and not (model.needs or has_airflow(channels))
    ]


def missing_tasks(channels: Sequence[Channel], models: Mapping[str, Model]) -> list[str]:
    """The tasks that `channels` could feed, but whose shipped model is not installed."""
    return [task for task in TASKS if task not in models and not _lacking(channels, task)]


def checked_model(model: Model) -> Model:
    """Return `model` if the monitor can feed it, live as from a file; else raise `ModelError`."""
    if model.task not in ("apnea", *TASKS):
        raise ModelError(
            f"the model {model.name!r} is for {model.task}, not for apnea alerts: "
            f"the monitor's tasks are apnea, {', '.join(TASKS)}"
        )
    row_type = INDIRECT_FEATURES if model.task in TASKS else FRAME
    names = model.window.inputs if model.window else model.inputs
    if model.window and model.window.is_waveform and model.task == "apnea":
        return model
    if unknown := [name for name in names if locate(name, row_type) is None]:
        raise _unfed(model, ", ".join(unknown))
    if model.mixes_rows:
        raise ModelError(
            f"the answer of the model {model.name!r} for one row depends on the other rows, and a "
            f"live bed gives one at a time. {HOW_TO_DECLARE}"
        )
    return model


def _lacking(
    channels: Sequence[Channel], task: str, also: Sequence[Sequence[Kind]] = ()
) -> list[str]:
    """In words, each group of kinds, of the task's or of `also`, that has no channel."""
    kinds = {channel.kind for channel in channels}
    required = [*also, *(SOURCES[source] for source in TASKS.get(task, ()))]
    return [" or ".join(group) for group in required if kinds.isdisjoint(group)]


def _unfed(model: Model, cause: str) -> ModelError:
    return ModelError(
        f"the model {model.name!r} asks for inputs that the monitor does not have: {cause}"
    )
