"""A night as a cheaper oximeter would have reported it."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from eupnea.signals import Channel, Kind
from eupnea.training.data.cases import Case

PULSE_AVERAGE_S = 5


def as_coarse_oximeter(case: Case, every_s: int = 4) -> Case:
    """SpO2 alone, in whole points, once in `every_s`."""
    spo2 = np.round(case.frames()["spo2"][::every_s])
    return replace(case, signals={Channel(Kind.SPO2, 1 / every_s): spo2})


def as_pulse_rate(case: Case) -> Case | None:
    """The heart alone, as an averaged rate in whole beats a minute; None if it is one already."""
    if all(channel.kind in (Kind.PULSE, Kind.SPO2) for channel in case.signals):
        return None
    rate_bpm = case.frames()["pulse_bpm"]
    valid = ~np.isnan(rate_bpm)
    total, count = (
        uniform_filter1d(x, PULSE_AVERAGE_S, origin=PULSE_AVERAGE_S // 2)  # of the past alone
        for x in (np.nan_to_num(rate_bpm), valid * 1.0)
    )
    pulse_bpm = np.round(total / np.where(valid, count, np.nan))
    return replace(case, signals={Channel(Kind.PULSE, 1.0): pulse_bpm})
