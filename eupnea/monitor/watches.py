"""Everything that looks at each second's frame, and says what is wrong and what has happened."""

import math
from collections.abc import Sequence

from eupnea.config.limits import AlarmLimits
from eupnea.config.profiles import Profile
from eupnea.models import Model
from eupnea.monitor.alarms import Condition
from eupnea.monitor.apnea import ApneaWatch
from eupnea.monitor.cannula import CannulaCheck
from eupnea.monitor.desaturation import DesaturationWatch
from eupnea.monitor.outputs import Event, Frame
from eupnea.monitor.sensors import SensorWatch
from eupnea.monitor.vitals import limit_watches
from eupnea.signals import AIRFLOW_KINDS, Channel

FRESH_BREATH_S = 5.0


class Watches:
    def __init__(
        self, channels: Sequence[Channel], profile: Profile, limits: AlarmLimits, model: Model
    ) -> None:
        self._channels = channels
        self._has_airflow = any(channel.kind in AIRFLOW_KINDS for channel in channels)
        self.apnea = ApneaWatch(model, profile, limits)
        self.sensors = SensorWatch(channels)
        self._cannula = CannulaCheck()
        self._desaturation = DesaturationWatch()
        self._limits = limit_watches(limits)

    @property
    def monitored(self) -> bool:
        """This second counts towards a night's index."""
        return not (self.sensors.blind or self._cannula.condition)

    def sees_breathing(self, frame: Frame) -> bool:
        """Without an airflow sensor, any usable one has to do."""
        if not self._has_airflow:
            return self.monitored
        judged = not math.isnan(frame["amplitude_now"])
        return judged and frame["since_breath_s"] < FRESH_BREATH_S and not self.apnea.condition

    def update(self, frame: Frame, idle_s: Sequence[float]) -> tuple[list[Condition], list[Event]]:
        now_s = frame["time_s"]
        ended = self._unless_doubted(self.apnea.update(frame))
        events = ended, self._desaturation.update(now_s, frame["spo2"])
        apnea = self.apnea.condition
        conditions = self.sensors.update(now_s, idle_s, in_apnea=apnea is not None)
        if apnea or self._cannula.condition:
            sensor = self._channels[int(frame["airflow_channel"])].sensor
            conditions += filter(None, (apnea, self._cannula.update(frame, apnea, sensor)))
        for watch in self._limits:
            if condition := watch.update(frame):
                conditions.append(condition)
        return conditions, [event for event in events if event]

    def finish(self, now_s: float) -> list[Event]:
        ended = self._unless_doubted(self.apnea.close_event(now_s, now_s))
        return [event for event in (ended, self._desaturation.close(now_s)) if event]

    def _unless_doubted(self, apnea: Event | None) -> Event | None:
        return None if self._cannula.condition else apnea
