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


class Past(NamedTuple):
    """The frames around one apnea, by field."""

    fields: dict[str, Samples]
    onset_s: float
    end_s: float

    def between(self, name: str, from_s: float, until_s: float, delay_s: float) -> Samples:
        middle_s = self.fields["time_s"] - 0.5 - delay_s
        return self.fields[name][(middle_s >= from_s) & (middle_s <= until_s)]

    def during(self, name: str, delay_s: float) -> Samples:
        return self.between(name, self.onset_s + ONSET_EDGE_S, self.end_s - END_EDGE_S, delay_s)


def _from_belts(past: Past) -> Samples | None:
    """Either belt shows effort. One that does not move before and after may have come off."""
    around = (past.onset_s - 15, past.onset_s), (past.end_s, past.end_s + AFTERMATH_S)
    efforts = [
        past.during(belt, BELT_DELAY_S)
        for belt in _BELTS
        if all(_mean(past.between(belt, *span, BELT_DELAY_S)) > BELT_WORKING for span in around)
    ]
    return np.fmax.reduce(efforts) / BELT_EFFORT if efforts else None


def _from_snores(past: Past) -> Samples | None:
    """Snoring in both halves of an apnea proves effort. Silence proves nothing."""
    snoring = past.during("snore", SOUND_DELAY_S) > LEAST_SNORE_SHARE
    throughout = all(half.any() for half in np.array_split(snoring, 2))
    return np.ones(len(snoring)) if throughout else None


def _from_ptt(past: Past) -> Samples | None:
    """Each effort swings the pressure in the chest, and PTT with it."""
    before = past.onset_s - BEFORE_S, past.onset_s
    steps_ms = past.between("ptt_step_ms", *before, PTT_DELAY_S)
    sizes_ms = past.between("ptt_step_size_ms", *before, PTT_DELAY_S)
    known = ~np.isnan(steps_ms)
    if known.sum() < 20 or not (usual_ms := float(np.median(sizes_ms[known]))) > 0:
        return None
    # Jitter would pass for effort, so PTT must have followed the breaths before the apnea.
    flows = (past.between("mean_flow", *before, lag_s) for lag_s in range(-1, PTT_DELAY_S))
    if not any(_agreement(steps_ms, flow) > LEAST_PTT_AGREEMENT for flow in flows):
        return None
    return past.during("ptt_step_size_ms", PTT_DELAY_S) / usual_ms / PTT_EFFORT


WITNESSES: dict[Basis, Callable[[Past], Samples | None]] = {
    "belts": _from_belts,
    "snore": _from_snores,
    "ptt": _from_ptt,
}
"""The first that can speak is believed. Each gives the effort in every second of the apnea, scaled
so that 1 is the least that counts, or None."""


class EffortHistory:
    def __init__(self, *, either_order: bool) -> None:
        """With `either_order`, effort that stops makes an apnea mixed, as one that starts."""
        self._either_order = either_order
        self._rows: deque[tuple[float, ...]] = deque(maxlen=HISTORY_S)
        self._pick = itemgetter(*_FIELDS)

    def add(self, frame: Frame) -> None:
        self._rows.append(self._pick(frame))

    def judge(self, onset_s: float, end_s: float, span_s: float) -> tuple[EventType, Basis | None]:
        """The type of an apnea, and what that rests on. `span_s` is about two breaths."""
        needed = int(self._rows[-1][0] - onset_s) + BEFORE_S + PTT_DELAY_S + 2
        rows = np.array(list(islice(self._rows, max(len(self._rows) - needed, 0), None)))
        past = Past(dict(zip(_FIELDS, rows.T, strict=True)), onset_s, end_s)
        for basis, witness in WITNESSES.items():
            effort = witness(past)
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
