"""Tells obstructive from central and mixed apneas, by whether the patient tried to breathe."""

import math
from collections import deque
from collections.abc import Callable
from itertools import islice
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from eupnea.dsp.airflow.effort import PTT_DELAY_S
from eupnea.messages.bodies import Basis, EventType
from eupnea.monitor.update import Frame
from eupnea.signals import Samples
from eupnea.sounds import SOUND_DELAY_S

HISTORY_S = 600
AFTERMATH_S = 10
"""An apnea can be typed this long after its end: the breaths that follow prove the sensors."""

BEFORE_S = 90
ONSET_EDGE_S, END_EDGE_S = 0.8, 1.4
"""Left out at each end of an apnea, where a breath may still show."""

PART_SHARE = 0.3
LEAST_KNOWN_SHARE = 0.6

BELT_DELAY_S = 1.0
BELT_EFFORT = 0.25
BELT_WORKING = 0.3
LEAST_SNORE_SHARE = 0.15
PTT_EFFORT = 0.62
LEAST_PTT_AGREEMENT = 0.35

_BELTS = "thorax_effort", "abdomen_effort"
_FIELDS = "time_s", *_BELTS, "ptt_step_ms", "ptt_step_size_ms", "mean_flow", "snore"


class ApneaFrames(NamedTuple):
    """The frames around one apnea, by field."""

    fields: dict[str, Samples]
    onset_s: float
    end_s: float

    def between(self, name: str, from_s: float, until_s: float, delay_s: float) -> Samples:
        """The values of a field that describe a stretch, given that it lags by `delay_s`."""
        middle_s = self.fields["time_s"] - 0.5 - delay_s
        return self.fields[name][(middle_s >= from_s) & (middle_s <= until_s)]

    def during(self, name: str, delay_s: float) -> Samples:
        """The values of a field inside the apnea, without its edges."""
        return self.between(name, self.onset_s + ONSET_EDGE_S, self.end_s - END_EDGE_S, delay_s)


def _from_belts(frames: ApneaFrames) -> Samples | None:
    """The larger effort of the belts. One that is still before or after may have come off."""
    around = (frames.onset_s - 15, frames.onset_s), (frames.end_s, frames.end_s + AFTERMATH_S)
    efforts = [
        frames.during(belt, BELT_DELAY_S)
        for belt in _BELTS
        if all(_mean(frames.between(belt, *span, BELT_DELAY_S)) > BELT_WORKING for span in around)
    ]
    return np.fmax.reduce(efforts) / BELT_EFFORT if efforts else None


def _from_snores(frames: ApneaFrames) -> Samples | None:
    """Effort throughout, if both halves of the apnea hold snores. Silence proves nothing."""
    snoring = frames.during("snore", SOUND_DELAY_S) > LEAST_SNORE_SHARE
    throughout = all(half.any() for half in np.array_split(snoring, 2))
    return np.ones(len(snoring)) if throughout else None


def _from_ptt(frames: ApneaFrames) -> Samples | None:
    """The swings of PTT against their usual size: each effort swings the chest's pressure."""
    before = frames.onset_s - BEFORE_S, frames.onset_s
    steps_ms = frames.between("ptt_step_ms", *before, PTT_DELAY_S)
    sizes_ms = frames.between("ptt_step_size_ms", *before, PTT_DELAY_S)
    known = ~np.isnan(steps_ms)
    if known.sum() < 20 or not (usual_ms := float(np.median(sizes_ms[known]))) > 0:
        return None
    # Jitter would pass for effort, so PTT must have followed the breaths before the apnea.
    flows = (frames.between("mean_flow", *before, lag_s) for lag_s in range(-1, PTT_DELAY_S))
    if not any(_agreement(steps_ms, flow) > LEAST_PTT_AGREEMENT for flow in flows):
        return None
    return frames.during("ptt_step_size_ms", PTT_DELAY_S) / usual_ms / PTT_EFFORT


EFFORT_SOURCES: dict[Basis, Callable[[ApneaFrames], Samples | None]] = {
    "belts": _from_belts,
    "snore": _from_snores,
    "ptt": _from_ptt,
}
"""What shows effort, best first: belts if they worked around the apnea, else snores, else PTT. Each
gives the effort in every second of the apnea, scaled so that 1 is the least that counts, or None if
it cannot tell."""


class EffortHistory:
    """Keeps the last ten minutes' signs of effort, and types apneas by them.

    An apnea is mixed if effort starts during it; with `either_order`, also if effort stops.
    """

    def __init__(self, *, either_order: bool) -> None:
        self._either_order = either_order
        self._rows: deque[tuple[float, ...]] = deque(maxlen=HISTORY_S)
        self._pick = itemgetter(*_FIELDS)

    def add(self, frame: Frame) -> None:
        """Keep the next second's signs of effort."""
        self._rows.append(self._pick(frame))

    def judge(self, onset_s: float, end_s: float, span_s: float) -> tuple[EventType, Basis | None]:
        """The type of an apnea, and what that rests on. `span_s` is about two breaths."""
        needed = int(self._rows[-1][0] - onset_s) + BEFORE_S + PTT_DELAY_S + 2
        rows = np.array(list(islice(self._rows, max(len(self._rows) - needed, 0), None)))
        frames = ApneaFrames(dict(zip(_FIELDS, rows.T, strict=True)), onset_s, end_s)
        for basis, measure in EFFORT_SOURCES.items():
            effort = measure(frames)
            if effort is not None and (kind := self._type(effort, span_s)):
                return kind, basis
        return EventType.APNEA, None

    def _type(self, effort: Samples, span_s: float) -> EventType | None:
        if np.isfinite(effort).sum() < max(LEAST_KNOWN_SHARE * len(effort), 2):
            return None
        part = max(round(PART_SHARE * len(effort)), round(PART_SHARE * span_s))
        first, rest, last = _mean(effort[:part]), _mean(effort[part:]), _mean(effort[-part:])
        if math.isnan(first + last):
            return None
        if first < 1:
            return EventType.MIXED_APNEA if max(rest, last) >= 1 else EventType.CENTRAL_APNEA
        if last < 1 and self._either_order:
            return EventType.MIXED_APNEA
        return EventType.OBSTRUCTIVE_APNEA if _mean(effort) >= 1 else EventType.CENTRAL_APNEA


def _mean(values: Samples) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else math.nan


def _agreement(first: Samples, second: Samples) -> float:
    """The size of the rank correlation of two series that end together."""
    count = min(len(first), len(second))
    pairs = np.column_stack((first[len(first) - count :], second[len(second) - count :]))
    pairs = pairs[np.isfinite(pairs).all(axis=1)]
    if len(pairs) < 3:
        return 0.0
    ranks = pairs.argsort(axis=0).argsort(axis=0) - (len(pairs) - 1) / 2
    return abs(float(ranks[:, 0] @ ranks[:, 1] / (ranks[:, 0] @ ranks[:, 0])))
