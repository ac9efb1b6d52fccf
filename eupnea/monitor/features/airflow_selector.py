"""Judges each airflow sensor's signal, and decides second by second which to believe."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eupnea.dsp.airflow.stage import AIRFLOW_FRAME
from eupnea.dsp.tables import as_matrix, field_names
from eupnea.signals import Table

Codes = NDArray[np.int_]


class ChannelFlaw(IntEnum):
    """What is wrong with a channel that still gives numbers."""

    NONE = 0
    FLAT = 1
    NOISY = 2
    CLIPPED = 3
    INTERMITTENT = 4


NOISE_FROM, UNPROVEN_NOISE_FROM, NOISE_UNTIL = 0.84, 0.7, 0.6
"""The lasting irregularity of a signal that is not taken for breathing at all. Disturbed sleep is
irregular too, so a sensor that has shown steady breaths for PROOF_S is given more room."""

PROOF_S = 60

PAUSED_RIPPLE, PAUSED_MEMORY_S, PAUSED_IN_RUNS = 0.3, 180, 0.2
"""A run of apneas is as irregular as noise, but noise never falls still. A signal that has lately
moved so little for this share of the time is breathing."""
MOST_PAUSED = 0.35
"""So that one long silence excuses noise after it for under two minutes."""

ERRATIC_FROM, ERRATIC_UNTIL = 0.65, 0.4
ERRATIC_LEAD = 0.25
"""The recent irregularity of a sensor that is distrusted if another is this much steadier."""

ERRATIC_ALARM_S = 20
"""How long a sensor must be erratic to raise an alarm. Before that, another is only preferred."""

CLIPPED_SHARE = 0.08
CLIPPED_MEMORY_S = 20
FLAT_LAG_S = 25.0
STALE_LAG_S = 4.0
FRESH_BREATH_S = 3.0
LEAST_LEAD_EXCURSION = 0.3
RESTED_SPANS = 0.8
RESTED_WAIT_S = 10
"""A sensor that shared a pause must move this long to end it alone: it may only be rubbing."""


class _Second(NamedTuple):
    amplitude_now: float
    excursion_60: float
    quiet_spans: float
    since_breath_s: float
    irregularity: float
    lasting_irregularity: float
    clipped_share: float
    ripple_90: float


_COLUMNS = np.array([field_names(AIRFLOW_FRAME).index(name) for name in _Second._fields])


@dataclass
class _Sensor:
    now: _Second
    patience_s: float
    judged: bool = False
    breathing: bool = False
    flaw: ChannelFlaw = ChannelFlaw.NONE
    rank: int = 0
    noise: bool = False
    erratic: bool = False
    erratic_s: int = 0
    flat: bool = False
    clipped_for_s: int = 0
    """Seconds of unclipped breathing that are still needed."""
    moving_s: int = 0
    steady_s: int = 0
    paused_share: float = 0.0

    def take(self, now: _Second) -> None:
        self.now, self.judged = now, not math.isnan(now.amplitude_now)
        self.breathing = self.judged and now.since_breath_s < FRESH_BREATH_S
        self.paused_share += ((now.ripple_90 < PAUSED_RIPPLE) - self.paused_share) / PAUSED_MEMORY_S
        self.paused_share = min(self.paused_share, MOST_PAUSED)
        if now.lasting_irregularity < NOISE_UNTIL:
            self.noise = False
            self.steady_s += self.breathing
        elif self.paused_share > PAUSED_IN_RUNS:
            self.noise = False
        elif not self.noise:
            limit = NOISE_FROM if self.steady_s >= PROOF_S else UNPROVEN_NOISE_FROM
            self.noise = now.lasting_irregularity > limit
        self.grade()

    def grade(self) -> None:
        noisy = self.noise or self.erratic
        plain = _CLIPPED if self.clipped_for_s else _CLEAN
        rank = _FLAT if self.flat else _NOISY if noisy else plain
        excused = rank == _NOISY and not self.noise and self.erratic_s < self.patience_s
        self.flaw = _FLAW_OF_RANK[_CLEAN if excused else rank]
        self.rank = rank if self.judged else _UNJUDGED


_CLEAN, _CLIPPED, _NOISY, _FLAT, _UNJUDGED = range(5)
"""Ranks, best first. A clipped signal still shows every pause, and noise at least no false one."""

_FLAW_OF_RANK = ChannelFlaw.NONE, ChannelFlaw.CLIPPED, ChannelFlaw.NOISY, ChannelFlaw.FLAT


class AirflowSelector:
    """Chooses which of `count` airflow sensors to believe, and finds each one's flaw.

    Among those with the least serious flaw, one that sees breaths wins; where they agree, the
    first. `more_patience_s` delays calling uneven breaths noise, as an infant needs.
    """

    def __init__(self, count: int, more_patience_s: float = 0.0) -> None:
        unknown = _Second(*[math.nan] * len(_Second._fields))
        self._sensors = [_Sensor(unknown, ERRATIC_ALARM_S + more_patience_s) for _ in range(count)]
        self._believed = 0

    def push(self, frames: Sequence[Table]) -> tuple[Codes, Codes]:
        """From each sensor's frames, give for each second the one to believe, and all flaws."""
        believed, flaws = [], bytearray()
        seconds = (map(_Second._make, as_matrix(table)[:, _COLUMNS].tolist()) for table in frames)
        for rows in zip(*seconds, strict=True):
            for index, sensor in enumerate(self._sensors):
                sensor.take(rows[index])
            if len(rows) > 1:
                self._compare()
                self._choose()
            believed.append(self._believed)
            for sensor in self._sensors:
                flaws.append(sensor.flaw)
        return np.array(believed), np.array(flaws, int).reshape(-1, len(self._sensors))

    def _compare(self) -> None:
        for sensor in self._sensors:
            now, breathing = sensor.now, sensor.breathing
            sensor.moving_s = 0 if now.quiet_spans >= RESTED_SPANS else sensor.moving_s + 1
            if now.clipped_share > CLIPPED_SHARE and breathing:
                sensor.clipped_for_s = CLIPPED_MEMORY_S
            elif sensor.clipped_for_s and breathing:
                sensor.clipped_for_s -= 1
            others = [o.now for o in self._sensors if o is not sensor and o.rank < _NOISY]
            steadiest = min([other.irregularity for other in others] or [1.0])
            if now.irregularity > max(ERRATIC_FROM, steadiest + ERRATIC_LEAD):
                sensor.erratic = True
            elif now.irregularity < (max(ERRATIC_UNTIL, steadiest) if others else ERRATIC_FROM):
                sensor.erratic = False
            sensor.erratic_s = sensor.erratic_s + breathing if sensor.erratic else 0
            if any(now.since_breath_s > other.since_breath_s + FLAT_LAG_S for other in others):
                sensor.flat = now.quiet_spans >= RESTED_SPANS or sensor.flat
            elif breathing and sensor.moving_s >= RESTED_WAIT_S:
                sensor.flat = False
            sensor.grade()

    def _choose(self) -> None:
        for index, sensor in enumerate(self._sensors):
            believed = self._sensors[self._believed]
            if sensor is believed or sensor.rank > believed.rank:
                continue
            preferred = index < self._believed and _agrees(sensor, believed)
            if sensor.rank < believed.rank or preferred or _sees_more(sensor, believed):
                self._believed = index


def _sees_more(sensor: _Sensor, believed: _Sensor) -> bool:
    now, other = sensor.now, believed.now
    if sensor.moving_s < RESTED_WAIT_S:
        return False
    larger = now.excursion_60 > max(LEAST_LEAD_EXCURSION, 2 * other.excursion_60)
    return larger or now.since_breath_s + STALE_LAG_S < other.since_breath_s


def _agrees(sensor: _Sensor, believed: _Sensor) -> bool:
    breathing = max(sensor.now.since_breath_s, believed.now.since_breath_s) < FRESH_BREATH_S
    settled = breathing and sensor.moving_s >= RESTED_WAIT_S
    return settled and sensor.now.excursion_60 > 0.8 * believed.now.excursion_60
