"""A classifier in an ONNX file, which names its own inputs."""

import functools
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
from numpy.typing import NDArray

from eupnea.errors import ModelError
from eupnea.models.window import Window, WindowSession, read_window
from eupnea.signals import Kind, Samples, Table

FORMAT_VERSION = 2
"""The newest model format that this release reads. Format 2 adds `window`."""

ROW_FORMAT_VERSION = 1
"""The format in which a model without a window is written, so that every release reads it."""

ROUNDING = 1e-5
"""How far outside 0 to 1 a probability in float32 may stray."""

HOW_TO_DECLARE = (
    "A model that reads past frames or the airflow waveform must declare that window: see "
    "eupnea.models.add_metadata, in docs/own-models.md"
)

SHIPPED_DIR = Path(__file__).parent / "shipped"
"""The folder of the models that come with eupnea, each beside its card."""

_TRIAL_RUN = 64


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
        window: The stretch of the past that it reads, if it declares one. A row is then a whole
            window, the oldest values first.
    """

    name: str
    task: str
    inputs: tuple[str, ...]
    threshold: float
    session: Any
    times_events: bool = False
    peak_calibration: tuple[float, float] = (1.0, 0.0)
    needs: tuple[tuple[Kind, ...], ...] = ()
    window: Window | None = None

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the probabilities that it gives."""
        return ("probability", "event_probability")[: 1 + self.times_events]

    @functools.cached_property
    def mixes_rows(self) -> bool:
        """Whether a trial shows that its answer for a row depends on the other rows of a batch.

        A live bed gives one row at a time and a file hundreds, so the two would disagree.
        """
        if self.window:
            return False
        rows = _trial_rows(len(self.inputs))
        try:
            # Long runs of one row, since a model may wait for a pause to last.
            together = self.run(rows.repeat(_TRIAL_RUN, axis=0))
        except Exception:  # a model that fails is reported when it does, as a fault
            return False
        try:
            alone = np.vstack([self.run(row[None]) for row in rows]).repeat(_TRIAL_RUN, axis=0)
        except Exception:
            return True
        return not np.allclose(together, alone, rtol=0, atol=1e-4, equal_nan=True)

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
            f"with format, task, inputs and threshold. {HOW_TO_DECLARE}"
        ) from error
    if not 0 < model.threshold <= 1:
        raise ModelError(f"{path} has the threshold {model.threshold}, which is no probability")
    if about["format"] > ROW_FORMAT_VERSION and "window" in about:
        try:
            return _with_window(model, read_window(about))
        except Exception as error:
            raise ModelError(f"{path} cannot be given its window: {error}") from error
    try:
        model.run(np.zeros((2, len(model.inputs)), np.float32))
    except Exception as error:
        raise ModelError(
            f"{path} must take 'features', rows of {len(model.inputs)} floats, and give one "
            f"'probability' a row. {HOW_TO_DECLARE}. It failed with: {error}"
        ) from error
    return model


def _with_window(model: Model, window: Window) -> Model:
    """`model` as one that reads `window`, once it has given probabilities for made-up windows."""
    session = WindowSession(model.session, window)
    model = replace(model, inputs=window.columns, session=session, window=window)
    values = model.run(_trial_rows(window.steps * len(window.inputs)))
    if (wrong := np.abs(values - 0.5) > 0.5 + ROUNDING).any():
        raise ModelError(
            f"it gave {values[wrong][0]:g}, which is no probability: end it with a sigmoid, or a "
            "softmax over two classes"
        )
    return model


def _trial_rows(width: int) -> NDArray[np.float32]:
    """Made-up inputs of every likely size: level ones, and random ones of either sign."""
    random = np.random.default_rng(0)
    sizes = np.array([1, 0, 0.03, 0.3, 3, 100])[:, None]
    shapes = np.ones(width), random.random(width), random.standard_normal(width)
    return np.vstack([sizes * shape for shape in shapes]).astype(np.float32)


@functools.cache
def shipped_model(name: str) -> Model:
    """Load a model that comes with eupnea. All beds share one copy.

    Args:
        name: The stem of its file in `SHIPPED_DIR`, such as `apnea`.
    """
    return load_model(SHIPPED_DIR / f"{name}.onnx")
