"""Decides which channels the monitor is shown late, so that it never has to wait for them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from eupnea.signals import KINDS, Channel, Kind, has_airflow

LATE_S = 1.0
"""A device or channel that is this far behind, beyond its latency, gets a gap."""

NOTICE_S = 0.2
"""The time to notice that a delayed device is overdue, before the monitor needs its samples."""

SLOW_HZ = 5.0
_TIMED_TOGETHER = {Kind.ECG, Kind.PPG}


def is_slow(channels: Sequence[Channel]) -> bool:
    """Whether a device gives only readings, and few of them."""
    return all(KINDS[c.kind].is_reading and c.rate_hz <= SLOW_HZ for c in channels)


def delay_for(latency_s: float, period_s: float) -> float:
    """The delay at which a device is overdue before the monitor needs its next sample."""
    return round(latency_s + LATE_S + NOTICE_S + max(period_s - 1, 0), 3)


def delay_channels(
    devices: Sequence[Mapping[str, Channel]], latencies_s: Sequence[float | None]
) -> list[dict[str, Channel]]:
    """Each device's channels, with their `delay_s`. A player's latency is None.

    The promptest source of airflow sets the pace, or without one the promptest device. Any other
    that is slow or has a latency is delayed.
    """
    groups = [list(device.values()) for device in devices]
    leaders = [i for i, group in enumerate(groups) if has_airflow(group)] or [*range(len(groups))]
    ranks = [(late_s or 0.0, is_slow(g)) for late_s, g in zip(latencies_s, groups, strict=True)]
    best = min(ranks[index] for index in leaders)
    delays_s: dict[Channel, float] = {}
    for index, (group, latency_s) in enumerate(zip(groups, latencies_s, strict=True)):
        delay_s, leads = 0.0, index in leaders and ranks[index] == best
        if latency_s is not None and not leads and (latency_s or is_slow(group)):
            delay_s = delay_for(latency_s, 1 / max(channel.rate_hz for channel in group))
        delays_s |= dict.fromkeys(group, delay_s)
    # PTT is the time from an ECG's beat to a PPG's pulse, so those of two devices stay in step.
    hearts = [channel for channel in delays_s if channel.kind in _TIMED_TOGETHER]
    has_pair = any({channel.kind for channel in group} >= _TIMED_TOGETHER for group in groups)
    if {channel.kind for channel in hearts} == _TIMED_TOGETHER and not has_pair:
        delays_s |= dict.fromkeys(hearts, max(delays_s[channel] for channel in hearts))
    return [
        {name: replace(channel, delay_s=delays_s[channel]) for name, channel in device.items()}
        for device in devices
    ]
