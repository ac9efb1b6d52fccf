"""A monitor on a clock that runs on through restarts, and a log of all that it said."""

import numpy as np

from eupnea.monitor import Alert, Event, Monitor, Status
from eupnea.signals import samples_before

SILENT, LOW, MEDIUM, HIGH = range(4)
LEVELS = {None: SILENT, "low": LOW, "medium": MEDIUM, "high": HIGH}


class Bed:
    """Plays `signals` to a monitor. `log` pairs each output with its second on this clock."""

    def __init__(self, channels, signals, profile="adult", limits=None):
        self._settings = channels, profile
        self._limits, self._signals = limits, signals
        self.now_s = self.started_s = self._restarts = 0
        self.log = []
        self.monitor = self._new_monitor()

    @property
    def alerts(self):
        return self._logged(Alert)

    @property
    def events(self):
        return self._logged(Event)

    @property
    def statuses(self):
        return self._logged(Status)

    def play(self, until_s, step_s=600):
        """Push the signals up to `until_s`, and take the status after each step."""
        while self.now_s < until_s:
            span_s = self.now_s, min(self.now_s + step_s, until_s)
            update = self.monitor.push({c.name: self._cut(c, span_s) for c in self._settings[0]})
            self.now_s = span_s[1]
            outputs = *update.alerts, *update.events, self.monitor.status()
            self.log += [(self.started_s + round(out.elapsed_s), out) for out in outputs]

    def acknowledge(self, alarm_id=None):
        self._log(self.monitor.acknowledge(alarm_id))

    def pause(self, duration_s=120):
        self.monitor.pause(duration_s)

    def standby(self, on=True):
        self._log(self.monitor.standby(on))

    def restart(self, down_s=0):
        """A new monitor takes over the alarms, `down_s` later."""
        earlier, status = self.monitor, self.monitor.status()
        self.now_s = self.started_s = self.now_s + down_s
        self._restarts += 1
        self.monitor = self._new_monitor()
        unsettled, now_s = status.alarms + status.latched, status.elapsed_s + down_s
        self._log(self.monitor.resume(unsettled, now_s=now_s, standby=earlier.standby_state))

    def levels(self, counts=lambda alert: True):
        """For each second, the highest priority of the alarms that `counts` picks.

        Acknowledged alarms are left out, and so are latched ones: they say that the danger is over.
        """
        levels, active = np.zeros(self.now_s + 1, int), {}
        for time_s, alert in self.alerts:
            unanswered = alert.state in ("raised", "escalated") and counts(alert)
            active[alert.id] = LEVELS[alert.priority] if unanswered else SILENT
            levels[time_s:] = max(active.values())
        return levels

    def _new_monitor(self):
        return Monitor(*self._settings, limits=self._limits, id_prefix=f"{self._restarts}-")

    def _cut(self, channel, span_s):
        start, stop = (samples_before(time_s, channel.rate_hz) for time_s in span_s)
        return self._signals[channel.name][start:stop]

    def _log(self, alerts):
        self.log += [(self.now_s, alert) for alert in alerts]

    def _logged(self, kind):
        return [(time_s, output) for time_s, output in self.log if isinstance(output, kind)]


def describe(alert):
    cause = f"/{alert.cause}" if alert.cause else ""
    return f"{alert.state} {alert.priority} {alert.kind}{cause}: {alert.message}"
