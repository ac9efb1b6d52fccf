"""Takes the time that a bed spent on standby out of a scored night."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from eupnea.dsp.tables import field_names
from eupnea.monitor import Update
from eupnea.recordings.recording import Span


def standby_seconds(standby: Sequence[Span], duration_s: int) -> NDArray[np.bool_]:
    """For each second of a recording, whether it is one of standby."""
    seconds = np.zeros(duration_s, bool)
    for start_s, end_s in standby:
        seconds[int(start_s) : int(end_s)] = True
    return seconds


def without_standby(night: Update, standby: Sequence[Span]) -> Update:
    """`night` without what was measured on standby. Its frames and minutes are changed in place.

    A sensor that is being handled, or lies on the table, still gives numbers.
    """
    if not standby:
        return night
    seconds = standby_seconds(standby, len(night.frames))
    for name in {*field_names(night.frames.dtype)} - {"time_s", "monitored", "standby"}:
        night.frames[name][seconds] = np.nan
    beats_s = np.fmin(night.beats["r_s"], night.beats["pulse_s"])
    minutes_s, kept_beats = night.minutes["onset_s"], np.ones(len(beats_s), bool)
    for start_s, end_s in standby:
        night.minutes["probability"][(minutes_s < end_s) & (minutes_s + 60 > start_s)] = np.nan
        kept_beats &= ~((start_s <= beats_s) & (beats_s < end_s))
    events = [e for e in night.events if not any(a <= e.onset_s < b for a, b in standby)]
    return Update(night.frames, night.beats[kept_beats], events, night.alerts, night.minutes)
