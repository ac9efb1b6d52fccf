"""Gives the channels and sensors of a bed's devices names that differ."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count

from eupnea.signals import Channel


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


def _unused(wanted: str, taken: set[str]) -> str:
    candidates = (wanted if number == 1 else f"{wanted}-{number}" for number in count(1))
    name = next(name for name in candidates if name not in taken)
    taken.add(name)
    return name
