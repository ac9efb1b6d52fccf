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
BELT_STILL, BELT_EFFORT = 0.15, 0.28
"""As shares of a usual breath. Between the two lie both heartbeats and weak efforts."""

LONE_BELT_SPANS = 1.2
"""One belt must be still for this long: the other half of the trunk may be doing the work."""

BELT_WORKING = 0.3
LEAST_SNORE_SHARE = 0.15
PTT_STILL, PTT_EFFORT = 0.56, 0.68
LEAST_PTT_AGREEMENT = 0.35

_BELTS = "thorax_effort", "abdomen_effort"
_FIELDS = "time_s", *_BELTS, "ptt_step_ms", "ptt_step_size_ms", "mean_flow", "snore"


class ApneaFrames(NamedTuple):
    """The frames around one apnea, by field."""

    fields: dict[str, Samples]
    onset_s: float
    end_s: float
    span_s: float

    def between(self, name: str, from_s: float, until_s: float, delay_s: float) -> Samples:
        """The values of a field that describe a stretch, given that it lags by `delay_s`."""
        middle_s = self.fields["time_s"] - 0.5 - delay_s
        return self.fields[name][(middle_s >= from_s) & (middle_s <= until_s)]

    def during(self, name: str, delay_s: float) -> Samples:
        """The values of a field inside the apnea, without its edges."""
        return self.between(name, self.onset_s + ONSET_EDGE_S, self.end_s - END_EDGE_S, delay_s)


class Effort(NamedTuple):
    """A measure of effort in each second of an apnea, and how to read it."""

    values: Samples
    absent_below: float
    present_from: float


def _from_belts(frames: ApneaFrames) -> Effort | None:
    """The larger effort of the belts. One that is still before or after may have come off."""
    around = (frames.onset_s - 15, frames.onset_s), (frames.end_s, frames.end_s + AFTERMATH_S)
    efforts = [
        frames.during(belt, BELT_DELAY_S)
        for belt in _BELTS
        if all(_mean(frames.between(belt, *span, BELT_DELAY_S)) > BELT_WORKING for span in around)
    ]
    if not efforts:
        return None
    brief = len(efforts) == 1 and frames.end_s - frames.onset_s < LONE_BELT_SPANS * frames.span_s
    return Effort(np.fmax.reduce(efforts), 0 if brief else BELT_STILL, BELT_EFFORT)


def _from_snores(frames: ApneaFrames) -> Effort | None:
    """Effort throughout, if both halves of the apnea hold snores. Silence proves nothing."""
    snoring = frames.during("snore", SOUND_DELAY_S) > LEAST_SNORE_SHARE
    throughout = all(half.any() for half in np.array_split(snoring, 2))
    return Effort(np.ones(len(snoring)), 0, 1) if throughout else None


def _from_ptt(frames: ApneaFrames) -> Effort | None:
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
    return Effort(frames.during("ptt_step_size_ms", PTT_DELAY_S) / usual_ms, PTT_STILL, PTT_EFFORT)


EFFORT_SOURCES: dict[Basis, Callable[[ApneaFrames], Effort | None]] = {
    "belts": _from_belts,
    "snore": _from_snores,
    "ptt": _from_ptt,
}
"""What shows effort, best first. Each gives None if it was not working around the apnea."""


class EffortHistory:
    """Keeps the last ten minutes' signs of effort, and types apneas by them.

    An apnea is mixed if effort starts during it; with `either_order`, also if effort stops. It has
    no type unless effort is plainly there or plainly absent.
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
        frames = ApneaFrames(dict(zip(_FIELDS, rows.T, strict=True)), onset_s, end_s, span_s)
        for basis, measure in EFFORT_SOURCES.items():
            effort = measure(frames)
            if effort is None or not _mostly_known(effort.values):
                continue
            # Where the best source is in doubt, a worse one does not settle it.
            kind = self._type(effort, span_s)
            return (kind, basis) if kind else (EventType.APNEA, None)
        return EventType.APNEA, None

    def _type(self, effort: Effort, span_s: float) -> EventType | None:
        values, absent_below, present_from = effort
        part = max(round(PART_SHARE * len(values)), round(PART_SHARE * span_s))
        first, rest, last = _mean(values[:part]), _mean(values[part:]), _mean(values[-part:])
        whole = _mean(values)
        if first < absent_below and (rest >= present_from or last >= present_from):
            return EventType.MIXED_APNEA
        if first >= present_from and last < absent_below and self._either_order:
            return EventType.MIXED_APNEA
        if whole < absent_below and last < present_from:
            return EventType.CENTRAL_APNEA
        if first >= present_from and rest >= present_from and last >= absent_below:
            return EventType.OBSTRUCTIVE_APNEA
        return None


def _mostly_known(values: Samples) -> bool:
    return bool(np.isfinite(values).sum() >= max(LEAST_KNOWN_SHARE * len(values), 2))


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
