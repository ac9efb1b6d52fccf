"""Fingerprints of the signals that a model was fitted on, kept in the model's own metadata."""

import hashlib
import json
from collections.abc import Iterable

import numpy as np

from eupnea.models import Model
from eupnea.training.data.cases import Case

_KEY = "eupnea.fitted_on"
_LEAST_CHANGES = 20
"""A signal with fewer, such as a steady SpO2, could be anyone's."""


def fingerprints(case: Case) -> set[str]:
    """A hash of each signal of `case`.

    It survives a new name, header or set of labels, but not a cut.
    """
    found = set()
    for samples in case.signals.values():
        valid = samples[np.isfinite(samples)]
        changes = valid[1:][np.diff(valid) != 0].astype("<f4")
        if len(changes) >= _LEAST_CHANGES:
            found.add(hashlib.sha256(changes.tobytes()).hexdigest()[:16])
    return found


def stamped(content: bytes, cases: Iterable[Case]) -> bytes:
    """The `content` of an ONNX file, with a note that it was fitted on `cases`."""
    import onnx  # optional: only fitting needs it

    model = onnx.load_model_from_string(content)
    seen = json.dumps(sorted({mark for case in cases for mark in fingerprints(case)}))
    entries = {entry.key: entry.value for entry in model.metadata_props}
    onnx.helper.set_model_props(model, entries | {_KEY: seen})
    return bytes(model.SerializeToString())


def fitted_on(model: Model) -> set[str] | None:
    """The fingerprints in a model; None if it does not say what it was fitted on."""
    try:
        return set(json.loads(model.session.get_modelmeta().custom_metadata_map[_KEY]))
    except (KeyError, TypeError, ValueError):
        return None
