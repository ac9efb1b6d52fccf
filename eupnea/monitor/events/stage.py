"""Gathers a bed's events from whatever breathing is judged from, and counts the time they cover."""

import math
from collections import Counter, deque
from collections.abc import Callable, Mapping

from eupnea.config.profiles import HypopneaRule
from eupnea.messages.bodies import Event
from eupnea.models import Model
from eupnea.models.runner import ModelRunner
from eupnea.monitor.assessment.situation import Situation, Source
from eupnea.monitor.events.airflow import EventFinders
from eupnea.monitor.events.minutes import MinuteLog
from eupnea.monitor.events.silences import SOUND_TASK, SilenceTracker
from eupnea.monitor.indirect.stage import IndirectStage
from eupnea.signals import live_kinds

DIP_LASTS_S = 90
"""A suspected event this recent lets SpO2 stand in for a cannula that may have slipped."""


class EventStage:
    """Turns each second's situation into the events that are final."""

    def __init__(
        self,
        now: Situation,
        models: Mapping[str, Model],
        apnea: ModelRunner,
        rule: HypopneaRule,
        minutes: MinuteLog,
        judged_s: Counter[str],
    ) -> None:
        self._now, self._models, self._minutes, self._judged_s = now, models, minutes, judged_s
        self._apnea = apnea
        self._finders = EventFinders(live_kinds(now.channels), now.profile, rule)
        self._silences = SilenceTracker(now.profile) if Source.SOUND in now.sources else None
        self._suspected_s = -math.inf
        self._doubt_lifted = False
        self._standbys: deque[list[float]] = deque(maxlen=100)
        """The first and the last second of each recent standby."""
        self.indirect = self._new_indirect()
        self.is_counted = False
        """The latest second counts towards a night's index."""

    def update(self, snores: list[Event], *, standby: bool) -> list[Event]:
        """The events that are final in the second that the situation has reached."""
        now, frame, indirect = self._now, self._now.frame, self.indirect
        airflow, pause = now.source is Source.AIRFLOW, now.pause
        if standby:
            if not self._standbys or self._standbys[-1][1] < now.time_s - 1:
                self._standbys.append([now.time_s - 1, 0])
            self._standbys[-1][1] = now.time_s
        event_onset_s = pause.event_onset_s if pause else None
        events = self._finders.update(frame, now.ended_apnea, event_onset_s, airflow, indirect)
        by_sound = False
        if self._silences:
            silences = self._silences.update(frame, airflow)
            if not indirect.task:  # a model also finds hypopneas, and none may be counted twice
                events += silences
                by_sound = self._silences.judging
        if events := self._outside_standby(events):
            self._minutes.add(events)
        apnea_from_s = pause.onset_s if pause and airflow and not standby else math.inf
        apnea_from_s = min(apnea_from_s, self._finders.scorer.apnea_from_s)
        later = indirect.update(frame, airflow, apnea_from_s, by_sound=by_sound, standby=standby)
        later = self._not_yet_counted(later) + snores if later else snores
        now.suspicion = indirect.suspicion
        self.is_counted = not standby and self._count(airflow, by_sound)
        return events + self._outside_standby(later)

    def finish(self, snores: list[Event]) -> list[Event]:
        """End a recording: give the events that still wait."""
        events = self.close_airflow(self.indirect.judge_to_end)
        if self._silences:
            silences = self._silences.close(self._now.time_s)
            events += [] if self.indirect.task else self._outside_standby(silences)
        self._minutes.add(events)
        events += self._outside_standby(snores + self.indirect.finish())
        self.indirect = self._new_indirect()
        return events

    def close_airflow(self, suspected: Callable[[], list[Event]] = list) -> list[Event]:
        """The events that wait, as they stand, with any last ones that `suspected` gives."""
        now = self._now
        apnea = now.pauses.close_event(now.time_s, now.time_s)
        events = self._finders.close(now.time_s, None if now.doubts_cannula else apnea)
        events += self._not_yet_counted(suspected())
        return self._outside_standby(events + self._finders.scorer.finish(now.time_s))

    def _not_yet_counted(self, suspected: list[Event]) -> list[Event]:
        """Those of the `suspected` events that airflow has not shown too."""
        now, events = self._now, []
        onset_s = now.pause.event_onset_s if now.pause and not now.doubts_cannula else None
        for event in self._outside_standby(suspected):
            had_airflow = self.indirect.had_airflow(event)
            if new := self._finders.scorer.add_suspected(
                event,
                had_airflow=had_airflow,
                apnea_from_s=math.inf if onset_s is None else onset_s,
            ):
                events.append(new)
                self._minutes.add([new] if had_airflow else [])
        return events

    def _new_indirect(self) -> IndirectStage:
        now = self._now
        parts = now.channels, self._models, int(now.time_s), self._minutes, self._apnea
        return IndirectStage(*parts, is_pediatric=now.profile.is_pediatric)

    def _count(self, airflow: bool, by_sound: bool) -> bool:
        """Whether this second counts as monitored; credit it to the task that judged it."""
        now, task = self._now, self.indirect.task
        if now.suspicion:
            self._suspected_s = now.time_s
        # Flat flow beside steady SpO2 stays out of the index, until SpO2 shows an event.
        doubted = now.doubts_cannula and not now.sensors.is_blind
        dipped = now.time_s - self._suspected_s < DIP_LASTS_S
        self._doubt_lifted = doubted and (self._doubt_lifted or dipped)
        if task and (self._doubt_lifted or not doubted):
            self._judged_s[task] += 1
            return True
        if by_sound:
            self._judged_s[SOUND_TASK] += 1
            return True
        return airflow

    def _outside_standby(self, events: list[Event]) -> list[Event]:
        """Those of `events` that overlap no standby."""
        for from_s, to_s in self._standbys if events else ():
            events = [e for e in events if e.onset_s + e.duration_s <= from_s or e.onset_s >= to_s]
        return events
