"""Finds a driver by its name in the settings."""

from importlib import import_module
from typing import Any

from eupnea.config.settings import BedSettings
from eupnea.config.validation import nearest
from eupnea.devices.device import Device, Driver
from eupnea.errors import ConfigError

BUILT_IN = {"lines": "lines", "replay": "replay", "simulator": "simulated"}
"""The module here that holds each `DRIVER`. It is imported only when it is used."""


def find_driver(name: str) -> Driver[Any]:
    if name not in BUILT_IN:
        raise ConfigError(f"unknown driver {name!r}: {nearest(name, list(BUILT_IN))}")
    driver: Driver[Any] = import_module(f"eupnea.devices.{BUILT_IN[name]}").DRIVER
    return driver


def make_devices(bed: BedSettings) -> list[Device]:
    """A bed's devices, with their settings checked."""
    devices = []
    for number, settings in enumerate(bed.devices, 1):
        driver = find_driver(settings.driver)
        where = f"bed {bed.name!r}, device {number} ({settings.driver})"
        devices.append(
            driver.make(settings.for_driver(driver.settings, where, profile=bed.profile))
        )
    return devices
