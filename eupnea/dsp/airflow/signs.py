"""The signs that an apnea or a hypopnea leaves in breathing and in the heart, seen in hindsight."""

import math

import numpy as np

from eupnea.dsp.jit import inner, kernel
from eupnea.dsp.tables import as_table, field_names, float_fields
from eupnea.signals import Samples, Table

HALF_EVENT_S = 4
"""A moment's own level is the mean from this long before it to this long after: about the
shortest event."""
FLANK_S, BREATHS_S = 25, 6
"""It is compared with the best `BREATHS_S`, a breath or two, within `FLANK_S` on either side."""

REACH_S = FLANK_S + BREATHS_S // 2
"""How far to either side of a moment its signs look."""

LEAST_FLANK = 0.25
"""Of usual breaths. A sensor that moves less on either side may be off, and shows no dip."""
DEEPEST_DIP = 2.0

MOVEMENT, MOVEMENT_S = 4.0, 3
"""Every belt that moves this many times more than in usual breaths, for so long, shows the body
move and not the breath."""
STIRRED_S, RESTLESS_S = 15, 300
"""A movement counts for `STIRRED_S`, and `restless_share` is a running mean over `RESTLESS_S`."""

SIGNS = float_fields(
    "airflow_dip", "effort_dip", "pulse_rise", "damp_fall", "ptt_fall_ms", "restless_share"
)
"""A dip is the logarithm of the lower flank over the moment's level: 0.36 for a drop of 30 %. The
heart's signs are of what follows the moment; `pulse_rise` and `damp_fall` are shares."""

SIGN_INPUTS = "travel", "thorax_effort", "abdomen_effort", "pulse_bpm", "damp", "ptt_ms"
_FLOW, _THORAX, _ABDOMEN, _PULSE, _DAMP, _PTT = range(len(SIGN_INPUTS))
_COLUMNS = len(field_names(SIGNS))


class SignStage:
    """The streaming stage that turns frames into rows of `SIGNS`; NaN where a sensor is missing.

    A row's signs are of the moment `lag_s` ago, which must be at least `REACH_S`. Its
    `restless_share` is of the present.
    """

    def __init__(self, lag_s: int) -> None:
        self._past = np.full((len(SIGN_INPUTS), lag_s + REACH_S), np.nan)
        self._state = np.zeros(2)
        """The seconds for which a movement still counts, and `restless_share`."""

    def push(self, frames: Table) -> Table:
        """Take frames with the fields `SIGN_INPUTS`, and give a row for each."""
        series = np.concatenate((self._past, [frames[name] for name in SIGN_INPUTS]), axis=1)
        rows = np.empty((len(frames), _COLUMNS))
        _describe(np.ascontiguousarray(series), self._state, rows)
        self._past = series[:, len(frames) :]
        return as_table(rows, SIGNS)


@kernel
def _describe(series: Samples, state: Samples, rows: Samples) -> None:
    for second in range(len(rows)):
        at, row = second + REACH_S, rows[second]
        chest, belly = _dip(series[_THORAX], at), _dip(series[_ABDOMEN], at)
        row[0] = _dip(series[_FLOW], at)
        row[1] = belly if math.isnan(chest) else chest if math.isnan(belly) else (chest + belly) / 2
        pulse, damp, ptt = series[_PULSE], series[_DAMP], series[_PTT]
        row[2] = _extreme(pulse, at, at + FLANK_S, 1.0) / _level(pulse, at) - 1
        row[3] = 1 - _extreme(damp, at, at + FLANK_S, -1.0) / _level(damp, at)
        row[4] = _level(ptt, at) - _extreme(ptt, at, at + FLANK_S, -1.0)

        latest = series.shape[1] - len(rows) + second + 1 - MOVEMENT_S
        chest = _mean(series[_THORAX], latest, MOVEMENT_S)
        belly = _mean(series[_ABDOMEN], latest, MOVEMENT_S)
        calmer = chest if math.isnan(belly) or chest < belly else belly
        state[0] = STIRRED_S if calmer > MOVEMENT else max(state[0] - 1, 0.0)
        state[1] += ((state[0] > 0) - state[1]) / RESTLESS_S
        row[5] = state[1]


@inner
def _mean(values: Samples, first: int, count: int) -> float:
    total = 0.0
    for i in range(first, first + count):
        total += values[i]
    return total / count


@inner
def _level(values: Samples, at: int) -> float:
    return _mean(values, at - HALF_EVENT_S, 2 * HALF_EVENT_S + 1)


@kernel
def _extreme(values: Samples, first: int, last: int, sign: float) -> float:
    """The highest mean over `BREATHS_S` that is centred in a stretch; with `sign` -1 the lowest."""
    best = -math.inf
    if not math.isnan(values[first] + values[last]):
        for centre in range(first, last + 1):
            mean = sign * _mean(values, centre - BREATHS_S // 2, BREATHS_S)
            best = mean if mean > best else best
    return sign * best if best > -math.inf else math.nan


@kernel
def _dip(travel: Samples, at: int) -> float:
    """How far breathing lies under both its flanks. A step in the sensor's gain has only one."""
    before, after = _extreme(travel, at - FLANK_S, at, 1.0), _extreme(travel, at, at + FLANK_S, 1.0)
    level = _level(travel, at)
    if math.isnan(level) or not (before >= LEAST_FLANK and after >= LEAST_FLANK):
        return math.nan
    return min(max(math.log(min(before, after) / level), 0.0), DEEPEST_DIP)
