"""A configured flow sensor, and the keys that calibrate it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from eupnea.config import Settings
from eupnea.daemon.acquisition.drift import LARGEST_DRIFT
from eupnea.devices import Device, make_devices
from eupnea.devices.calibration import AirflowSettings, Calibration
from eupnea.devices.capture import Capture, capture
from eupnea.devices.drivers import find_driver
from eupnea.errors import ConfigError, DeviceError, SignalError
from eupnea.setup.syringe import SyringeFit, find_strokes, fit_syringe
from eupnea.signals import AIRFLOW_KINDS, Kind, Samples

UNCALIBRATED = AirflowSettings(port="", zero=None, gain=None)
KEEP_STILL_S = 3.0
STROKE_OVER_S = 0.7
GIVE_UP_S = 20.0
LONGEST_S = 300.0


@dataclass(frozen=True)
class FlowSensor:
    """A flow sensor in the settings, and where its table is."""

    bed: int
    device: int
    """The bed's and the device's places in the settings, from 0."""
    title: str
    driver: str
    settings: AirflowSettings

    def raw_device(self) -> Device:
        """Make the device without the zero, gain and square root that it has now."""
        plain = {"zero": None, "gain": None, "linearise": False}
        reset = {key: value for key, value in plain.items() if hasattr(self.settings, key)}
        return find_driver(self.driver).make(self.settings.model_copy(update=reset))


@dataclass(frozen=True)
class CalibrationResult:
    """A syringe fit, and the keys to write for it."""

    fit: SyringeFit
    """The fit to the signal as the present gain reads it."""
    keys: dict[str, float]
    """Empty if the fit is refused."""


def find_flow_sensor(settings: Settings, wanted: str | None = None) -> FlowSensor:
    """Find the one flow sensor to calibrate. `wanted` is its name, port, driver or bed."""
    sensors, choices, pressures = [], [], False
    for at, bed in enumerate(settings.beds):
        devices = make_devices(bed, settings.mqtt)
        for place, (table, device) in enumerate(zip(bed.devices, devices, strict=True)):
            section = find_driver(table.driver).settings
            keys = table.for_driver(section, "", daemon_broker=settings.mqtt)
            if not isinstance(keys, AirflowSettings):
                continue
            kinds = {channel.kind for channel in device.channels}
            pressures |= Kind.CANNULA in kinds
            if Kind.FLOW in kinds:
                port = getattr(keys, "place", keys.port)
                title = f"{bed.name}, {table.name or table.driver} on {port}"
                choices.append(title)
                if wanted in (None, table.name, port, table.driver, bed.name):
                    sensors.append(FlowSensor(at, place, title, table.driver, keys))
    if len(sensors) == 1:
        return sensors[0]
    if choices:
        raise ConfigError(f"give --device the name or port of one of these: {'; '.join(choices)}")
    hint = " A cannula's pressure is not flow, unless it has linearise = true." * pressures
    raise ConfigError(f"these settings have no flow sensor with a zero and a gain.{hint}")


def record_strokes(
    sensor: FlowSensor, count: int, say: Callable[[str], None]
) -> tuple[Samples, float]:
    """Talk the user through a rest and `count` strokes. Gives the raw signal and its true rate."""
    device = sensor.raw_device()
    airflow = next(c for kind in AIRFLOW_KINDS for c in device.channels if c.kind is kind)
    look_at_s, stroke_at_s, done = KEEP_STILL_S, KEEP_STILL_S, 0

    def enough(taken: Capture) -> bool:
        nonlocal look_at_s, stroke_at_s, done
        if taken.signal_s < look_at_s:
            return False
        if look_at_s == KEEP_STILL_S:
            say(f"Now make {count} full strokes, out and in by turns, each of 1 to 4 s.")
        look_at_s = taken.signal_s + 0.25
        try:
            _, strokes = find_strokes(taken.samples(airflow), airflow.rate_hz)
        except SignalError:
            strokes = []
        over = sum(s.onset_s + s.duration_s + STROKE_OVER_S < taken.signal_s for s in strokes)
        if over > done:
            done, stroke_at_s = over, taken.signal_s
            say(f"  {done} of {count}")
        return done >= count or taken.signal_s - stroke_at_s > GIVE_UP_S

    say("Keep the syringe still.")
    taken = capture(device, enough, LONGEST_S)
    if taken.trouble:
        raise DeviceError(taken.trouble)
    # The daemon puts a device on the host's clock, so volumes follow the true rate.
    rate_hz = taken.rate_hz or 0.0
    if abs(rate_hz / airflow.rate_hz - 1) > LARGEST_DRIFT:
        raise DeviceError(
            f"it sends {rate_hz:.0f} samples a second, not {airflow.rate_hz:g}: "
            "run `eupnea doctor`, and correct that first"
        )
    return taken.samples(airflow), rate_hz


def raw_of(flow: Samples, settings: AirflowSettings) -> Samples:
    """What the sensor read, where `flow` was recorded with these settings."""
    return Calibration(settings, 1).to_raw(flow * np.abs(flow) if settings.takes_root else flow)


def calibrate(
    raw: Samples, rate_hz: float, settings: AirflowSettings, syringe_l: float
) -> CalibrationResult:
    """Work out `zero` and `gain` from the raw signal of a rest and syringe strokes.

    The gain keeps its sign: a syringe cannot tell which way is a breath in.
    """
    zero, _ = find_strokes(raw, rate_hz)
    present = Calibration(settings.model_copy(update={"zero": zero}), rate_hz)
    fit = fit_syringe(present.apply(raw), rate_hz, syringe_l)
    if fit.scale is None:
        return CalibrationResult(fit, {})
    keys = {"zero": float(f"{zero:.7g}"), "gain": float(f"{(settings.gain or 1) * fit.scale:.5g}")}
    if settings.takes_root and settings.zero is None:
        del keys["zero"]  # the driver follows it all night, which is better than fixing it
    return CalibrationResult(fit, keys)
