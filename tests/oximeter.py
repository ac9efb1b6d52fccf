"""Made-up SpO2, and what a monitor makes of it."""

import numpy as np

from eupnea.monitor import Monitor, Update

EVENT_S, DIP_DELAY_S = 25, 15


def dipping(seconds, onsets_s=(), depth=6.0, level=96.0):
    """SpO2 once a second, with a dip that trails the event at each onset."""
    spo2 = np.full(seconds, level)
    for onset_s in onsets_s:
        corners_s = onset_s + DIP_DELAY_S + np.array([0, EVENT_S, EVENT_S + 12])
        spo2 -= np.interp(np.arange(seconds), corners_s, [0, depth, 0])
    return spo2


def monitored(signals, cuts_s=(), **options):
    """All that a monitor gives. `signals` maps a kind to samples and their rate."""
    monitor = Monitor({kind: rate_hz for kind, (_, rate_hz) in signals.items()}, **options)
    pieces = {
        kind: np.split(samples, [int(cut_s * rate_hz) for cut_s in sorted(cuts_s)])
        for kind, (samples, rate_hz) in signals.items()
    }
    updates = [
        monitor.push({kind: parts[i] for kind, parts in pieces.items()})
        for i in range(len(cuts_s) + 1)
    ]
    return Update.joined([*updates, monitor.finish()])
