"""Pulse oximeters, and what their protocols share: channels, codes for "no reading", emulation."""

import math
from abc import abstractmethod
from collections.abc import Mapping

import numpy as np

from eupnea.devices import Emulator
from eupnea.devices.framing import Row
from eupnea.signals import KINDS, Channel, Kind, Samples

MEASURED = (Kind.PPG, Kind.SPO2, Kind.PULSE)
NO_READING: Row = (math.nan,) * len(MEASURED)
SIMULATED_PPG_RANGE = (-0.7, 1.9)


def oximeter_channels(rate_hz: float) -> list[Channel]:
    """The PPG, SpO2 and pulse channels of an oximeter that sends `rate_hz` frames a second."""
    return [Channel(kind, rate_hz, sensor="oximeter", unit=KINDS[kind].unit) for kind in MEASURED]


NUMBER_CHANNELS = oximeter_channels(1.0)[1:]
"""The SpO2 and pulse of an oximeter that gives them apart from any pulse wave."""


def spo2_or_nan(spo2: float) -> float:
    """The SpO2, or NaN for 0 and numbers over 100, which mean "no reading" in every protocol."""
    return spo2 if 0 < spo2 <= 100 else math.nan


def pulse_or_nan(pulse: float, sentinel: int = 255) -> float:
    """The pulse, or NaN for 0 and from `sentinel` up, which mean "no reading"."""
    return pulse if 0 < pulse < sentinel else math.nan


def oximeter_row(pleth: int, spo2: int, pulse: int) -> Row:
    """One sample of each channel, with NaN for the codes that mean "no reading"."""
    return pleth, spo2_or_nan(spo2), pulse_or_nan(pulse)


def whole_numbers(samples: Samples, largest: int) -> list[int]:
    """Round samples to whole numbers from 1 to `largest`, with 0 for NaN."""
    numbers: list[int] = np.nan_to_num(np.clip(np.round(samples), 1, largest)).astype(int).tolist()
    return numbers


def whole_pleth(ppg: Samples, largest: int) -> list[int]:
    """Scale the simulator's PPG to whole numbers from 1 to `largest`, with 0 for NaN."""
    low, high = SIMULATED_PPG_RANGE
    return whole_numbers((ppg - low) / (high - low) * largest, largest)


def whole_readings(samples: Mapping[Kind, Samples]) -> list[tuple[int, int]]:
    """Each SpO2 with its pulse, as whole numbers, with 0 for NaN."""
    spo2, pulse = whole_numbers(samples[Kind.SPO2], 100), whole_numbers(samples[Kind.PULSE], 254)
    return list(zip(spo2, pulse, strict=True))


class OximeterEmulator(Emulator):
    """Sends one frame for each sample of pleth, SpO2 and pulse, in the protocol's whole numbers."""

    def __init__(self, rate_hz: float, largest_pleth: int, largest_pulse: int = 254) -> None:
        self.rates_hz = dict.fromkeys(MEASURED, rate_hz)
        self._largest_pleth, self._largest_pulse = largest_pleth, largest_pulse

    @abstractmethod
    def frame(self, pleth: int, spo2: int, pulse: int) -> bytes:
        """The bytes for one sample, in which 0 is a missing value."""

    def encode(self, samples: Mapping[Kind, Samples]) -> bytes:
        """Scale the samples to the protocol's ranges, and join their frames."""
        pleth = whole_pleth(samples[Kind.PPG], self._largest_pleth)
        spo2, pulse = (
            whole_numbers(samples[Kind.SPO2], 100),
            whole_numbers(samples[Kind.PULSE], self._largest_pulse),
        )
        return b"".join(map(self.frame, pleth, spo2, pulse))
