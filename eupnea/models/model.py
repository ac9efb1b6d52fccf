"""A classifier in an ONNX file, which names its own inputs."""

import functools
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
from numpy.typing import NDArray

from eupnea.errors import ModelError
from eupnea.signals import Kind, Samples, Table

FORMAT_VERSION = 1
"""The newest model format that this release reads, and the one that it writes."""

SHIPPED_DIR = Path(__file__).parent / "shipped"
"""The folder of the models that come with eupnea, each beside its card."""


@dataclass(frozen=True)
class Model:
    """A loaded ONNX classifier: it takes a float32 row for each case, and gives a probability.

    Args:
        name: What alerts and summaries call it; the stem of its file.
        task: What it is for, such as `apnea` or `oximetry`.
        inputs: The names of the features in a row, in order. NaN marks an unknown value.
        threshold: The probability from which it finds an event.
        session: The onnxruntime session that runs it.
        times_events: Whether it also gives `event_probability`, that a moment lies in an event.
        peak_calibration: The slope and intercept, in log-odds, of `chance_of_event`.
        needs: Groups of channel kinds. A bed must have one kind out of each, and the model need
            not answer while an input is unknown.
    """

    name: str
    task: str
    inputs: tuple[str, ...]
    threshold: float
    session: Any
    times_events: bool = False
    peak_calibration: tuple[float, float] = (1.0, 0.0)
    needs: tuple[tuple[Kind, ...], ...] = ()

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the probabilities that it gives."""
        return ("probability", "event_probability")[: 1 + self.times_events]

    def predict(self, rows: Table) -> Samples:
        """Give one `probability` for each row of a table.

        Args:
            rows: A numpy structured array with a field for each of `inputs`.
        """
        return self.run(np.array([rows[name] for name in self.inputs], np.float32).T.copy())[:, 0]

    def run(self, matrix: NDArray[np.float32], outputs: Sequence[str] = ()) -> Samples:
        """Give a row of probabilities for each row of inputs.

        Args:
            matrix: A row for each case, with a column for each of `inputs`.
            outputs: The ONNX outputs that make the columns; by default the model's `outputs`.
        """
        found = self.session.run(list(outputs or self.outputs), {"features": matrix})
        return np.array([np.reshape(column, len(matrix)) for column in found], np.float64).T

    def chance_of_event(self, peak: float) -> float:
        """Give the probability that a human scorer would mark an event at a peak.

        Args:
            peak: The height to which `event_probability` rose.
        """
        slope, intercept = self.peak_calibration
        peak = min(max(peak, 1e-6), 1 - 1e-6)
        return (1 + math.tanh((slope * math.log(peak / (1 - peak)) + intercept) / 2)) / 2


def load_model(path: str | PathLike[str]) -> Model:
    """Load a model that `eupnea` wrote, or one of the same form; else raise `ModelError`.

    Args:
        path: The ONNX file.
    """
    path = Path(path)
    try:
        return parse_model(path.read_bytes(), path)
    except OSError as error:
        raise ModelError(f"cannot read the model {path}: {error.strerror}") from error


def parse_model(content: bytes, path: str | PathLike[str]) -> Model:
    """Make a model from the bytes of an ONNX file, and check that it runs.

    Args:
        content: The file's bytes.
        path: Gives the model its name, and is quoted in errors. It is not opened.
    """
    path = Path(path)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.log_severity_level = 4  # every failure reaches us as an exception
    try:
        session = onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
    except Exception as error:  # onnxruntime's errors share no base class
        raise ModelError(f"{path} is not an ONNX model that can run here: {error}") from error
    try:
        about = json.loads(session.get_modelmeta().custom_metadata_map["eupnea"])
        if about["format"] > FORMAT_VERSION:
            raise ModelError(
                f"{path} is in model format {about['format']}, and this eupnea reads up to "
                f"{FORMAT_VERSION}: upgrade eupnea"
            )
        slope, intercept = map(float, about.get("peak_calibration", (1, 0)))
        model = Model(
            path.stem,
            about["task"],
            tuple(about["inputs"]),
            float(about["threshold"]),
            session,
            any(output.name == "event_probability" for output in session.get_outputs()),
            (slope, intercept),
            tuple(tuple(map(Kind, kinds)) for kinds in about.get("needs", ())),
        )
    except (KeyError, TypeError, ValueError) as error:
        raise ModelError(
            f"{path} does not name its inputs: it needs the metadata entry 'eupnea', "
            "with format, task, inputs and threshold"
        ) from error
    if not 0 < model.threshold <= 1:
        raise ModelError(f"{path} has the threshold {model.threshold}, which is no probability")
    try:
        model.run(np.zeros((2, len(model.inputs)), np.float32))
    except Exception as error:
        raise ModelError(
            f"{path} must take 'features', rows of {len(model.inputs)} floats, and give one "
            f"'probability' a row: {error}"
        ) from error
    return model


@functools.cache
def shipped_model(name: str) -> Model:
    """Load a model that comes with eupnea. All beds share one copy.

    Args:
        name: The stem of its file in `SHIPPED_DIR`, such as `apnea`.
    """
    return load_model(SHIPPED_DIR / f"{name}.onnx")
