"""What the oximeter protocols share: their channels, their sentinels and their emulators' input."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from eupnea.devices.framing import Row
from eupnea.signals import Channel, Kind, Samples

UNITS = {Kind.PPG: "", Kind.SPO2: "%", Kind.PULSE: "bpm"}
NO_READING: Row = (math.nan,) * len(UNITS)
SIMULATED_PPG_RANGE = (-0.7, 1.9)


def oximeter_channels(rate_hz: float) -> list[Channel]:
    return [Channel(kind, rate_hz, sensor="oximeter", unit=unit) for kind, unit in UNITS.items()]


def spo2_or_nan(spo2: int) -> float:
    """Every protocol here says "no reading" with 0, or with a number that is no percentage."""
    return spo2 if 0 < spo2 <= 100 else math.nan


def pulse_or_nan(pulse: int, sentinel: int = 255) -> float:
    return pulse if 0 < pulse < sentinel else math.nan


def whole(samples: Samples, largest: int) -> list[int]:
    """Whole numbers from 1 to `largest`, with 0 for NaN."""
    numbers: list[int] = np.nan_to_num(np.clip(np.round(samples), 1, largest)).astype(int).tolist()
    return numbers


def measurements(
    samples: Mapping[Kind, Samples], largest_pleth: int, largest_pulse: int = 254
) -> Iterator[tuple[int, int, int]]:
    """Pleth, SpO2 and pulse for each frame of an emulator. 0 is missing."""
    low, high = SIMULATED_PPG_RANGE
    return zip(
        whole((samples[Kind.PPG] - low) / (high - low) * largest_pleth, largest_pleth),
        whole(samples[Kind.SPO2], 100),
        whole(samples[Kind.PULSE], largest_pulse),
        strict=True,
    )
