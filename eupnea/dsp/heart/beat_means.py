"""The thesis's features: means over the last 15 heartbeats (Barbosa 2009, section 3.3).

As there, a beat that lacks its R peak or its pulse is skipped. The thesis cuts a night into
windows and scales by the night's range; here the window slides, and the scales are running ones.
"""

import math

import numpy as np

from eupnea.dsp.jit import State, inner

WINDOW_BEATS = 15
LONGEST_WINDOW_S = 30.0  # 15 beats at 30 a minute; any longer and they span a gap
FULL_ENERGY = 1.0  # a usual breath's; one sigh would otherwise outweigh a whole window

BEAT_MEAN_FIELDS = ("dptt_15_ms", "damp_15", "energy_15", "ratio_15")

BEAT_WINDOW = np.dtype(
    [("count", "i8")]
    + [(name, "f8", WINDOW_BEATS) for name in ("time_s", "dptt_ms", "damp", "energy", "ratio")]
)


@inner
def add_to_window(window: State, beat: State) -> None:
    """Note a `BEAT`, if it has a transit time and so has the one before it."""
    if not math.isnan(beat.dptt_ms):
        slot = window.count % WINDOW_BEATS
        window.count += 1
        window.time_s[slot] = beat.pulse_s
        window.dptt_ms[slot] = beat.dptt_ms
        window.damp[slot] = beat.damp
        window.energy[slot] = FULL_ENERGY if beat.energy > FULL_ENERGY else beat.energy
        window.ratio[slot] = beat.ratio


@inner
def describe_window(window: State, usual_damp: float, expired_s: float, frame: State) -> None:
    """Fill in the `BEAT_MEAN_FIELDS`. They are unknown if the last beat is before `expired_s`."""
    last_s = window.time_s[(window.count - 1) % WINDOW_BEATS]
    first_s = window.time_s[window.count % WINDOW_BEATS]
    whole = window.count >= WINDOW_BEATS and last_s - first_s <= LONGEST_WINDOW_S
    dptt_ms = damp = energy = ratio = 0.0 if whole and last_s >= expired_s else math.nan
    for slot in range(WINDOW_BEATS):
        dptt_ms += window.dptt_ms[slot]
        damp += window.damp[slot]
        energy += window.energy[slot]
        ratio += window.ratio[slot]
    frame.dptt_15_ms = dptt_ms / WINDOW_BEATS
    frame.damp_15 = damp / WINDOW_BEATS / usual_damp
    frame.energy_15 = energy / WINDOW_BEATS
    frame.ratio_15 = ratio / WINDOW_BEATS
