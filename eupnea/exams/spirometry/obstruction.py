"""The paper's three ways to tell upper airway obstruction from a loop."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from eupnea.errors import ModelError
from eupnea.exams.fitted import check_task
from eupnea.exams.spirometry.indices import NN1_INPUTS
from eupnea.models import Model

TASK = "upper_airway"
LOGISTIC_OUTPUT = "logistic_probability"
FEV1_PEF_LIMIT = 8.0
MOST_INPUTS_LACKING = 1 / 3


@dataclass(frozen=True)
class Prediction:
    """A model's probabilities of obstruction. They are None if too many inputs are `lacking`."""

    network: float | None
    logistic: float | None
    lacking: list[str]


def check_model(model: Model) -> None:
    """Refuse a model that is for another task, or takes an input that no loop gives."""
    check_task(model, model.name, TASK, recipe="spirometry")
    if unknown := set(model.inputs) - {*NN1_INPUTS, "fev1_pef", "fef50_fif50"}:
        raise ModelError(f"{model.name} takes unknown inputs: {', '.join(sorted(unknown))}")


def with_stand_ins(indices: Mapping[str, float]) -> dict[str, float]:
    """The inputs of a network. Where no FVC is predicted, the measured one stands in."""
    return {
        name: indices.get(name.replace("over_predicted_fvc", "over_fvc"), value)
        if math.isnan(value)
        else value
        for name, value in indices.items()
    }


def predict(model: Model, indices: Mapping[str, float]) -> Prediction:
    """Run a model of upper airway obstruction on one loop's indices."""
    check_model(model)
    inputs = with_stand_ins(indices)
    lacking = [name for name in model.inputs if math.isnan(inputs[name])]
    if len(lacking) > MOST_INPUTS_LACKING * len(model.inputs):
        return Prediction(None, None, lacking)
    row = np.array([[inputs[name] for name in model.inputs]], np.float32)
    names = [output.name for output in model.session.get_outputs()]
    outputs = zip(names, model.session.run(names, {"features": row}), strict=True)
    given = {name: float(p) for name, out in outputs if np.isfinite(p := np.ravel(out)[0])}
    return Prediction(given.get("probability"), given.get(LOGISTIC_OUTPUT), lacking)
