"""Takes an oximeter's glitches out of a recorded night.

The live monitor must believe a low reading unless it sees breaths, since an alarm cannot wait.
A recording also shows what came next, and how this oximeter behaves in this patient.
"""

import math
from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from eupnea.dsp.oximetry.readings import (
    BACK_WITHIN_POINTS,
    FALL_POINTS_PER_S,
    JUMP_POINTS,
    LEAST_FIRST_READING,
)
from eupnea.monitor import Event, EventType, Update
from eupnea.monitor.events.desaturation import DesaturationFinder
from eupnea.signals import Channel, Kind, Samples

LONGEST_SPIKE_S, SPIKE_POINTS = 3, 6.5
"""Blood cannot leave a level by so much and be back so soon."""

STEP_POINTS, LARGEST_STEP_POINTS = 16.5, 40.0
"""Some oximeters hold each reading for many seconds, so a true fall comes as one step."""

LEAST_FALLS = 100
LEVEL_READINGS = 7
DIP_TRAILS_S = 60
LONGEST_GLITCH_S = 120


def drop_glitches(night: Update, channels: Iterable[Channel]) -> list[Event]:
    """Leave only credible SpO2 in the frames of `night`, and give the desaturations of that.

    The night's events stay those of the live monitor.
    """
    oximeters = [channel for channel in channels if channel.kind is Kind.SPO2]
    rate_hz = min((float(channel.refresh_hz) for channel in oximeters), default=1.0)
    frames = night.frames
    live = frames["spo2"].astype(np.float64)
    # The monitor withholds any step while breaths go on, but a true dip trails its event.
    trailing = np.zeros(len(live), bool)
    for event in night.events:
        if event.type.counts_in_index or event.type is EventType.FLOW_REDUCTION:
            end_s = int(event.onset_s + event.duration_s)
            trailing[int(event.onset_s) : end_s + DIP_TRAILS_S] = True
    spo2 = np.where(trailing & np.isnan(live), frames["raw_spo2"], live)
    spo2[find_glitches(spo2, rate_hz)] = np.nan
    if np.array_equal(spo2, live, equal_nan=True):
        return [event for event in night.events if event.type is EventType.DESATURATION]
    frames["spo2"] = spo2
    if any(channel.is_stale for channel in oximeters):
        spo2 = np.where(np.isnan(spo2), np.nan, frames["live_spo2"])
    return _desaturations(spo2)


def find_glitches(spo2: Samples, rate_hz: float = 1.0) -> NDArray[np.bool_]:
    """Which seconds hold a reading that blood cannot have given. `rate_hz` is the oximeter's."""
    glitches = np.zeros(len(spo2), bool)
    seconds = np.flatnonzero(~np.isnan(spo2))
    if len(seconds) <= LEVEL_READINGS:
        return glitches
    readings = spo2[seconds]
    usual, lowest_usual = np.percentile(readings, (50, 1))
    held_points = FALL_POINTS_PER_S * max(1 / rate_hz - 1, 0)
    step_points = _largest_step(readings) + held_points
    before = np.r_[usual, usual, readings]
    sudden = np.maximum(before[:-2], before[1:-1]) - readings > SPIKE_POINTS + held_points
    troubled_until_s = 0
    for index in np.flatnonzero(sudden):
        second, value = seconds[index], readings[index]
        if glitches[second]:
            continue
        earlier = seconds[max(index - LONGEST_GLITCH_S, 0) : index]
        earlier = earlier[~glitches[earlier]][-LEVEL_READINGS:]
        if len(earlier):
            level = min(np.median(spo2[earlier]), spo2[earlier[-2:]].max())
            gap_s = second - earlier[-1] - 1
        else:
            level, gap_s = usual, math.inf
        if level - value <= SPIKE_POINTS + held_points:
            continue
        if level - value <= JUMP_POINTS + held_points:
            credible = True
        elif gap_s > LONGEST_SPIKE_S:
            # The fall was not seen. A probe that is put back reads low at first.
            unheard_of = level > usual - BACK_WITHIN_POINTS and value < lowest_usual - SPIKE_POINTS
            too_far = level - value > JUMP_POINTS + FALL_POINTS_PER_S * gap_s
            credible = not (unheard_of or too_far or value < min(LEAST_FIRST_READING, lowest_usual))
        else:
            # A step that is over at once is left to `_spikes`.
            drops_out = np.isnan(spo2[second : second + LONGEST_SPIKE_S + 1]).any()
            credible = level - value <= step_points and not drops_out
        if not credible:
            troubled_until_s = second + LONGEST_GLITCH_S
        # An oximeter that has just jumped gets no benefit of the doubt for its steps.
        is_step = before[index + 1] - value > SPIKE_POINTS + held_points
        if not credible or (is_step and second < troubled_until_s):
            glitches[second : _return_s(spo2, second, level)] = True
    return (glitches | _spikes(np.where(glitches, np.nan, spo2))) & ~np.isnan(spo2)


def _largest_step(readings: Samples) -> float:
    """The largest sudden fall to believe: more in a night whose falls commonly come as steps."""
    falls = -np.diff(readings)
    falls = falls[falls > 0.5]
    common = np.percentile(falls, 90) if len(falls) >= LEAST_FALLS else 0
    return float(np.clip(5 * common, STEP_POINTS, LARGEST_STEP_POINTS))


def _return_s(spo2: Samples, from_s: int, level: float) -> int:
    """When readings that jumped down from `level` are back: at it, or at a level that lasts."""
    ahead = spo2[from_s : from_s + 2 * LONGEST_GLITCH_S]
    ahead = np.pad(ahead, (0, 2 * LONGEST_GLITCH_S - len(ahead)), constant_values=np.nan)
    lasting = np.median(np.nan_to_num(ahead, nan=level))
    back = spo2[from_s:] >= max(min(level, lasting) - BACK_WITHIN_POINTS, LEAST_FIRST_READING)
    return from_s + int(back.argmax()) if back.any() else len(spo2)


def _spikes(spo2: Samples) -> NDArray[np.bool_]:
    """The readings that stand out from those on both sides, for only a few seconds."""
    spikes = np.zeros(len(spo2), bool)
    for readings in spo2, -spo2:
        padded = np.pad(readings, LONGEST_SPIKE_S, constant_values=np.nan)
        highest = sliding_window_view(padded, LONGEST_SPIKE_S + 1).max(axis=1)
        filled = sliding_window_view(highest, LONGEST_SPIKE_S + 1).min(axis=1)
        spikes |= filled - readings > SPIKE_POINTS
    return spikes


def _desaturations(spo2: Samples) -> list[Event]:
    finder = DesaturationFinder()
    found = (finder.update(now_s, round(float(value), 1)) for now_s, value in enumerate(spo2, 1))
    return [*filter(None, found), *filter(None, [finder.close(len(spo2))])]
