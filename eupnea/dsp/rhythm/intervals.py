"""Heartbeats from an `rr` channel, and an evenly sampled rhythm from any heartbeats."""

import math

import numpy as np

from eupnea.dsp.filters import small_median
from eupnea.dsp.jit import State, inner, kernel
from eupnea.dsp.tables import float_fields
from eupnea.signals import Samples, Table, samples_before

INTERVAL = float_fields("end_s", "interval_ms", "decided_s")

TACHOGRAM_HZ = 2
DELAY_S = 12
"""The tachogram runs this late: a beat must be found, and judged against the two after it."""

SHORTEST_MS, LONGEST_MS = 200.0, 5000.0
LONGEST_NORMAL_MS = 2500.0
LARGEST_STRAY = 0.22  # from the median of five, as a log ratio
LARGEST_STRAY_AFTER_ECTOPIC = 0.08
LARGEST_MULTIPLE_STRAY = 0.12  # of an interval that spans missed beats
LONGEST_TRUST_S = 30.0  # in the last whole interval, as the measure of such a span
LONGEST_BRIDGE_S = 10.0
LONGEST_HOLD_S = 4.0
LEVEL_S, SPREAD_S, USUAL_SPREAD = 60, 600, 0.04
_RING = 64

_HELD = np.dtype([("value_ms", "f8"), ("beat_s", "f8"), ("count", "i8"), ("last_ms", "f8", 5)])
_TACHOGRAM = np.dtype(
    [
        ("seen", "i8"),
        ("seen_s", "f8", 5),
        ("seen_log", "f8", 5),
        ("seen_split", "i8", 5),
        ("whole_s", "f8"),  # the last kept interval that spanned no missed beat
        ("whole_log", "f8"),
        ("early", "?"),  # the beat judged last came too soon
        ("changed_s", "f8"),
        ("kept", "i8"),
        ("passed", "i8"),  # kept beats that the tachogram has gone by
        ("kept_s", "f8", _RING),
        ("kept_log", "f8", _RING),
    ]
)


class HeldIntervals:
    """Recovers the beats from a channel that holds the latest interval, in ms."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = float(rate_hz)
        self._state = np.zeros(1, _HELD)[0]
        self._seconds = 0

    def push(self, seconds: int, samples: Samples) -> tuple[Table, Samples]:
        """The `INTERVAL`s of the next whole `seconds`, and the pulse rate at the end of each."""
        span_s = seconds + 1 / self._rate_hz + LONGEST_HOLD_S + LONGEST_MS / 1000
        intervals = np.empty(len(samples) + math.ceil(span_s * 1000 / SHORTEST_MS), INTERVAL)
        pulse_bpm = np.empty(seconds)
        first = samples_before(self._seconds, self._rate_hz)
        count = _recover(
            self._state, samples, first, self._rate_hz, self._seconds, intervals, pulse_bpm
        )
        self._seconds += seconds
        return intervals[:count], pulse_bpm


class Tachogram:
    """The log of the interval in seconds, twice a second and `DELAY_S` late, NaN where unknown.

    Ectopic, missed and extra beats are bridged. An interval that has not changed at all for
    `frozen_s` comes from a pacemaker or a stuck device, and says nothing about breathing.
    """

    def __init__(self, frozen_s: float) -> None:
        self._frozen_s = float(frozen_s)
        self._state = np.zeros(1, _TACHOGRAM)[0]
        self._seconds = 0

    def push(self, seconds: int, intervals: Table) -> Samples:
        """A row for each of the next `seconds`, given the `INTERVAL`s decided within them."""
        rows = np.empty((seconds, TACHOGRAM_HZ))
        _resample(self._state, intervals, self._seconds, self._frozen_s, rows)
        self._seconds += seconds
        return rows


@kernel
def _recover(
    state: State,
    samples: Samples,
    first: int,
    rate_hz: float,
    start_s: int,
    intervals: Table,
    pulse_bpm: Samples,
) -> int:
    count = i = 0
    for second in range(len(pulse_bpm)):
        now_s = start_s + second + 1.0
        while i < len(samples) and first + i < now_s * rate_hz - 1e-6:
            time_s, value_ms = (first + i) / rate_hz, samples[i]
            i += 1
            if not SHORTEST_MS <= value_ms <= LONGEST_MS:
                state.value_ms, state.count = 0.0, 0
                continue
            # Equal intervals leave no step, so they show only as time that the next cannot fill.
            changed = value_ms != state.value_ms
            next_s = value_ms / 1000 - state.value_ms / 2000 if changed else LONGEST_HOLD_S
            while state.count and state.beat_s + state.value_ms / 1000 + next_s < time_s:
                count = _beat(state, state.beat_s + state.value_ms / 1000, now_s, intervals, count)
            if changed:  # it ended since the last sample, and the sum tells when
                state.value_ms = value_ms
                end_s = min(max(state.beat_s + value_ms / 1000, time_s - 1 / rate_hz), time_s)
                count = _beat(state, end_s, now_s, intervals, count)
        pulse_bpm[second] = 60_000 / small_median(state.last_ms, min(state.count, 5), False)
    return count


@kernel
def relative_swing(means: Samples, tachogram: Samples) -> Samples:
    """How far a tachogram is from its level, in usual swings; 0 where it is unknown.

    What is usual lies halfway between this person's and anyone's, as both tell something.
    `means` carries three running values from one call to the next, and starts as zeros.
    """
    swing = np.zeros_like(tachogram)
    count, level, spread = means[0], means[1], means[2]
    for second in range(len(tachogram)):
        for part in range(TACHOGRAM_HZ):
            value = tachogram[second, part]
            if not math.isnan(value):
                count += 1
                level += (value - level) / min(count, LEVEL_S * TACHOGRAM_HZ)
                spread += (abs(value - level) - spread) / min(count, SPREAD_S * TACHOGRAM_HZ)
                swing[second, part] = (value - level) / math.sqrt((spread + 0.003) * USUAL_SPREAD)
    means[0], means[1], means[2] = count, level, spread
    return swing


@inner
def _beat(state: State, end_s: float, now_s: float, intervals: Table, count: int) -> int:
    state.beat_s, state.last_ms[state.count % 5] = end_s, state.value_ms
    state.count += 1
    row = intervals[count]
    row.end_s, row.interval_ms, row.decided_s = end_s, state.value_ms, now_s
    return count + 1


@kernel
def _resample(state: State, intervals: Table, start_s: int, frozen_s: float, rows: Samples) -> None:
    i = 0
    for second in range(len(rows)):
        now_s = start_s + second + 1.0
        while i < len(intervals) and intervals[i].decided_s <= now_s:
            if SHORTEST_MS <= intervals[i].interval_ms <= LONGEST_MS:
                _add(state, intervals[i].end_s, math.log(intervals[i].interval_ms / 1000))
            i += 1
        for part in range(TACHOGRAM_HZ):
            time_s = now_s - DELAY_S - 1 + (part + 1) / TACHOGRAM_HZ
            frozen = time_s - state.changed_s > frozen_s
            rows[second, part] = math.nan if frozen else _value_at(state, time_s)


@inner
def _add(state: State, end_s: float, value: float) -> None:
    """Take an interval, and judge the one two before it."""
    if value != state.seen_log[(state.seen + 4) % 5]:
        state.changed_s = end_s
    beats = max(round(math.exp(value - state.whole_log)), 1)
    split = beats > 1 and state.kept > 0 and end_s - state.whole_s < LONGEST_TRUST_S
    split = split and abs(value - math.log(beats) - state.whole_log) < LARGEST_MULTIPLE_STRAY
    if split:
        value -= math.log(beats)
    state.seen_s[state.seen % 5], state.seen_log[state.seen % 5] = end_s, value
    state.seen_split[state.seen % 5] = split
    state.seen += 1
    if state.seen < 3:
        return
    middle = (state.seen - 3) % 5
    value = state.seen_log[middle]
    stray = value - small_median(state.seen_log, min(state.seen, 5), False)
    limit = LARGEST_STRAY_AFTER_ECTOPIC if state.early else LARGEST_STRAY
    state.early = stray < -LARGEST_STRAY
    if abs(stray) <= limit and value <= math.log(LONGEST_NORMAL_MS / 1000):
        state.kept_s[state.kept % _RING] = state.seen_s[middle]
        state.kept_log[state.kept % _RING] = value
        state.kept += 1
        if not state.seen_split[middle]:
            state.whole_s, state.whole_log = state.seen_s[middle], value


@inner
def _value_at(state: State, time_s: float) -> float:
    state.passed = max(state.passed, state.kept - _RING + 1)
    while state.passed < state.kept and state.kept_s[state.passed % _RING] <= time_s:
        state.passed += 1
    if state.passed == 0:
        return math.nan
    before, after = (state.passed - 1) % _RING, state.passed % _RING
    age_s, span_s = time_s - state.kept_s[before], state.kept_s[after] - state.kept_s[before]
    value: float = state.kept_log[before]
    if state.passed < state.kept and 0 <= age_s < span_s <= LONGEST_BRIDGE_S:
        value += (state.kept_log[after] - value) * age_s / span_s
    elif not 0 <= age_s <= LONGEST_HOLD_S:
        value = math.nan
    return value
