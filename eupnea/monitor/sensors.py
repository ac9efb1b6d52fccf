"""Watches the sensors themselves: silence is never good news."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass

from eupnea.monitor.alarms import Condition
from eupnea.monitor.choice import Flaw
from eupnea.monitor.clues import SOURCES
from eupnea.monitor.outputs import AlarmKind, Priority, SensorStatus
from eupnea.monitor.sounds_watch import is_audible
from eupnea.signals import AIRFLOW_KINDS, Channel, Kind

START_UP_S = 5
"""A board that resets when its port opens needs this long to say something."""

BACK_AFTER_S = 2
NO_READING_S = 10
AFTER_APNEA_S = 15
IDLE_LIMITS = {
    Kind.FLOW: (40.0, "no breaths in the flow signal"),
    Kind.CANNULA: (40.0, "no breaths in the cannula signal"),
    Kind.ECG: (10.0, "no heartbeats in the ECG"),
    Kind.PPG: (10.0, "no pulse in the PPG"),
    Kind.THORAX: (60.0, "no breaths in the thorax belt"),
    Kind.ABDOMEN: (60.0, "no breaths in the abdomen belt"),
    Kind.SOUND: (40.0, "no breath sound"),
}
STILL_IN_APNEA = {*AIRFLOW_KINDS, Kind.THORAX, Kind.ABDOMEN, Kind.SOUND}
FLAWS = {
    Flaw.FLAT: "the {} signal is flat while another sensor sees breaths",
    Flaw.NOISY: "the {} signal looks like noise, not breathing",
    Flaw.CLIPPED: "the {} signal is cut off at its limits",
}
NO_IDLE_LIMIT = (math.inf, "")


@dataclass
class _Sensor:
    name: str
    channels: list[tuple[int, Channel]]
    vital: bool
    """It carries a channel that breathing is judged from."""
    heard_for_s: int = 0
    lost_at_s: float | None = 0.0
    ever_heard: bool = False
    poor: tuple[float, str] | None = None
    """Since when its signal is poor, and how."""


def _judge_breathing(channels: Sequence[Channel]) -> list[bool]:
    """For each channel. No apnea is found from a belt, so it covers for no other sensor."""
    airflow = [channel.kind in AIRFLOW_KINDS for channel in channels]
    modelled = {kind for kinds in SOURCES.values() for kind in kinds}
    indirect = [channel.kind in modelled or is_audible(channel) for channel in channels]
    return next(filter(any, (airflow, indirect)), [True] * len(channels))


class SensorWatch:
    def __init__(self, channels: Sequence[Channel]) -> None:
        self._vital = _judge_breathing(channels)
        self._limits = [IDLE_LIMITS.get(c.kind, NO_IDLE_LIMIT)[0] for c in channels]
        self._last_reading_s = [0.0] * len(channels)
        self._missing_s = [-math.inf] * len(channels)
        self._sensors: dict[str, _Sensor] = {}
        for index, channel in enumerate(channels):
            sensor = self._sensors.setdefault(channel.sensor, _Sensor(channel.sensor, [], False))
            sensor.channels.append((index, channel))
            sensor.vital |= self._vital[index]
        self._idle = [False] * len(channels)
        self._all_well = False
        self._now_s = 0.0
        self._apnea_s = self._blind_s = -math.inf
        self.usable = [False] * len(channels)
        """For each channel: it gives valid samples, and breaths or beats where it should."""

    def update(
        self, now_s: float, idle_s: Sequence[float], in_apnea: bool, flaws: Sequence[int] = ()
    ) -> list[Condition]:
        """What is wrong with the sensors, given this second's row of the `Features` of each."""
        self._now_s = now_s
        if in_apnea:
            self._apnea_s = now_s
        if self._all_well and not any(flaws) and all(map(operator.lt, idle_s, self._limits)):
            self._last_reading_s = [now_s] * len(idle_s)  # as in most seconds, nothing else changes
            return []
        for sensor in self._sensors.values():
            self._follow(sensor, idle_s, flaws)
        if self.blind:
            self._blind_s = now_s
        troubled = [s for s in self._sensors.values() if s.lost_at_s is not None or s.poor]
        self._all_well = not troubled and all(self.usable)
        return [condition for sensor in troubled for condition in self._conditions(sensor)]

    @property
    def blind(self) -> bool:
        """No channel that breathing is judged from is usable."""
        return not any(map(operator.and_, self.usable, self._vital))

    def statuses(self) -> list[SensorStatus]:
        return [
            SensorStatus(
                name=sensor.name,
                channels=[channel.kind for _, channel in sensor.channels],
                state=(
                    "starting" if self._starting(sensor)
                    else "lost" if sensor.lost_at_s is not None
                    else "poor" if sensor.poor
                    else "ok"
                ),
                detail=sensor.poor[1] if sensor.poor else None,
            )
            for sensor in self._sensors.values()
        ]  # fmt: skip

    def _follow(self, sensor: _Sensor, idle_s: Sequence[float], flaws: Sequence[int]) -> None:
        now_s, heard, poor = self._now_s, False, None
        for index, channel in sensor.channels:
            idle = idle_s[index]
            if math.isnan(idle):
                self.usable[index], self._missing_s[index] = False, now_s
                if now_s - self._last_reading_s[index] >= NO_READING_S:
                    poor = self._last_reading_s[index], f"no {channel.kind} reading"
                continue
            heard, self._last_reading_s[index] = True, now_s
            if channel.kind not in AIRFLOW_KINDS and not self._idle[index]:
                idle = min(idle, now_s - self._missing_s[index])  # no beat can be seen in a gap
            if idle < self._limits[index]:
                self._idle[index] = False
            elif now_s - self._apnea_s > AFTER_APNEA_S or channel.kind not in STILL_IN_APNEA:
                self._idle[index] = True  # in an apnea, flat flow is the finding and not a fault
            self.usable[index] = not self._idle[index]
            if self._idle[index]:
                poor = now_s - (idle if idle < math.inf else 0), IDLE_LIMITS[channel.kind][1]
            elif flaws and flaws[index]:
                self.usable[index] = flaws[index] == Flaw.CLIPPED  # it still shows every pause
                fault = FLAWS[Flaw(flaws[index])].format(channel.kind)
                poor = sensor.poor[0] if sensor.poor else now_s, fault
        sensor.heard_for_s = sensor.heard_for_s + 1 if heard else 0
        if not heard:
            for index, _ in sensor.channels:  # an oximeter that returns needs time for a reading
                self._last_reading_s[index] = now_s
        if not heard and sensor.lost_at_s is None:
            sensor.lost_at_s = now_s - 1
        elif sensor.heard_for_s >= (1 if self._starting(sensor) else BACK_AFTER_S):
            sensor.lost_at_s, sensor.ever_heard = None, True
        sensor.poor = poor if sensor.lost_at_s is None else None

    def _starting(self, sensor: _Sensor) -> bool:
        return not sensor.ever_heard and self._now_s <= START_UP_S

    def _conditions(self, sensor: _Sensor) -> list[Condition]:
        if self._starting(sensor):
            return []
        if sensor.poor:
            kind, (onset_s, fault) = AlarmKind.POOR_SIGNAL, sensor.poor
        else:
            kind, onset_s, fault = AlarmKind.SENSOR_LOST, sensor.lost_at_s or 0.0, "no signal"
        last = sensor.vital and self._now_s - self._blind_s < BACK_AFTER_S
        priority = Priority.MEDIUM if last else Priority.LOW
        message = f"Check {sensor.name}: {fault}" + (". Breathing is not monitored" * last)
        return [
            Condition(
                kind, priority, onset_s, message, sensor.name, None, {"source": "rule:sensor"}
            )
        ]
