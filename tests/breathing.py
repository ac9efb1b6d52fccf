"""Plain test signals of airflow, and a monitor to run them through."""

import numpy as np

from eupnea.monitor import Monitor, Update


def breathing(duration_s=150, rate_hz=25, per_minute=15, pauses=(), noise=0.0, seed=0):
    """A sine of flow. Each pause is (onset_s, duration_s, the share of breathing left in it)."""
    time_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    flow = np.sin(2 * np.pi * per_minute / 60 * time_s)
    for onset_s, pause_s, left in pauses:
        flow[(time_s >= onset_s) & (time_s < onset_s + pause_s)] *= left
    return flow + noise * np.random.default_rng(seed).standard_normal(len(flow))


def watch(flow, rate_hz=25, kind="flow", cuts=(), **options):
    """All that a monitor makes of `flow`, pushed in pieces that end at `cuts`."""
    monitor = Monitor({kind: rate_hz}, **options)
    updates = [monitor.push({kind: piece}) for piece in np.split(flow, sorted(cuts))]
    return Update.joined([*updates, monitor.finish()])


def raised(update, kind="apnea"):
    return [alert for alert in update.alerts if alert.kind == kind and alert.state == "raised"]
