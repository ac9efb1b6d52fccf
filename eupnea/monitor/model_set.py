"""The models of one monitor: the shipped ones, or a user's in their place."""

from collections.abc import Mapping, Sequence
from os import PathLike

from eupnea.dsp.tables import field_names
from eupnea.errors import ModelError
from eupnea.models import SHIPPED_DIR, Model, load_model, shipped_model
from eupnea.monitor.features.stage import FRAME
from eupnea.monitor.indirect.features import SOURCES, TASKS, locate
from eupnea.monitor.required_channels import check_needs
from eupnea.signals import Channel

OneModel = Model | str | PathLike[str]
ModelChoice = OneModel | Sequence[OneModel] | None


def choose_models(channels: Sequence[Channel], chosen: ModelChoice) -> dict[str, Model]:
    """By task: the apnea model, then each that `channels` can feed without airflow, best first."""
    given: dict[str, Model] = {}
    for one in [chosen] if isinstance(chosen, Model | str | PathLike) else chosen or ():
        model = checked_model(one if isinstance(one, Model) else load_model(one))
        check_needs(model, channels)
        if model.task in given:
            names = f"{given[model.task].name!r} and {model.name!r}"
            raise ModelError(f"the models {names} are both for {model.task}: give one")
        given[model.task] = model
    fed = _fed_tasks(channels)
    for task in given.keys() & TASKS.keys() - {*fed}:
        needs = " and ".join(" or ".join(SOURCES[source]) for source in TASKS[task])
        raise ModelError(
            f"the model {given[task].name!r} asks for inputs that the monitor does not have: "
            f"it needs a channel of {needs}"
        )
    # A user's model must not stand idle behind a shipped one that reads more sensors.
    tasks = ["apnea", *sorted(fed, key=lambda task: task not in given)]
    return {
        task: given.get(task) or shipped_model(task)
        for task in tasks
        if task in given or task == "apnea" or (SHIPPED_DIR / f"{task}.onnx").exists()
    }


def missing_tasks(channels: Sequence[Channel], models: Mapping[str, Model]) -> list[str]:
    """The tasks that `channels` could feed, but whose shipped model is not installed."""
    return [task for task in _fed_tasks(channels) if task not in models]


def _fed_tasks(channels: Sequence[Channel]) -> list[str]:
    kinds = {channel.kind for channel in channels}
    return [t for t, needs in TASKS.items() if all(kinds & {*SOURCES[s]} for s in needs)]


def checked_model(model: Model) -> Model:
    if model.task == "apnea":
        unknown = [name for name in model.inputs if name not in field_names(FRAME)]
    elif model.task in TASKS:
        unknown = [name for name in model.inputs if locate(name) is None]
    else:
        raise ModelError(
            f"the model {model.name!r} is for {model.task}, not for apnea alerts: "
            f"the monitor's tasks are apnea, {', '.join(TASKS)}"
        )
    if unknown:
        raise ModelError(
            f"the model {model.name!r} asks for inputs that the monitor does not have: "
            + ", ".join(unknown)
        )
    return model
