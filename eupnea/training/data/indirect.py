"""The rows that the monitor gives to models that need no airflow, with their labels."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from eupnea.dsp.tables import as_matrix
from eupnea.models.runner import Inputs
from eupnea.monitor.indirect.features import (
    EVENT_LAG_S,
    INDIRECT_FEATURES,
    LEAST_VALID_S,
    MINUTE_LAG_S,
    TICK_S,
    IndirectFeatureStage,
    Matrix,
)
from eupnea.signals import Samples, Table
from eupnea.training.data.cases import Case, minutes_with_events

Seconds = NDArray[np.intp]


def indirect_features(case: Case) -> Table:
    """The indirect features of each second, and then the rows with which a monitor ends a night."""
    measured = case.features()
    stage = IndirectFeatureStage(list(case.signals))
    features = stage.push(measured.frames, measured.beats, case.samples())
    return np.concatenate((features, stage.pad(MINUTE_LAG_S + 60)))


def scored_minutes(case: Case) -> Mapping[int, bool]:
    """By onset, whether each minute holds an event: as scored, or else as the events imply."""
    if case.minutes is not None:
        return case.minutes
    return minutes_with_events(case.events, case.duration_s)


def minute_rows(features: Table, case: Case, inputs: Sequence[str]) -> tuple[Matrix, Samples]:
    """The inputs and the label of each minute that is scored, and that the inputs can speak of."""
    scored = np.array(list(scored_minutes(case).items()), np.intp).reshape(-1, 2)
    onsets_s, labels = scored[scored[:, 0] <= case.duration_s - LEAST_VALID_S].T
    kept = _valid_s(features, inputs, onsets_s, 60) >= LEAST_VALID_S
    return rows_at(features, onsets_s[kept] + 60 + MINUTE_LAG_S, inputs), labels[kept] * 1.0


def valid_moments(features: Table, inputs: Sequence[str]) -> Seconds:
    """The moments, a tick apart, that the inputs can speak of."""
    moments_s = np.arange(TICK_S, len(features) - EVENT_LAG_S, TICK_S)
    return moments_s[_valid_s(features, inputs, moments_s - TICK_S, 2 * TICK_S) > 0]


def tick_rows(features: Table, case: Case, inputs: Sequence[str]) -> tuple[Matrix, Samples]:
    """The inputs of each of the `valid_moments`, and whether it lies inside an event."""
    moments_s = valid_moments(features, inputs)
    labels = np.zeros(len(moments_s))
    for event in case.events:
        labels[slice(*np.searchsorted(moments_s, (event.onset_s, event.end_s)))] = 1
    return rows_at(features, moments_s + EVENT_LAG_S, inputs), labels


def rows_at(features: Table, times_s: Seconds, inputs: Sequence[str]) -> Matrix:
    """What a model is given at each of these signal times."""
    return Inputs(inputs, INDIRECT_FEATURES).pick(as_matrix(features), times_s - 1)


def _valid_s(features: Table, inputs: Sequence[str], from_s: Seconds, span_s: int) -> Seconds:
    """For how much of each stretch the least valid source of `inputs` is valid."""
    sources = {"spo2_valid" if name.startswith("spo2") else "rhythm_valid" for name in inputs}
    totals = [np.append(0, np.cumsum(features[source] > 0)) for source in sources]
    return np.min([total[from_s + span_s] - total[from_s] for total in totals], axis=0)  # type: ignore[no-any-return]
