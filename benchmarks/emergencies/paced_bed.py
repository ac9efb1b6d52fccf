"""A bed whose first sensor sends too slowly or too fast, behind the daemon's time line."""

import numpy as np

from benchmarks.emergencies.bed import Bed
from eupnea.daemon.acquisition.timeline import Timeline
from eupnea.signals import Block

DELIVERIES_A_SECOND = 4


class PacedBed(Bed):
    """Its clock is a made-up wall clock. From `from_s` on, that sensor runs at `pace`."""

    def __init__(self, channels, signals, profile, limits, *, pace, from_s):
        super().__init__(channels, signals, profile, limits)
        self._sensor, self._pace, self._from_s = channels[0].sensor, pace, from_s
        sensors = dict.fromkeys(channel.sensor for channel in channels)
        self._devices = [[c for c in channels if c.sensor == sensor] for sensor in sensors]
        self._timeline = Timeline([(device, None) for device in self._devices])

    def play(self, until_s, step_s=1):
        """As the daemon does: place each delivery, and tell the monitor of a wrong rate."""
        while self.now_s < until_s:
            pieces = []
            for part in range(DELIVERIES_A_SECOND):
                span_s = self.now_s + np.array([part, part + 1]) / DELIVERIES_A_SECOND
                pieces += self._deliver(span_s) + self._timeline.tick(span_s[1])
            self.now_s += 1
            is_wrong = self._timeline.wrong_pace(0)
            self.monitor.set_sensor_fault(self._sensor, "Wrong sample rate" if is_wrong else None)
            self._log([*self.monitor.push(pieces).alerts, self.monitor.status()])

    def _deliver(self, span_s):
        pieces = []
        for number, channels in enumerate(self._devices):
            pace = self._pace if number == 0 else 1
            own_s = span_s + (pace - 1) * np.maximum(span_s - self._from_s, 0)
            blocks = [Block(channel.name, self._cut(channel, own_s)) for channel in channels]
            if any(len(block.samples) for block in blocks):
                pieces += self._timeline.receive(number, blocks, span_s[1])
        return pieces
