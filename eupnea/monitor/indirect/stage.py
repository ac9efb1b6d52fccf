"""Judges each moment in hindsight from all the sensors, and scores minutes."""

import math
from collections.abc import Mapping, Sequence
from itertools import compress, product

import numpy as np

from eupnea.messages.bodies import Event, EventType, Evidence, round_or_none
from eupnea.models import Model
from eupnea.models.runner import History, Inputs, ModelRunner
from eupnea.monitor.assessment.situation import Suspicion
from eupnea.monitor.events.minutes import MinuteLog
from eupnea.monitor.indirect.evidence import Signs, joint_probability
from eupnea.monitor.indirect.features import (
    EVENT_LAG_S,
    INDIRECT_FEATURES,
    LEAST_VALID_S,
    MINUTE_LAG_S,
    SOURCES,
    TASKS,
    TICK_S,
    IndirectFeatureStage,
)
from eupnea.monitor.indirect.peaks import Peak, PeakFinder
from eupnea.monitor.update import Frame
from eupnea.signals import Channel, Samples, Table, has_airflow

CLEAR_OF_AIRFLOW_S = 30
"""Airflow must be gone for this long before SpO2 and the heart stand in for it."""

AIRFLOW_AROUND_S = 12
"""A moment's dip in airflow is believed if the sensor was usable for this long on either side."""

DIP_WITHIN_S = 40
"""A moment is judged if its sources are valid for most of this long after it."""

UNTIMED_EVENT_S = 30
"""The length given to an event from a model that only scores whole minutes."""

BEATS_BACK_S = 10.0
"""About how long ago the 15 beats began that an apnea model without airflow reads."""

_DECIDED_AFTER_S = 60 + MINUTE_LAG_S
_AIRFLOW, _SOUND = "airflow", "sound"


class IndirectStage:
    """Asks the best model that the valid sensors allow, and turns its answers into events.

    `load` a block, then `update` with each of its seconds. `apnea` runs the bed's apnea model, and
    its log takes the faults of this stage's models too.
    """

    def __init__(
        self,
        channels: Sequence[Channel],
        models: Mapping[str, Model],
        start_s: int,
        minutes: MinuteLog,
        apnea: ModelRunner,
        *,
        is_pediatric: bool,
    ) -> None:
        self.models = {task: model for task, model in models.items() if task in TASKS}
        self.suspicion: Suspicion | None = None
        """The event that was first seen in the latest second."""
        self.task: str | None = None
        """The task whose model stands in for airflow now."""
        self.judged_until_s = math.inf
        """Every event that ends before this has been given. Infinite while no model judges."""
        self.restless_share = 0.0
        self._is_pediatric = is_pediatric
        self._signs_in_block: list[tuple[float, ...]] = []
        self._latest_minute = math.nan
        """Its probability by a model that cannot time events."""
        self._minutes, self._apnea, self._now_s = minutes, apnea, start_s
        self._end_s = start_s
        faults = self._faults = apnea.faults
        self._features = IndirectFeatureStage(channels if self.models else ())
        self._history = History(INDIRECT_FEATURES, start_s)
        self._runners = {
            task: ModelRunner(model, self._history, faults, TICK_S if model.times_events else 60)
            for task, model in self.models.items()
        }
        self._seen_from_s = start_s - _DECIDED_AFTER_S
        self._seen = {s: bytearray(_DECIDED_AFTER_S) for s in (*SOURCES, _AIRFLOW, _SOUND)}
        """For each source, a byte a second from `_seen_from_s`: whether it was valid."""
        self._valid_in_block: list[tuple[bool, ...]] = []
        self._allowed = {
            valid: [t for t in self.models if {*TASKS[t]} <= {*compress(SOURCES, valid)}]
            for valid in product((False, True), repeat=len(SOURCES))
        }
        """The tasks, best first, for each way that the sources can be valid or not."""
        self._airflow_s = start_s if has_airflow(channels) else -math.inf
        """When airflow was last usable. A sensor that is slow to start is not yet lost."""
        self._peaks = PeakFinder()
        self._peak_task = ""
        self._event_s = -math.inf
        """When the latest peak ended."""

    def load(self, frames: Table, beats: Table, samples: Mapping[str, Samples]) -> None:
        """Compute the features of a block, from its samples and `FeatureStage`'s results."""
        self._load(self._features.push(frames, beats, samples))

    def update(
        self, frame: Frame, airflow: bool, apnea_from_s: float, *, by_sound: bool, standby: bool
    ) -> list[Event]:
        """Take the next second, and give the events that are now final.

        `airflow` says that airflow is judged in this second, and `by_sound` that breath sound is.
        `apnea_from_s` is the onset of an apnea that airflow shows and that is not yet final.
        """
        self._seen[_SOUND].append(by_sound and not standby)
        self.suspicion = None
        if standby:  # no model may judge this second
            for source in SOURCES:
                self._seen[source][self._now_s - self._seen_from_s] = False
        events = self._advance(airflow and not standby, apnea_from_s)
        if not airflow and self._apnea.model.needs:
            self._ask_apnea_model(frame)
        now_s, self.task = self._now_s, None
        if now_s - self._airflow_s > CLEAR_OF_AIRFLOW_S:
            failing = self._faults.standing(now_s)
            tasks = self._allowed[self._valid_in_block[now_s - 1 - self._history.end_s]]
            self.task = next((task for task in tasks if task not in failing), None)
        return events

    def had_airflow(self, event: Event) -> bool:
        """Whether airflow was judged in most of an event that has just been given."""
        onset_s, end_s = int(event.onset_s), int(event.onset_s + event.duration_s)
        return 2 * self._valid_s(_AIRFLOW, onset_s, end_s) > end_s - onset_s

    def judge_to_end(self) -> list[Event]:
        """End a recording: judge its last moments, as if every sensor had now fallen silent."""
        self._end_s = self._now_s
        return self._pad(EVENT_LAG_S + 3 * TICK_S)

    def finish(self) -> list[Event]:
        """After `judge_to_end`, decide the last minutes."""
        return self._pad(self._end_s + MINUTE_LAG_S + -self._end_s % 60 - self._now_s)

    def _pad(self, seconds: int) -> list[Event]:
        end_s, events = self._end_s, []
        self._load(self._features.pad(seconds))
        for _ in range(seconds):
            events += self._advance(False, math.inf)
        for i, event in enumerate(events):
            duration_s = min(event.duration_s, end_s - event.onset_s)
            events[i] = event.model_copy(update={"elapsed_s": end_s, "duration_s": duration_s})
        return events

    def _load(self, rows: Table) -> None:
        self._history.add(rows)
        self._valid_in_block = list(zip(*((rows[s] > 0).tolist() for s in SOURCES), strict=True))
        self._signs_in_block = rows[list(Signs._fields)].tolist()
        stale_s = self._now_s - _DECIDED_AFTER_S - self._seen_from_s
        self._seen_from_s += stale_s
        for source, seen in self._seen.items():
            del seen[:stale_s]
            if source in SOURCES:
                seen += (rows[source] > 0).tobytes()

    def _advance(self, airflow: bool, apnea_from_s: float) -> list[Event]:
        self._now_s += 1
        self._seen[_AIRFLOW].append(airflow)
        if airflow:
            self._airflow_s = self._now_s
        if self._now_s % TICK_S:
            return []
        events = self._follow_peaks()
        while self._minutes.next_s + _DECIDED_AFTER_S <= self._now_s:
            events += self._decide_minute(apnea_from_s)
        return events

    def _follow_peaks(self) -> list[Event]:
        """Ask about the moment `EVENT_LAG_S` ago; give the event whose peak has just ended."""
        moment_s = self._now_s - EVENT_LAG_S
        task, probability = self._judge(moment_s)
        rising = not self._peaks.height
        if task is None:
            peak = self._peaks.interrupt()
        else:
            peak = self._peaks.update(moment_s, probability, self.models[task].threshold)
            if rising and self._peaks.height:
                self._peak_task = task
                chance = self.models[task].chance_of_event(self._peaks.height)
                self._suspect(task, self._peaks.so_far().onset_s, chance)
        self.judged_until_s = moment_s - 2 * TICK_S if task else math.inf
        if self._peaks.height:
            self.judged_until_s = self._peaks.so_far().onset_s
        if peak is None:
            return []
        self._event_s = moment_s
        return [self._event(peak, self.models[self._peak_task].chance_of_event(peak.height))]

    def _judge(self, moment_s: int) -> tuple[str | None, float]:
        """The task that judges a moment, and the probability from all sensors of an event in it."""
        signs = Signs._make(self._signs_in_block[self._now_s - 1 - self._history.end_s])
        self.restless_share = signs.restless_share
        around_s = AIRFLOW_AROUND_S
        airflow_s = self._valid_s(_AIRFLOW, moment_s - around_s, moment_s + around_s)
        if airflow_s and self._is_pediatric:  # the models know adults only
            return None, math.nan
        if airflow_s < 2 * around_s:
            signs = signs._replace(airflow_dip=math.nan)
        tasks = self._tasks_for_moment(moment_s)
        task, probability = self._ask(tasks, about_minute=False)
        if task is None and tasks and not math.isnan(signs.airflow_dip + self._latest_minute):
            # The heart tells that events are going on, and airflow when.
            task, probability = tasks[0], self._latest_minute * self.models[tasks[0]].threshold
        return task, joint_probability(probability, signs, moment_s - self._event_s)

    def _decide_minute(self, apnea_from_s: float) -> list[Event]:
        """Score the next minute; give an event for it if no model can time events there."""
        onset_s = self._minutes.next_s
        airflow_s = self._valid_s(_AIRFLOW, onset_s, onset_s + 60)
        seen_s = airflow_s or self._valid_s(_SOUND, onset_s, onset_s + 60)
        by_events = self._minutes.by_events(apnea_from_s) if seen_s else math.nan
        tasks = self._tasks(onset_s, onset_s + 60, LEAST_VALID_S)
        by_airflow = airflow_s >= LEAST_VALID_S
        if by_airflow and tasks and self.models[tasks[0]].times_events:
            tasks = []  # its events have had their say
        task, probability = self._ask(tasks, about_minute=True)
        self._minutes.decide(by_events if by_airflow else float(np.fmax(by_events, probability)))
        untimed = task is not None and not self.models[task].times_events
        self._latest_minute = probability if untimed else math.nan
        if task is None or not untimed or airflow_s or probability < self.models[task].threshold:
            return []
        peak = Peak(onset_s + (60 - UNTIMED_EVENT_S) / 2, UNTIMED_EVENT_S, probability)
        timing = self._tasks_for_moment(onset_s + 30)
        if not timing or self.models[timing[0]].times_events:
            return []
        self._suspect(task, peak.onset_s, probability)
        return [self._event(peak, probability)]

    def _tasks_for_moment(self, moment_s: int) -> list[str]:
        """The tasks that can judge a moment, best first."""
        present = self._tasks(moment_s - TICK_S, moment_s + TICK_S, 1)
        ahead = self._tasks(moment_s, moment_s + DIP_WITHIN_S, DIP_WITHIN_S // 2)
        return [task for task in ahead if task in present]

    def _tasks(self, from_s: int, to_s: int, least_s: int) -> list[str]:
        """The tasks whose every source is valid for `least_s` of a stretch, best first."""
        return self._allowed[tuple([self._valid_s(s, from_s, to_s) >= least_s for s in SOURCES])]

    def _valid_s(self, source: str, from_s: int, to_s: int) -> int:
        first_s = self._seen_from_s
        return self._seen[source].count(1, max(from_s - first_s, 0), max(to_s - first_s, 0))

    def _ask(self, tasks: Sequence[str], *, about_minute: bool) -> tuple[str | None, float]:
        """The first of `tasks` whose model answers, and its answer."""
        for task in tasks:
            if not (about_minute or self.models[task].times_events):
                break
            probability = self._runners[task].ask(self._now_s, 0 if about_minute else 1)
            if not math.isnan(probability):
                return task, probability
        return None, math.nan

    def _ask_apnea_model(self, frame: Frame) -> None:
        """Ask an apnea model that names its own sensors, and so may answer without airflow.

        The first thesis network does. Only airflow can show that breathing has stopped, so what it
        finds is a suspicion.
        """
        model, now_s = self._apnea.model, self._now_s
        if self._apnea.lacks_inputs(now_s):
            return
        probability = frame["apnea_probability"] = self._apnea.ask(now_s)
        if probability >= model.threshold:
            evidence: Evidence = {n: round_or_none(frame[n]) for n in model.inputs if n in frame}
            evidence["source"] = f"model:{model.name}"
            self.suspicion = Suspicion(max(now_s - BEATS_BACK_S, 0.0), probability, evidence)

    def _suspect(self, task: str, onset_s: float, chance: float) -> None:
        if self._airflow_s >= onset_s:
            return  # airflow has been usable since, and raises its own alarms
        evidence: Evidence = {"source": f"model:{self.models[task].name}", "task": task}
        shown = [name for source in TASKS[task] for name in _SHOWN[source]]
        (values,) = self._history.pick(Inputs(shown, INDIRECT_FEATURES), [self._now_s]).tolist()
        evidence |= zip(shown, map(round_or_none, values), strict=True)
        self.suspicion = Suspicion(onset_s, chance, evidence)

    def _event(self, peak: Peak, probability: float) -> Event:
        return Event(
            elapsed_s=self._now_s,
            onset_s=peak.onset_s,
            duration_s=peak.duration_s,
            type=EventType.SUSPECTED_EVENT,
            probability=round_or_none(probability),
        )


_SHOWN = {
    "spo2_valid": ("spo2_fall_120", "spo2_rise_60", "spo2_cycle_strength"),
    "rhythm_valid": ("rr_drop_60", "rr_slope_repeat_300"),
}
"""The features that an alert gives as its evidence: a model has too many inputs to list."""
