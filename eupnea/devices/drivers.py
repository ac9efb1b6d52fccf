"""Finds a driver by its name in the settings: ours, or one that another package adds."""

from contextlib import suppress
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any

from eupnea.config.network import MqttSettings
from eupnea.config.settings import BedSettings, DeviceSettings
from eupnea.config.validation import nearest
from eupnea.devices.device import Device, Driver
from eupnea.errors import ConfigError

ENTRY_POINT_GROUP = "eupnea.drivers"

BUILT_IN = {
    "berrymed": "oximeters.berrymed",
    "bitalino": "boards.bitalino",
    "cms50": "oximeters.cms50",
    "healthypi": "boards.healthypi",
    "heart_rate": "straps.heart_rate",
    "lines": "lines.driver",
    "nonin": "oximeters.nonin",
    "pc60fw": "oximeters.pc60fw",
    "plx": "oximeters.plx",
    "polar_h10": "straps.polar_h10",
    "replay": "replay",
    "sdp8xx": "sensirion.sdp8xx",
    "sfm3x00": "sensirion.sfm3x00",
    "simulator": "simulator.driver",
    "stethoscope": "audio.stethoscope",
    "viatom": "oximeters.viatom",
}
"""The module here that holds each `DRIVER`. It is imported only when it is used."""


def driver_names() -> list[str]:
    """The sorted names of the built-in drivers and of those that installed packages add."""
    return sorted({*BUILT_IN, *entry_points(group=ENTRY_POINT_GROUP).names})


def find_driver(name: str) -> Driver[Any]:
    """Import the driver called `name`. Raises `ConfigError` if it is unknown or broken."""
    if name in BUILT_IN:
        driver = import_module(f"eupnea.devices.{BUILT_IN[name]}").DRIVER
    elif added := entry_points(group=ENTRY_POINT_GROUP, name=name):
        try:
            driver = added[name].load()
        except Exception as error:  # another package's code can fail in any way
            raise ConfigError(f"the driver {name!r} cannot be loaded: {error!r}") from error
    else:
        raise ConfigError(f"unknown driver {name!r}: {nearest(name, driver_names())}")
    if not isinstance(driver, Driver):
        raise ConfigError(f"the entry point {name!r} must name a eupnea.devices.Driver")
    return driver


def make_devices(bed: BedSettings, mqtt: MqttSettings | None = None) -> list[Device]:
    """Make a bed's devices, without touching hardware. Bad keys raise `ConfigError`.

    Args:
        bed: The settings of one bed, from `Settings.beds`.
        mqtt: The broker of devices that have a `topic`, from `Settings.mqtt`.
    """
    devices = []
    for number, table in enumerate(bed.devices, 1):
        driver = find_driver(table.driver)
        where = f"bed {bed.name!r}, device {number} ({table.driver})"
        keys = table.for_driver(driver.settings, where, profile=bed.profile, daemon_broker=mqtt)
        device = driver.make(keys)
        if table.latency_s is not None and hasattr(device, "latency_s"):
            with suppress(AttributeError):  # it is read-only, and the time line still allows for it
                device.latency_s = table.latency_s
        devices.append(device)
    return devices


def latency_of(device: Device, table: DeviceSettings) -> float:
    """How late a device's samples may be: what its settings say, or else what it states."""
    return getattr(device, "latency_s", 0.0) if table.latency_s is None else table.latency_s
