"""Compiles the DSP before the first real sample, so that nothing compiles during an alarm."""

from collections.abc import Iterable

import numpy as np

from eupnea.monitor import Monitor

SIGNAL_S = 40


def warm_up(monitors: Iterable[Monitor]) -> None:
    """Run a spare of each different monitor on breathing, beats and then silence."""
    different = {
        (frozenset(c.kind for c in m.channels), *map(id, m.models.values())): m for m in monitors
    }
    for monitor in different.values():
        spare = Monitor(monitor.channels, monitor.profile.name, model=[*monitor.models.values()])
        signals = {}
        for channel in spare.channels:
            time_s = np.arange(SIGNAL_S * channel.rate_hz) / channel.rate_hz
            wave = np.sin(2 * np.pi * time_s / 4) + np.sin(np.pi * time_s) ** 100
            signals[channel.name] = 90 + wave * (time_s < SIGNAL_S / 2)
        spare.push(signals)
        spare.finish()
