"""Gathers what each second brings, and gives the events that have become final."""

import math
from collections.abc import Collection

from eupnea.config.profiles import HypopneaRule, Profile
from eupnea.dsp.airflow.stage import FILTER_DELAY_S
from eupnea.messages.bodies import Event, EventType
from eupnea.monitor.events.desaturation import DesaturationFinder
from eupnea.monitor.events.drops import PpgDropFinder, ReductionFinder
from eupnea.monitor.events.scoring import Judgement, Scorer
from eupnea.monitor.update import Frame
from eupnea.signals import BELT_KINDS, Kind, has_airflow


def findable(kinds: Collection[Kind], profile: Profile, rule: HypopneaRule) -> list[EventType]:
    """The events that these channels can give. A count of 0 says nothing about any other."""
    airflow, spo2, ppg = has_airflow(kinds), Kind.SPO2 in kinds, Kind.PPG in kinds
    typed = airflow and (any(belt in kinds for belt in BELT_KINDS) or (ppg and Kind.ECG in kinds))
    possible = {
        EventType.APNEA: airflow,
        EventType.OBSTRUCTIVE_APNEA: typed,
        EventType.CENTRAL_APNEA: typed,
        EventType.MIXED_APNEA: typed,
        EventType.HYPOPNEA: airflow and (spo2 or (ppg and rule == 3)),
        EventType.DESATURATION: spo2,
        EventType.FLOW_REDUCTION: airflow,
        EventType.CENTRAL_PAUSE: typed and spo2 and profile.harmless_central_s > 0,
        EventType.PPG_DROP: ppg,
        EventType.SNORE: Kind.SOUND in kinds,
    }
    return [kind for kind, found in possible.items() if found]


class EventFinders:
    """Runs the finders of desaturations, PPG drops and reductions, and feeds the `Scorer`."""

    def __init__(self, kinds: Collection[Kind], profile: Profile, rule: HypopneaRule) -> None:
        self._has_airflow = has_airflow(kinds)
        self._desaturation = DesaturationFinder()
        self._ppg_drop = PpgDropFinder()
        self._reduction = ReductionFinder(FILTER_DELAY_S + profile.heartbeat_s / 2)
        self.scorer = Scorer(profile, rule, spo2=Kind.SPO2 in kinds, ppg=Kind.PPG in kinds)
        self._span_s = profile.shortest_apnea_s

    def update(
        self,
        frame: Frame,
        apnea: Event | None,
        apnea_from_s: float | None,
        monitored: bool,
        judgement: Judgement,
    ) -> list[Event]:
        """Take the next second, and give the events that are now final.

        `apnea` is one that has just ended, and `apnea_from_s` the onset of one that goes on.
        """
        events = []
        if desaturation := self._desaturation.update(frame["time_s"], frame["live_spo2"]):
            events.append(desaturation)
            self.scorer.add_fall(self._desaturation.latest)
        if drop := self._ppg_drop.update(frame):
            events.append(drop)
            self.scorer.add_ppg_drop(drop)
        if not self._has_airflow:
            return events
        self._span_s = frame["apnea_span_s"]
        self._add(apnea, self._reduction.update(frame, monitored))
        running = self._reduction.onset_s, apnea_from_s
        busy_from_s = min((at_s for at_s in running if at_s is not None), default=math.inf)
        return events + self.scorer.update(
            frame, busy_from_s, self._desaturation.running, judgement
        )

    def close(self, now_s: float, apnea: Event | None) -> list[Event]:
        """End whatever is running at `now_s`. Only a desaturation is final at once."""
        self._add(apnea, self._reduction.close(now_s))
        if desaturation := self._desaturation.close(now_s):
            self.scorer.add_fall(self._desaturation.latest)
        return [desaturation] if desaturation else []

    def _add(self, apnea: Event | None, reduction: tuple[float, float] | None) -> None:
        if apnea:
            self.scorer.add_apnea(apnea, self._span_s)
        if reduction:
            self.scorer.add_reduction(*reduction, self._span_s)
