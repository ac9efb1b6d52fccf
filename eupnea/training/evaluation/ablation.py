"""A night and its models with one family of features taken away."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eupnea.models import Model
from eupnea.monitor.indirect.features import SOURCES
from eupnea.signals import Kind, has_airflow
from eupnea.training.data.cases import Case

FAMILIES = {
    "energy": "Energy",
    "entropies": "Entropies",
    "ptt": "PTT",
    "damp": "dAMP",
    "spo2": "SpO2",
    "rr": "RR",
}

_INPUTS = {
    # A pattern for the names of the apnea model's inputs, and the sensors that give them.
    "energy": ("energy|amplitude|excursion|steepest|travel|ripple|quiet|still", set()),
    "entropies": ("entropy", set()),
    "ptt": ("ptt|^ratio", {Kind.ECG, Kind.PPG}),
    "damp": ("damp", {Kind.PPG}),
}


def without(
    family: str, case: Case, models: Mapping[str, Model]
) -> tuple[Case, dict[str, Model]] | None:
    """The case and its models without `family`; None if it plays no part in this night.

    Inputs of the apnea model are made unknown, as a lost sensor makes them. SpO2 and RR go with
    their channels, so that the monitor falls back on the models for what is left.
    """
    kinds = {channel.kind for channel in case.signals}
    classified = has_airflow(kinds) or bool(models["apnea"].needs)
    if family in _INPUTS:
        (pattern, needed), model = _INPUTS[family], models["apnea"]
        columns = [i for i, name in enumerate(model.inputs) if re.search(pattern, name)]
        # A window with unknown inputs is not judged, which would hide all families at once.
        if model.window or not (columns and classified and needed <= kinds):
            return None
        return case, {**models, "apnea": replace(model, session=_Blanking(model.session, columns))}
    if family == "spo2":
        dropped = {Kind.SPO2}
    else:  # an apnea model keeps the ECG and PPG, for PTT and dAMP
        dropped = {Kind.RR, Kind.PULSE} if classified else set(SOURCES["rhythm_valid"])
    if kinds.isdisjoint(dropped):
        return None
    signals = {channel: x for channel, x in case.signals.items() if channel.kind not in dropped}
    return replace(case, signals=signals), dict(models)


@dataclass(frozen=True)
class _Blanking:
    """An ONNX session that never sees some columns of its features."""

    session: Any
    columns: Sequence[int]

    def run(self, outputs: Sequence[str], inputs: Mapping[str, Any]) -> Any:
        features = inputs["features"].copy()
        features[:, self.columns] = np.nan
        return self.session.run(outputs, {"features": features})
