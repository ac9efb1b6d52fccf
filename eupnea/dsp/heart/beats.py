"""Pairs R peaks with their pulses, and measures each beat (Barbosa 2009, section 3.2).

The thesis takes the first pulse after each R peak. Monitors delay the PPG, at times past the next
R peak, so the delay is tracked instead: of the R peaks that a pulse could belong to, only its own
keeps a steady distance as the heart rate varies.
"""

import math

import numpy as np

from eupnea.dsp.heart.quality_gate import MAX_DELAY_S, PEAK
from eupnea.dsp.jit import State, inner
from eupnea.dsp.tables import float_fields

MIN_PTT_S = 0.08
MAX_PTT_S = 1.2
"""A pulse follows its R peak by `MIN_PTT_S` to this, which allows for a monitor's own delay."""
PTT_TOLERANCE_S = 0.12  # from the tracked delay
DELAY_GAIN = 0.2
"""The share of its error by which each pair moves the tracked delay."""
COMPARED_PULSES = 16
"""The recent pulses over which the steadiness of two delays is compared."""
MAX_JITTER_S = 0.05  # what a pulse with no R peak counts for
SWITCH_RATIO = 2.0  # another delay takes over if it is this much steadier,
SWITCH_MARGIN_S = 0.002  # and then by this much more,
SWITCH_PULSES = 6  # for so long: a missed R peak counts against the shorter delay first

QUEUE_LENGTH = 128
"""More than the beats that can wait for a partner, and a power of two so that a mask wraps it."""
QUEUE_MASK = QUEUE_LENGTH - 1

BEAT = float_fields(
    "r_s",
    "pulse_s",
    "ptt_ms",
    "dptt_ms",
    "damp",
    "ratio",
    "energy",
    "interval_ms",
    "decided_s",
)

QUEUE = np.dtype(
    [
        ("wait_s", "f8"),  # how late one of its beats can be: 0 without the sensor
        ("count", "i8"),
        ("done", "i8"),  # how many have their row
        ("peaks", PEAK, QUEUE_LENGTH),
        ("energy", "f8", QUEUE_LENGTH),
    ]
)

PAIRING = np.dtype(
    [
        ("r", QUEUE),
        ("pulse", QUEUE),
        ("delay_s", "f8"),
        ("switches", "i8"),  # how often the delay has jumped to another R peak
        ("unbeaten", "i8"),  # the last pulse at which no other delay was steadier
        ("last_ptt_ms", "f8"),  # NaN unless the last row was a pair
    ]
)


def new_pairing(*, has_ecg: bool, has_ppg: bool) -> State:
    """A pairing with empty queues."""
    pairing = np.zeros(1, PAIRING)[0]
    pairing["r"]["wait_s"] = MAX_DELAY_S + MAX_PTT_S if has_ecg else -np.inf
    pairing["pulse"]["wait_s"] = MAX_DELAY_S + MAX_PTT_S if has_ppg else -np.inf
    pairing["delay_s"] = pairing["last_ptt_ms"] = np.nan
    return pairing


@inner
def enqueue(queue: State, peak: State, energy: float) -> None:
    """Add an R peak or a pulse, with the airflow's energy since the one before."""
    queue.peaks[queue.count & QUEUE_MASK] = peak
    queue.energy[queue.count & QUEUE_MASK] = energy
    queue.count += 1


@inner
def next_beat(pairing: State, now_s: float, beat: State) -> bool:
    """Fill in the next `beat`, if it is final by `now_s`."""
    r, pulse = pairing.r, pairing.pulse
    r_s = _time_s(r, r.done) if r.done < r.count else math.inf
    if pulse.done == pulse.count:
        use_r, use_pulse = r.done < r.count and now_s - r_s >= pulse.wait_s, False
    else:
        pulse_s = _time_s(pulse, pulse.done)
        known = not math.isnan(pairing.delay_s)
        awaited_s = pulse_s - (pairing.delay_s + PTT_TOLERANCE_S if known else MIN_PTT_S)
        if (r.count == 0 or _time_s(r, r.count - 1) < awaited_s) and now_s - pulse_s < r.wait_s:
            return False
        _review_delay(pairing, pulse_s)
        own_r_s = pulse_s - (MAX_PTT_S if math.isnan(pairing.delay_s) else pairing.delay_s)
        next_is_nearer = r.done + 1 < r.count and (
            abs(_time_s(r, r.done + 1) - own_r_s) < abs(r_s - own_r_s)
        )
        paired = abs(r_s - own_r_s) <= PTT_TOLERANCE_S and r_s < pulse_s and not next_is_nearer
        use_r, use_pulse = paired or r_s < own_r_s, paired or r_s >= own_r_s
    if use_r or use_pulse:
        _measure(pairing, use_r, use_pulse, beat)
    return bool(use_r or use_pulse)


@inner
def _measure(pairing: State, use_r: bool, use_pulse: bool, beat: State) -> None:
    r = pairing.r.peaks[pairing.r.done & QUEUE_MASK]
    pulse = pairing.pulse.peaks[pairing.pulse.done & QUEUE_MASK]
    leader = pairing.r if use_r else pairing.pulse
    beat.interval_ms = leader.peaks[leader.done & QUEUE_MASK].interval_ms
    beat.energy = leader.energy[leader.done & QUEUE_MASK]
    beat.r_s = r.time_s if use_r else math.nan
    beat.pulse_s = pulse.peak_s if use_pulse else math.nan
    beat.damp = pulse.amplitude if use_pulse else math.nan
    beat.ptt_ms = beat.dptt_ms = beat.ratio = math.nan
    if use_r and use_pulse:
        beat.ptt_ms = 1000.0 * (pulse.time_s - r.time_s)
        if not math.isnan(r.interval_ms):
            beat.dptt_ms = beat.ptt_ms - pairing.last_ptt_ms
        if pulse.foot_s > r.time_s:
            beat.ratio = (pulse.peak_s - r.time_s) / (pulse.foot_s - r.time_s)
        pairing.delay_s += DELAY_GAIN * (pulse.time_s - r.time_s - pairing.delay_s)
    pairing.last_ptt_ms = beat.ptt_ms
    pairing.r.done += use_r
    pairing.pulse.done += use_pulse


@inner
def _review_delay(pairing: State, pulse_s: float) -> None:
    """Start with the shortest possible delay; move to another only if it is clearly steadier."""
    r = pairing.r
    best_s, jitter_s = pairing.delay_s, _jitter_s(pairing, pairing.delay_s)
    for index in range(r.count - 1, max(r.count - QUEUE_LENGTH, 0) - 1, -1):
        delay_s = pulse_s - _time_s(r, index)
        if delay_s > MAX_PTT_S:
            break
        if delay_s < MIN_PTT_S or abs(delay_s - best_s) <= PTT_TOLERANCE_S:
            continue
        other_s = _jitter_s(pairing, delay_s)
        if math.isnan(best_s) or SWITCH_RATIO * other_s + SWITCH_MARGIN_S < jitter_s:
            best_s, jitter_s = delay_s, other_s
    if best_s != pairing.delay_s and not math.isnan(best_s):
        if pairing.pulse.done - pairing.unbeaten < SWITCH_PULSES and pairing.switches > 0:
            return
        pairing.delay_s = best_s
        pairing.last_ptt_ms = math.nan
        pairing.switches += 1
    pairing.unbeaten = pairing.pulse.done


@inner
def _jitter_s(pairing: State, delay_s: float) -> float:
    """The mean change of PTT from beat to beat, had the recent pulses been paired at `delay_s`."""
    r, pulse = pairing.r, pairing.pulse
    index, oldest = r.count - 1, max(r.count - QUEUE_LENGTH, 0)
    compared = min(COMPARED_PULSES, pulse.done + 1)
    total_s, later_s = 0.0, delay_s
    for back in range(compared):
        pulse_s = _time_s(pulse, pulse.done - back)
        while index > oldest and pulse_s - _time_s(r, index) < delay_s - PTT_TOLERANCE_S:
            index -= 1
        ptt_s = pulse_s - _time_s(r, index)
        if abs(ptt_s - delay_s) <= PTT_TOLERANCE_S:
            total_s += min(abs(ptt_s - later_s), MAX_JITTER_S)
            later_s = ptt_s
        else:
            total_s += MAX_JITTER_S
    return total_s / COMPARED_PULSES


@inner
def _time_s(queue: State, index: int) -> float:
    return float(queue.peaks[index & QUEUE_MASK].time_s)
