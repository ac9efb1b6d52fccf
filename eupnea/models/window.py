"""Models that read a window of the past: how one is declared, and how it is fed."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eupnea.errors import ModelError

AIRFLOW = "airflow"
"""The input that stands for the waveform."""

LONGEST_AGO_S = 600
"""How far back an input may reach."""

FASTEST_HZ = 500
SCALES = ("baseline", "standard", "none")

AXES = ("NTF", "NFT", "TNF", "NT", "TF", "T")
"""The orders of an input's axes: N windows, T time, F features. Without F, they lie along T."""

_FLOATS = {"tensor(float)": np.float32, "tensor(double)": np.float64}


@dataclass(frozen=True)
class Window:
    """What a model reads each second: the latest stretch of the airflow waveform, or of features.

    Args:
        length_s: How long it is, up to 600 s.
        inputs: `airflow` alone for the waveform, or the names of the features in a frame.
        rate_hz: The waveform's samples a second. Frames come once a second.
        scale: What the waveform is divided by, once its mean is taken off: `baseline`, the size of
            recent breaths; `standard`, its own standard deviation; or `none`.
        fill: Stands in for a feature that is unknown. Without it, such a window is not judged.
        axes: The order of the input's axes, such as `NTF`, where its shape does not tell.
    """

    length_s: float
    inputs: Sequence[str] = (AIRFLOW,)
    rate_hz: float | None = None
    scale: str = "baseline"
    fill: float | None = None
    axes: str | None = None

    def __post_init__(self) -> None:
        inputs = [self.inputs] if isinstance(self.inputs, str) else self.inputs
        object.__setattr__(self, "inputs", tuple(inputs))
        for name in "length_s", "rate_hz", "fill":
            if (value := getattr(self, name)) is not None:
                try:
                    object.__setattr__(self, name, float(value))
                except (TypeError, ValueError):
                    raise ModelError(f"a window's {name} must be a number, not {value!r}") from None
        if fault := self._fault():
            raise ModelError(fault)

    @property
    def is_waveform(self) -> bool:
        """Whether it holds samples of airflow, and not frames."""
        return AIRFLOW in self.inputs

    @property
    def steps(self) -> int:
        """How many samples or frames it holds."""
        return round(self.length_s * (self.rate_hz or 1))

    @property
    def columns(self) -> tuple[str, ...]:
        """As `Model.inputs`: `airflow`, or each frame's features as `field@N`, the oldest first."""
        if self.is_waveform:
            return (AIRFLOW,)
        ages_s = reversed(range(self.steps))
        return tuple(f"{name}@{s}" if s else name for s in ages_s for name in self.inputs)

    def filled(self, row: NDArray[np.float32]) -> NDArray[np.float32] | None:
        """The window as the model gets it, or None if too much of it is unknown.

        Args:
            row: Its values in one row, the oldest first, with NaN where unknown.
        """
        unknown = np.isnan(row)
        if not unknown.any():
            return row
        # A second of which nothing is known is a gap, and a filled gap could pass for an apnea.
        if self.fill is None or unknown.reshape(self.steps, -1).all(axis=1).any():
            return None
        return np.where(unknown, np.float32(self.fill), row)

    def _fault(self) -> str | None:
        if not self.inputs or not all(isinstance(n, str) and "@" not in n for n in self.inputs):
            return "a window's inputs are airflow, or the names of features, without @"
        if not 0 < (self.length_s or 0) <= LONGEST_AGO_S:
            return f"a window's length_s must be above 0 and at most {LONGEST_AGO_S}"
        if self.scale not in SCALES:
            return f"a window's scale is one of {', '.join(SCALES)}, not {self.scale!r}"
        if self.axes not in (None, *AXES):
            return f"a window's axes are one of {', '.join(AXES)}, not {self.axes!r}"
        if not self.is_waveform:
            if self.rate_hz not in (None, 1) or self.length_s % 1:
                return "frames come once a second: give a whole length_s, and no rate_hz"
            return None
        if len(self.inputs) > 1:
            return "a window holds airflow or features, not both"
        if not 1 <= (self.rate_hz or 0) <= FASTEST_HZ:
            return f"a window of airflow needs a rate_hz from 1 to {FASTEST_HZ}"
        if self.steps < 2:
            return "a window of airflow needs at least two samples"
        if self.fill is not None:
            return "a window of airflow takes no fill: a filled gap would look like an apnea"
        return None


def read_window(about: Mapping[str, Any]) -> Window:
    """The window that a model's metadata declares."""
    known = [field.name for field in fields(Window) if field.name != "inputs"]
    stated = about["window"]
    if not isinstance(stated, dict) or "length_s" not in stated or stated.keys() - known:
        raise ModelError(f"its window needs {known[0]}, and may have {', '.join(known[1:])}")
    return Window(inputs=about["inputs"], **stated)


def window_metadata(window: Window) -> dict[str, Any]:
    """The part of a model's metadata that declares `window`."""
    stated = {name: value for name, value in vars(window).items() if value is not None}
    if not window.is_waveform:
        del stated["scale"]
    if math.isnan(stated.get("fill", 0)):
        stated["fill"] = "nan"  # JSON has no such number
    return {"inputs": stated.pop("inputs"), "window": stated}


class WindowSession:
    """Makes an onnxruntime session of a window's shape take rows of `features`, as all models do.

    Each window is run alone, so neither its neighbours nor the size of a block can change its
    answer, not even by rounding.
    """

    def __init__(self, session: Any, window: Window) -> None:
        self._session, self._steps = session, window.steps
        self.get_modelmeta, self.get_outputs = session.get_modelmeta, session.get_outputs
        inputs = session.get_inputs()
        if len(inputs) != 1 or inputs[0].type not in _FLOATS:
            listed = ", ".join(f"{each.name} ({each.type})" for each in inputs)
            raise ModelError(f"it must have one input, of floats, and has: {listed}")
        self._input, self._type = inputs[0].name, _FLOATS[inputs[0].type]
        shape = [size if isinstance(size, int) else None for size in inputs[0].shape]
        self._axes = _axes_of(shape, window)
        self._copies = dict(zip(self._axes, shape, strict=True)).get("N") or 1
        outputs = [output.name for output in session.get_outputs() if output.type in _FLOATS]
        if not outputs:
            raise ModelError("no output is a tensor of floats: with skl2onnx, set zipmap to False")
        self._names = {} if "probability" in outputs else {"probability": outputs[0]}

    def run(self, outputs: Sequence[str], feed: Mapping[str, NDArray[np.float32]]) -> Any:
        """For each of `outputs`, an answer for each row of `feed["features"]`."""
        names = [self._names.get(name, name) for name in outputs]
        answers = np.empty((len(names), len(feed["features"])))
        for index, row in enumerate(feed["features"]):
            found = self._session.run(names, {self._input: self._shaped(row)})
            answers[:, index] = [self._answer(values) for values in found]
        return answers

    def _shaped(self, row: NDArray[np.float32]) -> NDArray[np.floating]:
        batch = np.tile(row.astype(self._type), (self._copies, 1))
        if "F" in self._axes:
            batch = batch.reshape(self._copies, self._steps, -1)
        if "N" not in self._axes:
            return np.ascontiguousarray(batch[0])
        return np.ascontiguousarray(batch.transpose(["NTF".index(axis) for axis in self._axes]))

    def _answer(self, values: NDArray[np.floating]) -> float:
        """The last value: that of the second of two classes, and of the latest step."""
        if values.size / self._copies not in (1, 2, self._steps, 2 * self._steps):
            raise ModelError(
                f"its output has the shape {list(values.shape)}, and must be one probability, or "
                "those of two classes, for the window or for each step"
            )
        return float(values.flat[-1])


def _axes_of(shape: Sequence[int | None], window: Window) -> str:
    """The order of axes that explains most of the fixed sizes in `shape`."""
    steps, count, explained = window.steps, len(window.inputs), {}
    for axes in [window.axes] if window.axes else AXES:
        wanted = {"T": steps, "F": count} if "F" in axes else {"T": steps * count}
        if len(axes) == len(shape):
            fixed = {a: size for a, size in zip(axes, shape, strict=True) if size and a != "N"}
            if fixed.items() <= wanted.items():
                explained[axes] = len(fixed)
    best = [axes for axes, sizes in explained.items() if sizes == max(explained.values())]
    shown = f"its input has the shape [{', '.join(str(size or 'any') for size in shape)}]"
    if not best:
        raise ModelError(
            f"{shown}, which does not hold a window of T = {steps} steps and F = {count} inputs "
            f"as {window.axes or ' or '.join(AXES)}"
        )
    if best[1:] and steps > 1:
        raise ModelError(
            f"{shown}, which could be {' or '.join(best)} (N windows, T time, F features): "
            "say which in the window's axes"
        )
    return best[0]
