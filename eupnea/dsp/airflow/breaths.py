"""Breaths, and the running baseline that their size is judged against.

The unit is the swing, from one turning point of the trace to the next: half a breath. Swings
treat up and down alike, so polarity cannot matter. Only swings shaped like breathing enter the
baseline: noise, heartbeats and an apnea never become normal.

Three sizes matter. The *baseline* is that of the last two minutes. A *full* breath is that of the
last hours, so breathing that fades away is still seen to be small. *Faint* breaths are far under
the baseline but plain, as in mouth breathing; if they last, they become the baseline.
"""

import math

import numpy as np

from eupnea.dsp.airflow.turns import TURNS, begin, turned
from eupnea.dsp.jit import State, inner, kernel
from eupnea.dsp.tables import float_fields
from eupnea.signals import Samples, Table

TRACE_HZ = 16
"""The rate of the airflow traces."""

BASELINE_WINDOW_S = 120.0
"""Scoring rules judge a breath against the two minutes before it."""
FEWEST_BASELINE_SWINGS = 9
"""The window reaches further back for so many, so that one breath after a pause is no baseline."""
RATE_WINDOW_S, FEWEST_RATE_SWINGS = 30.0, 4
"""The rate is counted over half a minute, as a nurse counts it, and over two breaths at least."""
NOTCH_SHARE = 1 / 3
"""Under this share of one of the two swings before it, a swing is only a notch in a breath."""
MOST_OVER_MEDIAN = 3.0
"""No swing counts as moving more air than so many median ones: turning over swings far wider."""
FIRST_BASELINE_SWINGS = 3
"""The run of like swings that gives a first baseline: a breath and a half."""
LONGEST_SWING_S = 9.0
SHORTEST_SWING_S = 0.3
"""Half a breath lasts from this to `LONGEST_SWING_S`: from 100 down to about 3 a minute."""
LEAST_DIRECTNESS, LEAST_WEAK_DIRECTNESS = 0.5, 0.25
"""Directness is a swing's size over the distance that the unsmoothed trace travels in it. Noise and
heartbeats wander, and they do not shrink when the breaths do."""

LEAST_WEAK_RANGE = 0.55
"""A weak breath must make up most of the unsmoothed trace's range, or it is lost in heartbeats."""

LEAST_REST_S, LONGEST_REST_S = 4.0, 11.0
"""A swing that lasts between these may be the rest of a slow breath, however flat it is."""

QUICK_BREATH_S, LEAST_QUICK_DIRECTNESS, LEAST_SMOOTH_SHARE = 3.0, 0.55, 0.2
"""Averaging flattens a quick, peaked breath, so there the unsmoothed trace's own range may stand in
for the swing. Averaging must still leave more of that range than it does of a heartbeat."""

FIRST_QUICK_SWINGS, QUICK_OVER_SHORTEST = 8, 1.6
"""First breaths that are nearly as fast as a slow heart must keep their pace for longer."""

LEAST_ROUGH_DIRECTNESS = 0.15
"""Directness against the rough trace, for first and weak breaths: an idle sensor only hisses."""

FORGET_AFTER_S = 60.0
"""After a gap this long the sensor may sit differently, so the baseline is learned again."""

FORGET_FULL_AFTER_S = 1800.0
"""The size of a full breath is forgotten after so long of signal without a baseline. Until then, an
apnea's noise and heartbeats cannot become a baseline."""

SLOW_START_S = 10.0
"""Once two swings promise a first baseline, a slow breather gets this long for the third."""

SEARCH_FADE = 0.5 ** (1 / (4.0 * TRACE_HZ))
SEARCH_SHARE = 0.3
"""Without a baseline, a turn needs this share of the recent range. That range halves in 4 s
(`SEARCH_FADE`), so that one artefact does not hide the breaths after it for long."""
ROUGHNESS_SAMPLES = 2 * TRACE_HZ
"""The rough trace's travel per second is averaged over this many."""
USUAL_SWINGS = 600
"""The usual size is the geometric mean of about so many swings: 20 minutes of an adult."""
MOST_OVER_USUAL = 1.5
NEW_GAIN_OVER_USUAL = 3.0
"""The baseline stays within `MOST_OVER_USUAL` of the usual size. Breaths over this many times that
size pull it up at once."""

FULL_FIRST_SWINGS, FULL_RISING_SWINGS, FULL_FALLING_SWINGS = 30, 300, 2400
"""A full breath follows the baseline at first. Then it rises over minutes and falls over an hour or
more, so that breathing which fades away does not become the measure."""
HEARTBEAT_SHARE, SMOOTH_HEARTBEAT_SHARE = 0.3, 0.13
"""Of a full breath: more than heartbeats in the airflow reach, before averaging and after."""

PAUSE_S = 10.0
"""After so long without a breath, an adult's shortest apnea, a tiny swing cannot end the pause."""

HEARTBEAT_PERIOD_SHARE, LONGEST_HEARTBEAT_S = 0.6, 1.8
"""A small swing is a heartbeat if it is this much quicker than the breaths, and within a pulse."""

REGAINED_SWINGS, REGAINED_OVER_BASELINE = 4, 2.5
"""Weak breathing is over after so many swings in a row of this size."""

FAINT_ADOPTED_S, FAINT_PLAIN_SHARE = 45.0, 0.6
"""Faint breaths become the baseline after so long, if they fill this share of it. That is longer
than most obstructive apneas, in which a little air often still moves."""

PLAIN_SWINGS, PLAIN_S = 3, 4.0
"""So many faint swings in a run, over so long, are seldom noise."""

FAINT_BREAK_S = 9.0
"""A run of faint swings ends when none comes for as long as the slowest swing lasts."""
FAINT_SIZE_RATIO = 3.0
"""A faint swing counts only if it is within this ratio of the last one in size."""
FAINT_IRREGULARITY = 0.72
"""Drift and slow noise make swings too, but each unlike the last."""

RECENT_SWINGS, LASTING_SWINGS = 5, 40
"""The swings that `irregularity` and `lasting_irregularity` are running means of."""
UNKNOWN_IRREGULARITY = 0.3
"""Where those means start, on the scale from 0 (twins) to 1 (nothing alike)."""

BREATH_FIELDS = (
    "since_breath_s",
    "since_swing_s",
    "since_faint_breath_s",
    "faint_swings",
    "baseline_share",
    "irregularity",
    "lasting_irregularity",
)
"""`faint_swings` have followed each other with hardly a break; one or two may be noise.
`baseline_share` is the baseline over a full breath."""

BREATH_FRAME = float_fields("baseline", "full", "period_s", "rate_bpm", *BREATH_FIELDS)
"""`period_s` is a median, which one odd breath does not move. `rate_bpm` counts every breath."""
SWING = float_fields("end_s", "size", "period_s", "direction")
_KEPT_SWINGS = 256
_PLAIN_SAMPLES = 4 * TRACE_HZ
_FAINT = np.dtype(
    [("turns", TURNS), ("count", "i8")]
    + [
        (name, "f8")
        for name in ("first_s", "plain_s", "last_s", "size", "last_size", "irregularity")
    ]
)
_STATE = np.dtype(
    [(name, "f8") for name in ("least_share", "faintest_share", "weak_share", "carrying_share")]
    + [(name, "f8") for name in ("smoothing_s", "small_swing_s", "shortest_breath_s")]
    + [(name, "i8") for name in ("sample", "missing", "swings", "run", "unbreathed")]
    + [(name, "i8") for name in ("compared", "full_swings", "large_run", "searched", "promised")]
    + [(name, "f8") for name in ("low", "high", "path", "previous", "rough", "roughness")]
    + [(name, "f8") for name in ("irregularity", "lasting_irregularity", "rate_bpm")]
    + [(name, "f8") for name in ("baseline", "usual", "full", "share", "period_s", "last_size")]
    + [
        ("plain", "f8", _PLAIN_SAMPLES),
        ("turned_s", "f8"),
        ("swung_s", "f8"),
        ("turns", TURNS),
        ("faint", _FAINT),
    ]
)


class BreathTracker:
    """Follows the breaths in a trace of airflow or of a belt.

    A swing counts from `least_share` of the baseline. Below twice that share it must also last
    `small_swing_s`, which tells a shallow breath from a heartbeat. Nothing under `faintest_share`
    of a full breath is a breath, and under `weak_share` breathing is weak. The smooth trace is an
    average over `smoothing_s`. Without a baseline, nothing over `fastest_bpm` is a breath. The
    baseline is at least `carrying_share` of the swing under which half the air moves.
    """

    def __init__(
        self,
        *,
        least_share: float,
        faintest_share: float,
        weak_share: float,
        smoothing_s: float,
        small_swing_s: float,
        fastest_bpm: float,
        carrying_share: float = 0.0,
    ) -> None:
        self._swings = np.zeros(_KEPT_SWINGS, SWING)
        state = self._state = np.zeros(1, _STATE)[0]
        state["least_share"], state["weak_share"] = least_share, weak_share
        state["faintest_share"], state["smoothing_s"] = faintest_share, smoothing_s
        state["small_swing_s"], state["shortest_breath_s"] = small_swing_s, 60 / fastest_bpm
        state["carrying_share"] = carrying_share
        for name in ("baseline", "full", "share", "period_s", "rate_bpm", "previous"):
            state[name] = np.nan
        state["faint"]["last_s"] = -np.inf

    def expect(self, full: float) -> None:
        """Take the size of a full breath from an earlier run, unless one is known already."""
        if math.isnan(self._state["full"]):
            self._state["full"], self._state["full_swings"] = full, FULL_FIRST_SWINGS

    def push(self, smooth: Samples, trace: Samples, rough: Samples) -> Table:
        """Take the smoothed, plain and rough trace, and give a `BREATH_FRAME` for each second."""
        frames = np.empty(len(smooth) // TRACE_HZ, BREATH_FRAME)
        _track(smooth, trace, rough, self._state, self._swings, frames)
        return frames

    def swings_after(self, time_s: float) -> Table:
        """The rows of SWING that ended after `time_s` of the trace, which must be a recent time."""
        kept = 0 if math.isnan(self._state["baseline"]) else int(self._state["swings"])
        swings = self._swings[:kept]
        return np.sort(swings[swings["end_s"] > time_s], order="end_s")


@kernel
def _track(
    smooth: Samples, trace: Samples, rough: Samples, state: State, swings: State, frames: State
) -> None:
    for i in range(len(smooth)):
        state.sample += 1
        now_s, value = state.sample / TRACE_HZ, smooth[i]
        step = abs(rough[i] - state.rough)
        if not math.isnan(step):
            state.roughness += (step * TRACE_HZ - state.roughness) / ROUGHNESS_SAMPLES
        state.rough = rough[i]
        if math.isnan(value):
            _miss(state)
        else:
            reversal = _advance(state, value, trace[i], now_s)
            if turned(state.turns, value, now_s, state.path, reversal):
                _judge_swing(state, swings)
                _compare_swing(state)
                state.turned_s = now_s
            reversal = max(reversal / 10, state.faintest_share * state.full)
            if turned(state.faint.turns, value, now_s, state.path, reversal):
                _judge_faint_swing(state, now_s)
        if (i + 1) % TRACE_HZ == 0:
            frame = frames[i // TRACE_HZ]
            frame.baseline, frame.baseline_share = state.baseline, state.share
            frame.period_s, frame.rate_bpm, frame.full = state.period_s, state.rate_bpm, state.full
            state.searched = (
                state.searched + (not state.missing) if math.isnan(state.baseline) else 0
            )
            if state.searched > FORGET_FULL_AFTER_S:
                state.full, state.full_swings = math.nan, 0
            frame.since_breath_s = state.unbreathed / TRACE_HZ
            # Since the last whole swing began. A step in the offset is not one: it never returns.
            frame.since_swing_s = now_s - state.swung_s
            frame.since_faint_breath_s = now_s - state.faint.last_s
            frame.faint_swings = state.faint.count if _is_unbroken(state.faint, now_s) else 0
            frame.irregularity = state.irregularity
            frame.lasting_irregularity = state.lasting_irregularity


@inner
def _miss(state: State) -> None:
    """Take an invalid sample, and forget the baseline once the gap has grown too long."""
    state.previous = math.nan
    state.missing += 1
    if state.missing > FORGET_AFTER_S * TRACE_HZ:
        state.baseline = state.period_s = state.rate_bpm = state.share = math.nan
        state.swings = state.unbreathed = state.compared = state.promised = 0


@inner
def _advance(state: State, value: float, unsmoothed: float, now_s: float) -> float:
    """Take a valid sample; return how far the trace must come back to make a turn."""
    if math.isnan(state.previous):
        state.previous = unsmoothed
        state.low = state.high = value
        state.missing = state.run = state.faint.count = 0
        begin(state.turns, value, now_s, state.path)
        begin(state.faint.turns, value, now_s, state.path)
    state.path += abs(unsmoothed - state.previous)
    state.previous = state.plain[state.sample % _PLAIN_SAMPLES] = unsmoothed
    state.unbreathed += 1
    state.low = min(value, value + (state.low - value) * SEARCH_FADE)
    state.high = max(value, value + (state.high - value) * SEARCH_FADE)
    if math.isnan(state.baseline):
        return float(SEARCH_SHARE * (state.high - state.low))
    return float(state.least_share * state.baseline)


@inner
def _unsmoothed(state: State, size: float, period_s: float) -> float:
    """The size before averaging, which takes half off an adult's breaths at 40 a minute."""
    angle = math.pi * state.smoothing_s / max(period_s, state.shortest_breath_s)
    return float(size * angle / math.sin(angle))


@inner
def _plain_range(state: State, turns: State) -> float:
    """The range of the unsmoothed trace in the last swing, as far as that is still kept."""
    last = int(turns.end_s * TRACE_HZ)
    first = max(last - int(turns.duration_s * TRACE_HZ), state.sample - _PLAIN_SAMPLES + 1)
    low, high = math.inf, -math.inf
    for sample in range(first, last + 1):
        value = state.plain[sample % _PLAIN_SAMPLES]
        low, high = min(low, value), max(high, value)
    return high - low


@inner
def _is_tiny(state: State, size: float) -> bool:
    """Whether noise on heartbeats could have made a swing of `size`."""
    if math.isnan(state.baseline):
        return bool(size < max(state.weak_share, SMOOTH_HEARTBEAT_SHARE) * state.full)
    return bool(size < SMOOTH_HEARTBEAT_SHARE * state.full and size <= 0.5 * state.baseline)


@inner
def _is_heartbeat(state: State, size: float, period_s: float) -> bool:
    """Whether a swing is both too small and too quick to be taken for half a breath."""
    if not (size < 2 * state.least_share * state.baseline or size < HEARTBEAT_SHARE * state.full):
        return False
    quicker = period_s < HEARTBEAT_PERIOD_SHARE * state.period_s and period_s < LONGEST_HEARTBEAT_S
    return bool(quicker or period_s < 2 * state.small_swing_s)


@inner
def _is_breath(state: State, turns: State, period_s: float, weak: bool) -> bool:
    """Whether the last swing of `turns` is shaped like half a breath."""
    size, searching = _unsmoothed(state, turns.size, period_s), math.isnan(state.baseline)
    extent = _plain_range(state, turns)
    if weak:
        direct = size >= LEAST_WEAK_DIRECTNESS * turns.path and size >= LEAST_WEAK_RANGE * extent
    else:
        direct = size >= LEAST_DIRECTNESS * turns.path
        peaked = LEAST_QUICK_DIRECTNESS * turns.path <= extent <= turns.size / LEAST_SMOOTH_SHARE
        if peaked and period_s < QUICK_BREATH_S:
            size, direct = max(size, extent), True
    hiss = size < LEAST_ROUGH_DIRECTNESS * state.roughness * turns.duration_s
    return bool(
        direct
        and SHORTEST_SWING_S <= turns.duration_s <= LONGEST_SWING_S
        and not (searching and period_s < 0.8 * state.shortest_breath_s)
        and not (hiss and (weak or searching))
        and not _is_heartbeat(state, size, period_s)
        and not size < state.faintest_share * state.full
    )


@inner
def _spans_rest(state: State) -> bool:
    """Whether the last swing undoes a true one, across the flat rest of a slow breath."""
    turns = state.turns
    slow = 2 * turns.earlier_duration_s < turns.duration_s and turns.duration_s > LEAST_REST_S
    alike = 0.5 < turns.size / state.last_size < 2 and not turns.size < 0.5 * state.baseline
    return bool(state.run and slow and alike and turns.duration_s <= LONGEST_REST_S)


@kernel
def _judge_swing(state: State, swings: State) -> None:
    """If the swing that just ended is half a breath, keep it and update the baseline."""
    turns, searching = state.turns, math.isnan(state.baseline)
    size, weak = turns.size, state.share < state.weak_share
    # In and out differ in length, but a swing across a pause is no part of this breath.
    paired = state.run or 0 < turns.earlier_duration_s < 3 * turns.duration_s
    period_s = turns.duration_s + (turns.earlier_duration_s if paired else turns.duration_s)
    # After a pause or a fresh start, tiny swings must prove themselves as faint breaths do.
    doubted = (searching or state.unbreathed > PAUSE_S * TRACE_HZ) and _is_tiny(state, size)
    if not (doubted or _is_heartbeat(state, _unsmoothed(state, size, period_s), period_s)):
        state.swung_s = state.turned_s
    if doubted or not (_is_breath(state, turns, period_s, weak) or _spans_rest(state)):
        state.run = state.large_run = 0
        return
    if searching and not (state.run and state.last_size / 3 < size < state.last_size * 3):
        state.run = state.swings = 0
    large = weak and size > REGAINED_OVER_BASELINE * state.baseline
    state.large_run = state.large_run + 1 if large else 0
    if state.large_run >= REGAINED_SWINGS:
        state.swings = 0  # a baseline that stayed low for a minute more could hide an apnea
    state.run += 1
    state.last_size = size
    swing = swings[state.swings % len(swings)]
    swing.end_s, swing.size, swing.period_s = turns.end_s, size, period_s
    swing.direction = 2 * turns.way - 1
    state.swings += 1
    state.usual += (math.log(size) - state.usual) / min(state.swings, USUAL_SWINGS)
    if _gives_first_baseline(state, swings) if searching else state.run >= 2:
        state.unbreathed = 0
        _update_baseline(state, swings)
        _update_full(state)
        _update_rate(state, swings)
    elif searching and state.run == 2 and period_s > QUICK_BREATH_S and not state.promised:
        state.unbreathed, state.promised = min(state.unbreathed, int(SLOW_START_S * TRACE_HZ)), 1


@inner
def _gives_first_baseline(state: State, swings: State) -> bool:
    """Whether the run of swings is long enough, and slow enough, not to be heartbeats."""
    count, total_s = min(state.run, FIRST_QUICK_SWINGS), 0.0
    for age in range(count):
        total_s += swings[(state.swings - 1 - age) % len(swings)].period_s
    over_shortest = 1.0 if count == FIRST_QUICK_SWINGS else QUICK_OVER_SHORTEST
    slow_enough = total_s >= count * over_shortest * state.shortest_breath_s
    return bool(count >= FIRST_BASELINE_SWINGS and slow_enough)


@inner
def _is_unbroken(faint: State, now_s: float) -> bool:
    """Whether faint swings have filled enough of their run, and it still goes on."""
    plain = faint.plain_s >= max(FAINT_PLAIN_SHARE * (faint.last_s - faint.first_s), PLAIN_S)
    return bool(plain and now_s - faint.last_s <= FAINT_BREAK_S)


@inner
def _judge_faint_swing(state: State, now_s: float) -> None:
    """Extend or end the run of faint swings, and make a long run the baseline."""
    faint, turns = state.faint, state.faint.turns
    small = turns.size < 1.5 * state.least_share * state.baseline or _is_tiny(state, turns.size)
    if not small or now_s - faint.last_s > FAINT_BREAK_S:
        faint.count = 0
    if not small:
        faint.last_size, faint.irregularity = 0.0, UNKNOWN_IRREGULARITY
        return
    faint.irregularity += (turns.unlike - faint.irregularity) / (2 * RECENT_SWINGS)
    period_s = turns.duration_s + turns.earlier_duration_s
    plain = _is_breath(state, turns, period_s, True) and faint.irregularity < FAINT_IRREGULARITY
    if math.isnan(state.baseline):  # with no rate to go by, a slow heart must be ruled out
        plain = plain and period_s >= QUICK_OVER_SHORTEST * state.shortest_breath_s
    alike = faint.last_size / FAINT_SIZE_RATIO < turns.size < faint.last_size * FAINT_SIZE_RATIO
    faint.last_size = turns.size if plain else 0.0
    if not (plain and alike):
        return
    if not faint.count:
        faint.first_s, faint.plain_s = now_s, 0.0
    faint.plain_s += turns.duration_s
    faint.count += 1
    faint.size += (turns.size - faint.size) / faint.count
    faint.last_s = now_s
    if now_s - faint.first_s >= FAINT_ADOPTED_S and _is_unbroken(faint, now_s):
        state.baseline, state.period_s = faint.size, 2 * faint.plain_s / faint.count
        state.rate_bpm = 60 / state.period_s
        state.share = _unsmoothed(state, faint.size, period_s) / state.full
        state.swings = state.unbreathed = 0
        begin(state.turns, turns.peak, now_s, state.path)


@inner
def _compare_swing(state: State) -> None:
    """Update the irregularity: breaths resemble the ones before them, and noise does not."""
    turns = state.turns
    if math.isnan(state.baseline):
        state.compared = 0
        state.irregularity = state.lasting_irregularity = UNKNOWN_IRREGULARITY
    elif max(turns.duration_s, turns.twin_duration_s) <= min(LONGEST_SWING_S, 2 * state.period_s):
        state.compared += 1
        state.irregularity += (turns.unlike - state.irregularity) / RECENT_SWINGS
        weight = min(state.compared + 2 * RECENT_SWINGS, LASTING_SWINGS)
        state.lasting_irregularity += (turns.unlike - state.lasting_irregularity) / weight


@kernel
def _update_baseline(state: State, swings: State) -> None:
    """Set the baseline and the period from the recent swings."""
    sizes, periods_s = np.empty(len(swings)), np.empty(len(swings))
    count = 0
    while count < min(state.swings, len(swings)):
        swing = swings[(state.swings - 1 - count) % len(swings)]
        if count >= FEWEST_BASELINE_SWINGS and swing.end_s < state.turns.end_s - BASELINE_WINDOW_S:
            break
        sizes[count], periods_s[count] = swing.size, swing.period_s
        count += 1
    # A spell of deep breaths must not make ordinary ones look like a pause. Far deeper ones mean
    # that the sensor sits better now, and a baseline left too low would hide apneas.
    recent = _typical_size(sizes, count, state.carrying_share)
    state.usual = max(state.usual, math.log(recent / NEW_GAIN_OVER_USUAL))
    state.baseline = min(recent, MOST_OVER_USUAL * math.exp(state.usual))
    state.period_s = median(periods_s, min(count, 15))


@inner
def _update_rate(state: State, swings: State) -> None:
    """Count the breaths of the last `RATE_WINDOW_S`, over the time that they took."""
    # The signal began partway through the first swing, which shortens the first two periods.
    first = max(state.swings - len(swings), min(2, state.swings - 1))
    count, total_s = 0, 0.0
    for index in range(state.swings - 1, first - 1, -1):
        swing = swings[index % len(swings)]
        previous = swings[max(index - 1, first) % len(swings)]
        earlier = swings[max(index - 2, first) % len(swings)]
        if index > first and swing.direction == previous.direction:
            continue  # the other half of this breath was missed, so its period is only a guess
        if swing.size >= NOTCH_SHARE * max(previous.size, earlier.size):
            enough = count >= FEWEST_RATE_SWINGS and count % 2 == 0
            if enough and swing.end_s <= state.turns.end_s - RATE_WINDOW_S:
                break
            count += 1
        total_s += swing.period_s if count else 0.0
    state.rate_bpm = 60 * count / total_s


@inner
def _typical_size(sizes: Samples, count: int, carrying_share: float) -> float:
    """The median of the first `count` sizes, unless most of the air moves in far larger swings.

    In a run of apneas, the little swings inside them outnumber the breaths between them.
    """
    middle, total = median(sizes, count), 0.0
    for i in range(count):
        total += min(sizes[i], MOST_OVER_MEDIAN * middle)
    moved = size = 0.0
    for i in range(count):
        if moved <= total / 2:
            size = min(sizes[i], MOST_OVER_MEDIAN * middle)
            moved += size
    return max(middle, carrying_share * size)


@inner
def _update_full(state: State) -> None:
    """Move the size of a full breath towards the baseline."""
    size = _unsmoothed(state, state.baseline, state.period_s)
    state.full_swings += 1
    if state.full_swings <= FULL_FIRST_SWINGS:
        state.full = size
    elif size > state.full:
        state.full *= (size / state.full) ** (1 / FULL_RISING_SWINGS)
    elif size > state.weak_share * state.full:  # weak breathing never becomes normal
        state.full *= (size / state.full) ** (1 / FULL_FALLING_SWINGS)
    state.share = size / state.full


@inner
def median(values: Samples, count: int) -> float:
    """The median of the first `count` values, which it sorts. numpy's takes seconds to compile."""
    for i in range(1, count):
        value, j = values[i], i
        while j > 0 and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value
    return float(values[count // 2])
