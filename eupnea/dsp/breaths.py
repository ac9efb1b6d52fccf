"""Breaths, and the running baseline that their size is judged against.

The unit is the swing, from one turning point of the trace to the next: half a breath. Swings
treat up and down alike, so polarity cannot matter. Only swings shaped like breathing, and not far
smaller than the baseline, enter the baseline: noise, heartbeats and an apnea never become normal.
"""

import math

import numpy as np

from eupnea.dsp.jit import State, kernel
from eupnea.dsp.tables import float_fields
from eupnea.signals import Samples, Table

TRACE_HZ = 16
"""The rate of the airflow traces."""

BASELINE_WINDOW_S = 120.0
FEWEST_BASELINE_SWINGS = 9
FIRST_BASELINE_SWINGS = 3
LONGEST_SWING_S = 9.0
SHORTEST_SWING_S = 0.3
LEAST_DIRECTNESS = 0.5
"""A swing over the distance the unsmoothed trace travels in it. Noise and heartbeats wander."""

LEAST_FIRST_DIRECTNESS = 0.15
"""The same against the rough trace, while there is no baseline: an idle sensor only hisses."""

FORGET_AFTER_S = 60.0
"""After a gap this long the sensor may sit differently, so the baseline is learned again."""

SEARCH_FADE = 0.5 ** (1 / (4.0 * TRACE_HZ))
SEARCH_SHARE = 0.3
ROUGHNESS_SAMPLES = 2 * TRACE_HZ
USUAL_SWINGS = 600
MOST_OVER_USUAL = 1.5
NEW_GAIN_OVER_USUAL = 3.0

RECENT_SWINGS, LASTING_SWINGS = 5, 40
UNKNOWN_IRREGULARITY = 0.3

BREATH_FIELDS = ("since_breath_s", "since_swing_s", "irregularity", "lasting_irregularity")
BREATH_FRAME = float_fields("baseline", "period_s", *BREATH_FIELDS)
SWING = float_fields("end_s", "size", "period_s", "direction")
_KEPT_SWINGS = 256
_STATE = np.dtype(
    [(name, "i8") for name in ("sample", "missing", "swings", "run", "unbreathed")]
    + [(name, "f8") for name in ("direction", "low", "high", "path", "previous", "last_duration_s")]
    + [(name, "f8") for name in ("turn", "turn_s", "turn_path", "peak", "peak_s", "peak_path")]
    + [(name, "f8") for name in ("rough", "roughness", "irregularity", "lasting_irregularity")]
    + [("turns", "i8"), ("turn_sizes", "f8", 2), ("turn_durations_s", "f8", 2)]
    + [
        (name, "f8")
        for name in ("baseline", "usual", "period_s", "last_size", "turned_s", "swung_s")
    ]
)


class BreathTracker:
    """Follows the breaths in an airflow trace.

    A swing counts from `least_share` of the baseline. Below twice that share it must also last
    `small_swing_s`, which tells a shallow breath from a heartbeat.
    """

    def __init__(self, least_share: float, small_swing_s: float) -> None:
        self._least_share = least_share
        self._small_swing_s = small_swing_s
        self._swings = np.zeros(_KEPT_SWINGS, SWING)
        self._state = np.zeros(1, _STATE)[0]
        for name in ("baseline", "period_s", "previous"):
            self._state[name] = np.nan

    def push(self, smooth: Samples, trace: Samples, rough: Samples) -> Table:
        """One row of BREATH_FRAME for each second of the smoothed, plain and rough trace."""
        frames = np.empty(len(smooth) // TRACE_HZ, BREATH_FRAME)
        limits = self._least_share, self._small_swing_s
        _track(smooth, trace, rough, *limits, self._state, self._swings, frames)
        return frames

    def swings_after(self, time_s: float) -> Table:
        """The rows of SWING that ended after `time_s` of the trace, which must be a recent time."""
        kept = 0 if math.isnan(self._state["baseline"]) else int(self._state["swings"])
        swings = self._swings[:kept]
        return np.sort(swings[swings["end_s"] > time_s], order="end_s")


@kernel
def _track(
    smooth: Samples,
    trace: Samples,
    rough: Samples,
    least_share: float,
    small_swing_s: float,
    state: State,
    swings: State,
    frames: State,
) -> None:
    for i in range(len(smooth)):
        state.sample += 1
        step = abs(rough[i] - state.rough)
        if not math.isnan(step):
            state.roughness += (step * TRACE_HZ - state.roughness) / ROUGHNESS_SAMPLES
        state.rough = rough[i]
        if math.isnan(smooth[i]):
            _miss(state)
        elif _turned(smooth[i], trace[i], least_share, state):
            _judge_swing(least_share, small_swing_s, state, swings)
            _compare_swing(state)
            state.turn, state.turn_s, state.turn_path = state.peak, state.peak_s, state.peak_path
            state.direction = -state.direction
            state.swung_s, state.turned_s = state.turned_s, state.sample / TRACE_HZ
            _mark_peak(smooth[i], state)
        if (i + 1) % TRACE_HZ == 0:
            frame = frames[i // TRACE_HZ]
            frame.baseline = state.baseline
            frame.period_s = state.period_s
            frame.since_breath_s = state.unbreathed / TRACE_HZ
            # Since the last whole swing began. A step in the offset is not one: it never returns.
            frame.since_swing_s = state.sample / TRACE_HZ - state.swung_s
            frame.irregularity = state.irregularity
            frame.lasting_irregularity = state.lasting_irregularity


@kernel
def _miss(state: State) -> None:
    state.previous = math.nan
    state.missing += 1
    if state.missing > FORGET_AFTER_S * TRACE_HZ:
        state.baseline = state.period_s = math.nan
        state.swings = state.unbreathed = state.turns = 0


@kernel
def _mark_peak(value: float, state: State) -> None:
    state.peak, state.peak_s, state.peak_path = value, state.sample / TRACE_HZ, state.path


@kernel
def _turned(value: float, unsmoothed: float, least_share: float, state: State) -> bool:
    """Follow the trace; true once it has come far enough back from its latest extreme."""
    if math.isnan(state.previous):
        state.previous = unsmoothed
        state.turn = state.low = state.high = value
        state.direction = state.last_duration_s = 0.0
        state.missing = state.run = 0
        _mark_peak(value, state)
        state.turn_s, state.turn_path = state.peak_s, state.path
    state.path += abs(unsmoothed - state.previous)
    state.previous = unsmoothed
    state.unbreathed += 1
    state.low = min(value, value + (state.low - value) * SEARCH_FADE)
    state.high = max(value, value + (state.high - value) * SEARCH_FADE)
    if math.isnan(state.baseline):
        reversal = SEARCH_SHARE * (state.high - state.low)
    else:
        reversal = least_share * state.baseline
    if state.direction == 0 and value != state.turn:
        state.direction = 1.0 if value > state.turn else -1.0
    advance = (value - state.peak) * state.direction
    if advance > 0:
        _mark_peak(value, state)
    return bool(-advance > reversal)


@kernel
def _judge_swing(least_share: float, small_swing_s: float, state: State, swings: State) -> None:
    size = abs(state.peak - state.turn)
    duration_s = state.peak_s - state.turn_s
    period_s = duration_s + state.last_duration_s if state.run else 2 * duration_s
    searching = math.isnan(state.baseline)
    small = size < 2 * least_share * state.baseline
    direct = size >= LEAST_DIRECTNESS * (state.peak_path - state.turn_path)
    if searching and size < LEAST_FIRST_DIRECTNESS * state.roughness * duration_s:
        direct = False
    timely = SHORTEST_SWING_S <= duration_s <= LONGEST_SWING_S
    if not (direct and timely) or (small and period_s < 2 * small_swing_s):
        state.run = 0
        return
    if searching and not (state.run and state.last_size / 3 < size < state.last_size * 3):
        state.run = state.swings = 0
    state.run += 1
    state.last_size, state.last_duration_s = size, duration_s
    swing = swings[state.swings % len(swings)]
    swing.end_s, swing.size, swing.period_s = state.peak_s, size, period_s
    swing.direction = state.direction
    state.swings += 1
    state.usual += (math.log(size) - state.usual) / min(state.swings, USUAL_SWINGS)
    if state.run >= (FIRST_BASELINE_SWINGS if searching else 2):
        state.unbreathed = 0
        _update_baseline(state, swings)


@kernel
def _compare_swing(state: State) -> None:
    """Breaths resemble each other, and noise does not: 0 for a twin of the last swing its way."""
    size, duration_s = abs(state.peak - state.turn), state.peak_s - state.turn_s
    way = int(state.direction > 0)
    unlike = abs(math.log(size / state.turn_sizes[way]))
    unlike += abs(math.log(duration_s / state.turn_durations_s[way]))
    unlike = unlike if unlike < 1 else 1.0
    paused = max(duration_s, state.turn_durations_s[way]) > LONGEST_SWING_S
    state.turn_sizes[way], state.turn_durations_s[way] = size, duration_s
    if math.isnan(state.baseline):
        state.turns = 0
        state.irregularity = state.lasting_irregularity = UNKNOWN_IRREGULARITY
    if math.isnan(state.baseline) or paused:
        return
    state.turns += 1
    state.irregularity += (unlike - state.irregularity) / RECENT_SWINGS
    weight = min(state.turns + RECENT_SWINGS, LASTING_SWINGS)
    state.lasting_irregularity += (unlike - state.lasting_irregularity) / weight


@kernel
def _update_baseline(state: State, swings: State) -> None:
    sizes, periods_s = np.empty(len(swings)), np.empty(len(swings))
    count = 0
    while count < min(state.swings, len(swings)):
        swing = swings[(state.swings - 1 - count) % len(swings)]
        if count >= FEWEST_BASELINE_SWINGS and swing.end_s < state.peak_s - BASELINE_WINDOW_S:
            break
        sizes[count], periods_s[count] = swing.size, swing.period_s
        count += 1
    # A spell of deep breaths must not make ordinary ones look like a pause. Far deeper ones mean
    # that the sensor sits better now, and a baseline left too low would hide apneas.
    recent = _median(sizes, count)
    state.usual = max(state.usual, math.log(recent / NEW_GAIN_OVER_USUAL))
    state.baseline = min(recent, MOST_OVER_USUAL * math.exp(state.usual))
    state.period_s = _median(periods_s, min(count, 15))


@kernel
def _median(values: Samples, count: int) -> float:
    """Sorts the first `count` values in place. numpy's median takes seconds to compile."""
    for i in range(1, count):
        value, j = values[i], i
        while j > 0 and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value
    return float(values[count // 2])
