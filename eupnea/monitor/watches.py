"""Everything that looks at each second's frame, and says what is wrong and what has happened."""

import math
from collections.abc import Sequence

from eupnea.config.limits import AlarmLimits
from eupnea.config.profiles import HypopneaRule, Profile
from eupnea.models import Model
from eupnea.monitor.alarms import Condition
from eupnea.monitor.apnea import ApneaWatch
from eupnea.monitor.cannula import CannulaCheck
from eupnea.monitor.clues import SOURCES
from eupnea.monitor.events import EventWatch
from eupnea.monitor.outputs import Event, Frame
from eupnea.monitor.sensors import SensorWatch
from eupnea.monitor.sounds_watch import SoundApneaWatch, is_audible
from eupnea.monitor.vitals import limit_watches
from eupnea.signals import AIRFLOW_KINDS, Channel

FRESH_BREATH_S = 5.0


class Watches:
    def __init__(
        self,
        channels: Sequence[Channel],
        profile: Profile,
        limits: AlarmLimits,
        model: Model,
        hypopnea_rule: HypopneaRule = 3,
    ) -> None:
        self._channels = channels
        self._has_airflow = any(channel.kind in AIRFLOW_KINDS for channel in channels)
        self.apnea = ApneaWatch(model, profile, limits)
        self.sensors = SensorWatch(channels)
        self.sound = SoundApneaWatch(profile, limits) if any(map(is_audible, channels)) else None
        self._cannula = CannulaCheck()
        self._events = EventWatch({channel.kind for channel in channels}, profile, hypopnea_rule)
        self._limits = limit_watches(limits)

    @property
    def monitored(self) -> bool:
        """This second counts towards a night's index."""
        return not (self.sensors.blind or self._cannula.condition)

    @property
    def apnea_from_s(self) -> float:
        """The onset of the first apnea that goes on or is not yet final; infinite without one."""
        apnea = self.apnea.condition
        running_s = apnea.onset_s if apnea and self.monitored else math.inf
        return min(running_s, self._events.scorer.apnea_from_s)

    def sees_breathing(self, frame: Frame) -> bool:
        """Without an airflow sensor, any usable one has to do."""
        if not self._has_airflow:
            return self.monitored and (not self.sound or self._hears_breathing(frame))
        judged = not (math.isnan(frame["amplitude_now"]) or self.sensors.blind)
        return judged and frame["since_breath_s"] < FRESH_BREATH_S and not self.apnea.condition

    def take_over(self, held: Sequence[Condition]) -> None:
        """An alarm about SpO2 or the pulse ends only on a good reading, if the bed can give one."""
        kinds = {channel.kind for channel in self._channels}
        for watch in self._limits:
            if kinds & {*SOURCES["spo2_valid" if watch.feature == "spo2" else "rhythm_valid"]}:
                watch.condition = next((c for c in held if c.kind is watch.kind), None)

    def update(
        self, frame: Frame, idle_s: Sequence[float], flaws: Sequence[int] = ()
    ) -> tuple[list[Condition], list[Event]]:
        now_s = frame["time_s"]
        ended = self._unless_doubted(self.apnea.update(frame))
        apnea = self.apnea.condition
        silent = self.sound and self.sound.judging and self.sound.condition
        conditions = self.sensors.update(now_s, idle_s, bool(apnea or silent), flaws)
        if apnea or self._cannula.condition:
            sensor = self._channels[int(frame["airflow_channel"])].sensor
            conditions += filter(None, (apnea, self._cannula.update(frame, apnea, sensor)))
        for watch in self._limits:
            if condition := watch.update(frame):
                conditions.append(condition)
        return conditions, self._events.update(frame, ended, self.apnea.onset_s, self.monitored)

    def finish(self, now_s: float) -> list[Event]:
        ended = self._unless_doubted(self.apnea.close_event(now_s, now_s))
        return self._events.finish(now_s, ended)

    def _hears_breathing(self, frame: Frame) -> bool:
        return frame["since_sound_s"] < FRESH_BREATH_S or not math.isnan(frame["pulse_bpm"])

    def _unless_doubted(self, apnea: Event | None) -> Event | None:
        return None if self._cannula.condition else apnea
