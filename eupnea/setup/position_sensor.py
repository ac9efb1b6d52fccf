"""Shows a configured accelerometer what supine and the left side are."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from eupnea.config import Settings
from eupnea.daemon.acquisition.naming import PLACE_KEYS
from eupnea.devices import make_devices
from eupnea.devices.capture import capture
from eupnea.devices.drivers import find_driver
from eupnea.devices.position import LEAST_TURN_DEGREES, PositionSettings, degrees_between
from eupnea.errors import ConfigError, DeviceError, SignalError
from eupnea.signals import Kind, Samples

STILL_S = 5
STILL_DEGREES = 8.0
"""Breathing tilts a sensor by less than this."""
LONGEST_S = 120.0


@dataclass(frozen=True)
class PositionSensor:
    """An accelerometer in the settings, with its bed's and its own place there, from 0."""

    bed: int
    device: int
    title: str
    driver: str
    settings: PositionSettings


def find_position_sensor(settings: Settings, wanted: str | None = None) -> PositionSensor:
    """Find the one accelerometer to calibrate. `wanted` is its name, place, driver or bed."""
    sensors, choices = [], []
    for at, bed in enumerate(settings.beds):
        for place, (table, device) in enumerate(zip(bed.devices, make_devices(bed), strict=True)):
            keys = table.for_driver(find_driver(table.driver).settings, "")
            kinds = {channel.kind for channel in device.channels}
            if isinstance(keys, PositionSettings) and Kind.POSITION in kinds:
                choices.append(title := f"{bed.name}, {table.name or table.driver}")
                places = [getattr(keys, key, None) for key in PLACE_KEYS]
                if wanted in (None, table.name, table.driver, bed.name, *places):
                    sensors.append(PositionSensor(at, place, title, table.driver, keys))
    if len(sensors) == 1:
        return sensors[0]
    if choices:
        raise ConfigError(f"give --device the name or port of one of these: {'; '.join(choices)}")
    raise ConfigError(
        "these settings have no accelerometer: add a polar_h10, or 'x', 'y' and 'z' to the "
        "channels of a lines board"
    )


def show_positions(sensor: PositionSensor, say: Callable[[str], None]) -> dict[str, list[float]]:
    """Talk the wearer through lying supine and then on the left. Gives the keys to write.

    The turn is noticed by itself, since someone who lies in bed cannot reach a keyboard.
    """
    seconds: list[Samples] = []
    shown: list[Samples] = []

    def take(gravity: Samples) -> None:
        seconds.append(gravity)
        if len(shown) == 2 or (still := _still(seconds[-STILL_S:])) is None:
            return
        if not shown:
            shown.append(still)
            say("Now turn onto your left side, and keep still.")
        elif LEAST_TURN_DEGREES + 1 < degrees_between(shown[0], still) < 179 - LEAST_TURN_DEGREES:
            shown.append(still)

    sensor.settings.listen_to_gravity(take)
    say("Keep still on your back.")
    device = find_driver(sensor.driver).make(sensor.settings)
    if trouble := capture(device, lambda _: len(shown) == 2, LONGEST_S).trouble:
        raise DeviceError(trouble)
    if not seconds:
        raise DeviceError("the accelerometer gave no valid x, y and z: run `eupnea doctor`")
    if not shown:
        raise SignalError(f"not calibrated: the sensor never lay still for {STILL_S} s")
    if len(shown) < 2:
        raise SignalError(
            "not calibrated: no turn onto the side was seen. If there was one, check that the "
            "sensor is on the chest, and that each axis reads 0 when it is level"
        )
    supine, left = (np.round(each / np.linalg.norm(each), 3).tolist() for each in shown)
    return {"supine": supine, "left": left}


def _still(seconds: list[Samples]) -> Samples | None:
    """The direction of gravity, if it stood for long enough."""
    middle: Samples = np.median(seconds, axis=0)
    if len(seconds) < STILL_S or not middle.any():
        return None
    return middle if all(degrees_between(middle, s) < STILL_DEGREES for s in seconds) else None
