"""Gives the channels and sensors of a bed's devices names that differ, and identifies devices."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count

from eupnea.config.settings import DeviceSettings
from eupnea.signals import Channel

PLACE_KEYS = ("port", "address", "listen", "topic", "device")
"""The settings that say where a device is plugged in."""


def name_channels(
    devices: Sequence[tuple[str | None, Sequence[Channel]]],
) -> list[dict[str, Channel]]:
    """From each device's given name and channels, a table from its channel names to the bed's."""
    names: set[str] = set()
    sensors: set[str] = set()
    renamed = []
    for device_name, channels in devices:
        wanted = dict.fromkeys(device_name or channel.sensor for channel in channels)
        given = {sensor: _unused(sensor, sensors) for sensor in wanted}
        renamed.append(
            {
                c.name: replace(
                    c, name=_unused(c.name, names), sensor=given[device_name or c.sensor]
                )
                for c in channels
            }
        )
    return renamed


def identify_devices(devices: Sequence[DeviceSettings], daemon_address: str) -> list[str]:
    """Each device's driver and place, which no renaming changes. A player's place is its daemon."""
    found = []
    for device in devices:
        keys = device.model_extra or {}
        place = next((keys[key] for key in PLACE_KEYS if key in keys), daemon_address)
        found.append(f"{device.driver} at {place}")
    return sorted(found)


def _unused(wanted: str, taken: set[str]) -> str:
    candidates = (wanted if number == 1 else f"{wanted}-{number}" for number in count(1))
    name = next(name for name in candidates if name not in taken)
    taken.add(name)
    return name
