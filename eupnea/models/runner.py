"""Runs models on a stream, with one policy for those that fail.

A model that throws, or gives anything but a probability, has failed in that second. Its caller gets
NaN and carries on with the next best model or rule, and the failure goes into a `FaultLog`. Models
run on whole blocks for speed, but only a failure on a single second's inputs counts, so the way in
which samples were split into blocks changes nothing. A window is always run alone.
"""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from eupnea.dsp.tables import as_matrix, field_names
from eupnea.models.model import ROUNDING, Model
from eupnea.models.window import LONGEST_AGO_S, Window
from eupnea.signals import Samples, Table

FAULT_LASTS_S = 65
"""How long a fault stands after a failure: longer than any model waits between two runs."""

SETTLING_S = 60
"""How long features may stay unknown after the start or a gap."""


def run_model(
    model: Model, inputs: NDArray[np.float32], outputs: Sequence[str] = ()
) -> tuple[Samples, str | None]:
    """Like `Model.run`, but gives NaN where the model fails, and with it the reason or None."""
    try:
        values = model.run(inputs, outputs)
    except Exception as error:  # whatever the cause, detection must carry on
        return np.full((len(inputs), len(outputs or model.outputs)), np.nan), repr(error)
    valid = np.abs(values - 0.5) <= 0.5 + ROUNDING
    if valid.all():
        return values, None
    return np.where(valid, values, np.nan), f"it gave {values[~valid][0]}, which is no probability"


class FaultLog:
    """The recent failures of a bed's models, by task."""

    def __init__(self) -> None:
        self._by_second: dict[float, dict[str, str]] = {}
        self._latest: dict[str, tuple[float, str]] = {}

    def add(self, task: str, time_s: float, reason: str) -> None:
        """Record a failure. A stage that works a block ahead may name a second still to come."""
        self._by_second.setdefault(time_s, {})[task] = reason

    def standing(self, now_s: float) -> dict[str, str]:
        """The reason for each fault that stands at `now_s`. It must be called for every second."""
        if not (self._by_second or self._latest):  # the usual case, which must be quick
            return {}
        if failures := self._by_second.pop(now_s, None):
            self._latest |= {task: (now_s, reason) for task, reason in failures.items()}
        return {t: why for t, (at_s, why) in self._latest.items() if now_s - at_s < FAULT_LASTS_S}


def locate(name: str, row_type: np.dtype[np.void]) -> tuple[int, int] | None:
    """The column of the input `field` or `field@N`, and its age N in seconds; None if unknown."""
    match, fields = re.fullmatch(r"(\w+)(?:@(\d{1,3}))?", name), field_names(row_type)
    if not match or match[1] not in fields or int(match[2] or 0) > LONGEST_AGO_S:
        return None
    return fields.index(match[1]), int(match[2] or 0)


class Inputs:
    """Picks the inputs called `names` out of a matrix with one row of `row_type` a second."""

    def __init__(self, names: Sequence[str], row_type: np.dtype[np.void]) -> None:
        places = [locate(name, row_type) for name in names]
        if None in places:
            raise KeyError(names[places.index(None)])
        self._columns, self.ago_s = np.array(places, np.intp).reshape(-1, 2).T

    def pick(self, matrix: Samples, rows: NDArray[np.intp]) -> NDArray[np.float32]:
        """The inputs as of each of `rows`. What lies before the first row is unknown."""
        wanted = rows[:, None] - self.ago_s
        picked: NDArray[np.float32] = matrix[wanted.clip(0), self._columns].astype(np.float32)
        picked[wanted < 0] = np.nan
        return picked


class History:
    """The latest block of features, one row a second, and the `keep_s` seconds before it."""

    def __init__(self, row_type: np.dtype[np.void], start_s: int) -> None:
        self.row_type, self.end_s, self.keep_s = row_type, start_s, 0
        self._rows, self._count = np.empty((0, len(field_names(row_type)))), 0

    def add(self, block: Table) -> None:
        """Append the next seconds, and move `end_s` to the last of them."""
        if self._count + len(block) > len(self._rows):
            kept = self._rows[max(self._count - self.keep_s, 0) : self._count]
            # A minute of room, so that a live bed does not copy its past every second.
            self._rows = np.empty((len(kept) + len(block) + 60, kept.shape[1]))
            self._rows[: len(kept)], self._count = kept, len(kept)
        self._rows[self._count : self._count + len(block)] = as_matrix(block)
        self._count += len(block)
        self.end_s += len(block)

    def pick(self, inputs: Inputs, times_s: Sequence[int]) -> NDArray[np.float32]:
        """A row of `inputs` for each of `times_s`, which lie in the latest block."""
        return inputs.pick(self._rows, np.array(times_s) + (self._count - 1 - self.end_s))


class ModelRunner:
    """Feeds one model from a `History`, for a caller that asks it every `every_s` seconds.

    A model that reads the waveform is fed by `waveform` instead, which gives a second's window.
    """

    def __init__(
        self,
        model: Model,
        history: History,
        faults: FaultLog,
        every_s: int = 1,
        waveform: Callable[[int], NDArray[np.float32]] | None = None,
    ) -> None:
        self.model, self._history, self.faults, self._every_s = model, history, faults, every_s
        self._waveform = waveform
        self._inputs = Inputs(() if waveform else model.inputs, history.row_type)
        self._asked_from_s = self._asked_s = -math.inf
        """The start and the end of the latest unbroken run of questions about a window."""
        self._answers: dict[int, list[float]] = {}
        history.keep_s = int(self._inputs.ago_s.max(initial=history.keep_s))

    def ask(self, now_s: int, output: int = 0) -> float:
        """The probability at `now_s` from one of `Model.outputs`; NaN if the model gives none."""
        if self.model.window:
            return self._ask_about_window(self.model.window, now_s, output)
        if now_s not in self._answers:
            times_s = range(now_s, self._history.end_s + 1, self._every_s)
            values, _ = run_model(self.model, self._history.pick(self._inputs, times_s))
            self._answers = dict(zip(times_s, values.tolist(), strict=True))
        if not math.isnan(answer := self._answers[now_s][output]) or self.lacks_inputs(now_s):
            return answer
        return self._run_alone(self._row(now_s), now_s, output)

    def lacks_inputs(self, now_s: int) -> bool:
        """Whether an apnea model with `Model.needs` lacks an input, and so may give no answer.

        That is no fault: the plain rule carries on, and a lost sensor has an alarm of its own.
        """
        excused = self.model.needs and self.model.task == "apnea"
        return bool(excused and np.isnan(self._row(now_s)).any())

    def _row(self, now_s: int) -> NDArray[np.float32]:
        if self._waveform:
            return self._waveform(now_s)
        return self._history.pick(self._inputs, [now_s]).ravel()

    def _run_alone(self, row: NDArray[np.float32], now_s: int, output: int) -> float:
        values, reason = run_model(self.model, row[None], [self.model.outputs[output]])
        if reason:
            self.faults.add(self.model.task, now_s, reason)
        return float(values[0, 0])

    def _ask_about_window(self, window: Window, now_s: int, output: int) -> float:
        """A window with a gap gets no answer. A feature that no gap explains is a fault."""
        if now_s - self._asked_s > self._every_s:
            self._asked_from_s = now_s
        self._asked_s, row = now_s, self._row(now_s)
        if (filled := window.filled(row)) is not None:
            return self._run_alone(filled, now_s, output)
        settled = now_s - self._asked_from_s >= window.length_s + SETTLING_S
        if settled and not (window.is_waveform or self.lacks_inputs(now_s)):
            name = window.inputs[int(np.isnan(row).argmax()) % len(window.inputs)]
            advice = ", and its window declares no fill" if window.fill is None else ""
            self.faults.add(self.model.task, now_s, f"its input {name} is unknown{advice}")
        return math.nan
