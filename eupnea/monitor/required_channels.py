"""Apnea models that name the sensors they need, as the thesis networks do.

Such a model is silent, not broken, while an input is unknown: the plain rule carries on, and a
lost sensor has its own alarm. If it needs no airflow, it also speaks where there is none.
"""

import math
from collections.abc import Sequence

import numpy as np

from eupnea.errors import ModelError
from eupnea.messages.bodies import Evidence, round_or_none
from eupnea.models import Model
from eupnea.monitor.assessment.situation import Suspicion
from eupnea.monitor.update import Frame
from eupnea.signals import Channel

LOOKS_BACK_S = 10.0
"""About how long ago the 15 beats behind a thesis network's answer began."""


def check_needs(model: Model, channels: Sequence[Channel]) -> None:
    """Refuse a model that would be silent for ever."""
    kinds = {channel.kind for channel in channels}
    if lacking := [" or ".join(group) for group in model.needs if kinds.isdisjoint(group)]:
        raise ModelError(
            f"the model {model.name!r} asks for inputs that the monitor does not have: "
            f"there is no {' and no '.join(lacking)} channel"
        )


def is_silent(model: Model, frame: Frame) -> bool:
    return bool(model.needs) and any(math.isnan(frame[name]) for name in model.inputs)


def suspect_without_airflow(model: Model, frame: Frame) -> Suspicion | None:
    """Only airflow can show that breathing has stopped, so this raises `suspected_apnea`."""
    if not model.needs or is_silent(model, frame):
        return None
    inputs = {name: frame[name] for name in model.inputs}
    probability = float(model.run(np.array([[*inputs.values()]], np.float32))[0, 0])
    frame["apnea_probability"] = probability
    if not probability >= model.threshold:
        return None
    evidence: Evidence = {name: round_or_none(value) for name, value in inputs.items()}
    evidence["source"] = f"model:{model.name}"
    return Suspicion(max(frame["time_s"] - LOOKS_BACK_S, 0.0), probability, evidence)
