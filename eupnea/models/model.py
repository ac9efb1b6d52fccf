"""A classifier in an ONNX file, which names its own inputs."""

import functools
import json
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime

from eupnea.errors import ModelError
from eupnea.signals import Samples, Table

FORMAT_VERSION = 1
SHIPPED_DIR = Path(__file__).parent / "shipped"


@dataclass(frozen=True)
class Model:
    """Takes one float32 row of `inputs` for each case, NaN where unknown; gives a probability."""

    name: str
    task: str
    inputs: tuple[str, ...]
    threshold: float
    session: Any

    def predict(self, rows: Table) -> Samples:
        """One probability for each row of a table that holds the inputs by name."""
        matrix = np.empty((len(rows), len(self.inputs)), np.float32)
        for column, name in enumerate(self.inputs):
            matrix[:, column] = rows[name]
        (probability,) = self.session.run(["probability"], {"features": matrix})
        return np.asarray(probability, np.float64).reshape(len(rows))


def load_model(path: str | PathLike[str]) -> Model:
    """Load a model that `eupnea` wrote, or one of the same form."""
    path = Path(path)
    try:
        return parse_model(path.read_bytes(), path)
    except OSError as error:
        raise ModelError(f"cannot read the model {path}: {error.strerror}") from error


def parse_model(content: bytes, path: str | PathLike[str]) -> Model:
    """The model in the `content` of an ONNX file. It takes its name from `path`."""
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
        model = Model(
            path.stem, about["task"], tuple(about["inputs"]), float(about["threshold"]), session
        )
    except (KeyError, TypeError, ValueError) as error:
        raise ModelError(
            f"{path} does not name its inputs: it needs the metadata entry 'eupnea', "
            "with format, task, inputs and threshold"
        ) from error
    if not 0 < model.threshold <= 1:
        raise ModelError(f"{path} has the threshold {model.threshold}, which is no probability")
    try:
        model.predict(np.zeros(2, [(name, "f8") for name in model.inputs]))
    except Exception as error:
        raise ModelError(
            f"{path} must take 'features', rows of {len(model.inputs)} floats, and give one "
            f"'probability' a row: {error}"
        ) from error
    return model


@functools.cache
def shipped_model(name: str) -> Model:
    """A model that comes with eupnea. All beds share one copy."""
    return load_model(SHIPPED_DIR / f"{name}.onnx")
