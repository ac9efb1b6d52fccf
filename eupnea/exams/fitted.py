"""A model that `eupnea train` fitted on a clinic's own groups."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from eupnea.errors import ModelError
from eupnea.models import Model

T = TypeVar("T")


def check_task(model: Model, name: object, task: str, recipe: str) -> None:
    """Refuse a model for another task, and name the `recipe` that trains the right one."""
    if model.task != task:
        raise ModelError(
            f"{name} is a model for {model.task}: this exam needs one from `eupnea train {recipe}`"
        )


def unpack(model: Model, path: Path, task: str, build: Callable[[dict[str, Any]], T]) -> T:
    """What `build` makes of the metadata of a model for `task`."""
    check_task(model, path, task, recipe=task)
    try:
        return build(json.loads(model.session.get_modelmeta().custom_metadata_map["eupnea"]))
    except (KeyError, TypeError, ValueError) as error:
        raise ModelError(f"{path} is damaged ({error}): fit it again") from error
