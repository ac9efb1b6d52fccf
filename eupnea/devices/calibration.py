"""Zero, gain and the cannula's square root, for the drivers that read airflow."""

from collections import deque

import numpy as np
from pydantic import Field, field_validator

from eupnea.devices.transports.serial_port import SerialSettings
from eupnea.signals import Samples

ZERO_WINDOW_S = 60
ZERO_POINTS_A_SECOND = 25


class AirflowSettings(SerialSettings):
    """The keys of a serial airflow sensor. Airflow is `(raw - zero) x gain`."""

    zero: float | None = Field(None, allow_inf_nan=False)
    gain: float | None = Field(None, allow_inf_nan=False)

    @field_validator("gain")
    @classmethod
    def _keeps_the_signal(cls, gain: float | None) -> float | None:
        if gain == 0:
            raise ValueError("a gain of 0 would erase the signal")
        return gain

    @property
    def takes_root(self) -> bool:
        """Whether the sensor gives a pressure, whose signed square root is taken as flow."""
        return getattr(self, "linearise", False)


class PressureSettings(AirflowSettings):
    """The keys of a sensor that may read a cannula's pressure.

    With `linearise`, the pressure becomes flow: the signed root of `raw - zero`, times `gain`.
    """

    linearise: bool = False


class Calibration:
    """Turns a sensor's raw values into airflow.

    A device keeps one for all its connections, so that a zero that was found is not lost.
    """

    def __init__(self, settings: AirflowSettings, rate_hz: float) -> None:
        self._zero = settings.zero or 0.0
        self._gain = settings.gain or 1.0
        self._root = settings.takes_root
        self._finder = ZeroFinder(rate_hz) if self._root and settings.zero is None else None

    def apply(self, raw: Samples) -> Samples:
        """Convert the next raw samples. With `linearise` and no `zero`, it also tracks the zero."""
        if not self._root:
            return raw if (self._zero, self._gain) == (0, 1) else (raw - self._zero) * self._gain
        pressure = raw - (self._finder.push(raw) if self._finder else self._zero)
        flow: Samples = np.sign(pressure) * np.sqrt(np.abs(pressure)) * self._gain
        return flow

    def to_raw(self, airflow: Samples) -> Samples:
        """Undo the zero and gain. With `linearise`, `airflow` must be the signed square of flow."""
        return airflow / (self._gain * abs(self._gain) if self._root else self._gain) + self._zero


class ZeroFinder:
    """Finds the pressure at rest, anew each second, from the last minute.

    Pressure goes with the square of flow, so it lingers at zero at each turn of the breath, even
    in someone who breathes out through the mouth.
    """

    def __init__(self, rate_hz: float) -> None:
        self._second = max(round(rate_hz), 1)
        self._stride = max(self._second // ZERO_POINTS_A_SECOND, 1)
        self._recent = deque[float](maxlen=ZERO_WINDOW_S * self._second // self._stride)
        self._count = 0
        self._zero = np.nan

    def push(self, raw: Samples) -> Samples:
        """Take the next raw samples, and return the zero that holds at each."""
        zeros = np.empty(len(raw))
        for i, value in enumerate(raw.tolist()):
            if value == value:  # not NaN
                if self._count % self._stride == 0:
                    self._recent.append(value)
                if self._count % self._second == 0:
                    self._zero = _densest(np.array(self._recent))
                self._count += 1
            zeros[i] = self._zero
        return zeros


def _densest(values: Samples) -> float:
    """The value around which `values` lie closest together: an estimate of their mode."""
    # The outer quarters are left out: a sensor that clips lingers there too.
    middle = np.sort(values)[len(values) // 4 : len(values) - len(values) // 4]
    width = len(middle) // 5
    start = int(np.argmin(middle[width:] - middle[: len(middle) - width]))
    return float(middle[start + width // 2])
