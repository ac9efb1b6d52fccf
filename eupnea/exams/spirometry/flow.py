"""From a sensor's readings to litres a second, and to body conditions."""

import math
from dataclasses import dataclass

import numpy as np

from eupnea.errors import EupneaError, SignalError
from eupnea.exams.sources import Signal
from eupnea.exams.waveforms import bridge_gaps, is_constant
from eupnea.recordings.units import lps_per_unit
from eupnea.signals import Samples

SLOWEST_HZ = 20.0
SHORTEST_S = 1.5
BRIDGED_S = 0.03
BODY_C = 37.0
LEAST_SMOOTHNESS = 0.5
"""The correlation of each sample with the next. Noise has none, and a blow has nearly 1."""


@dataclass(frozen=True)
class Air:
    """The room's conditions, for correcting volumes to those of the body (BTPS).

    Args:
        temperature_c: The room's temperature.
        pressure_hpa: The barometric pressure.
        humidity_percent: The room's relative humidity.
        sensor_c: The temperature at which expired gas, taken as saturated, passes the sensor; by
            default the room's.
    """

    temperature_c: float
    pressure_hpa: float = 1013.25
    humidity_percent: float = 50.0
    sensor_c: float | None = None

    def __post_init__(self) -> None:
        for name, value, low, high, unit in (
            ("temperature", self.temperature_c, 0, 45, "°C"),
            ("pressure", self.pressure_hpa, 500, 1100, "hPa"),
            ("humidity", self.humidity_percent, 0, 100, "%"),
            ("sensor's temperature", self.sensor_c or 0, 0, 45, "°C"),
        ):
            if not low <= value <= high:
                raise EupneaError(f"the {name} must be {low} to {high} {unit}, not {value:g}")

    @property
    def expiratory_factor(self) -> float:
        """What expired flow is multiplied by to give BTPS."""
        return self._to_btps(self.temperature_c if self.sensor_c is None else self.sensor_c, 1.0)

    @property
    def inspiratory_factor(self) -> float:
        """What inspired flow is multiplied by to give BTPS."""
        return self._to_btps(self.temperature_c, self.humidity_percent / 100)

    def _to_btps(self, celsius: float, saturation: float) -> float:
        dry_hpa = self.pressure_hpa - saturation * _vapour_hpa(celsius)
        warming = (273.15 + BODY_C) / (273.15 + celsius)
        return warming * dry_hpa / (self.pressure_hpa - _vapour_hpa(BODY_C))


@dataclass(frozen=True)
class Sensor:
    """What the user says of the flow sensor.

    Args:
        unit: `L/s`, `L/min` or `mL/s`. None takes the recording's own.
        expiration: Its sign, `positive` or `negative`. None tells it from the shape of the blows.
        air: The room's conditions. None leaves volumes uncorrected.
    """

    unit: str | None = None
    expiration: str | None = None
    air: Air | None = None

    def __post_init__(self) -> None:
        if self.expiration not in (None, "positive", "negative"):
            raise EupneaError(f"--expiration is positive or negative, not {self.expiration!r}")
        if self.unit is not None and lps_per_unit(self.unit) is None:
            raise EupneaError(f"--unit is L/s, L/min or mL/s, not {self.unit!r}")


def calibrated_scale(unit: str) -> float:
    """The litres a second in one `unit`. Raises if it is no unit of flow."""
    if scale := lps_per_unit(unit):
        return scale
    raise SignalError(
        f"the flow {f'is in {unit!r}' if unit else 'names no unit'}, and spirometry needs a "
        "calibrated sensor. Calibrate it with `eupnea calibrate` or, if it is calibrated already, "
        "give --unit L/s, L/min or mL/s"
    )


def flow_lps(signal: Signal, sensor: Sensor) -> Samples:
    """The flow with its briefest gaps bridged. Longer ones stay NaN."""
    flow = signal.samples * calibrated_scale(sensor.unit or signal.unit)
    known = np.isfinite(flow)
    if signal.rate_hz < SLOWEST_HZ:
        raise SignalError(
            f"the flow has {signal.rate_hz:g} samples a second: spirometry needs at least "
            f"{SLOWEST_HZ:g}, and 100 to meet the standard"
        )
    if known.sum() < SHORTEST_S * signal.rate_hz:
        raise SignalError(
            f"{known.sum() / signal.rate_hz:.1f} s of flow is too short: spirometry needs a whole "
            "forced expiration, which takes about 6 s"
        )
    flow, missing = bridge_gaps(flow, BRIDGED_S * signal.rate_hz)
    centred = flow - flow.mean()
    if is_constant(flow) or centred[1:] @ centred[:-1] < LEAST_SMOOTHNESS * (centred @ centred):
        raise SignalError(
            "the flow is flat or only noise: spirometry needs a forced expiration through a "
            "connected sensor"
        )
    return np.where(missing, np.nan, flow)


def _vapour_hpa(celsius: float) -> float:
    """Buck's formula for the pressure of saturated water vapour."""
    return 6.1121 * math.exp((18.678 - celsius / 234.5) * celsius / (257.14 + celsius))
