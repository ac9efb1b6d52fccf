"""The one monitor, for a live bed and a recorded night alike."""

import logging
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from eupnea.config.limits import AlarmLimits
from eupnea.config.profiles import find_hypopnea_rule, find_profile
from eupnea.dsp.heart import BEAT
from eupnea.dsp.tables import as_matrix, field_names, unknown_rows
from eupnea.errors import SignalError
from eupnea.monitor.alarms import LONGEST_PAUSE_S, AlarmBoard, Condition
from eupnea.monitor.features import FRAME, Features, FeatureStage
from eupnea.monitor.inbox import Inbox
from eupnea.monitor.indirect import IndirectStage
from eupnea.monitor.minutes import MinuteLog
from eupnea.monitor.model_set import ModelChoice, choose_models
from eupnea.monitor.needs import is_silent, suspect_without_airflow
from eupnea.monitor.notes import limits_of
from eupnea.monitor.outputs import (
    AlarmKind,
    Alert,
    Event,
    Evidence,
    Frame,
    Priority,
    Status,
    Update,
    Vitals,
    known,
)
from eupnea.monitor.sounds_watch import SOUND_TASK
from eupnea.monitor.watches import Watches
from eupnea.signals import AIRFLOW_KINDS, Block, Channel, Gap, Samples, Table, parse_kind

log = logging.getLogger(__name__)

LONGEST_STEP_S = 600
"""The most signal that is worked on at once, which bounds the DSP's scratch memory."""

LEAST_HOLD_S = 15
"""Long enough for a condition that still holds to be found again."""

_FEATURES = field_names(FRAME)
_NO_FRAMES, _NO_BEATS = unknown_rows(0, FRAME), unknown_rows(0, BEAT)


class Monitor:
    """Takes blocks of samples; gives frames of features, events and alerts.

    It opens nothing and never reads the clock: time is the sample count, and moves on once every
    channel has delivered the next whole second. Push a `Gap`, or NaN, for samples that never came.
    Any split of the same samples into pushes gives the same results.

        monitor = Monitor({"flow": 250, "spo2": 1})
        for alert in monitor.push({"flow": flow, "spo2": spo2}).alerts: ...
    """

    def __init__(
        self,
        channels: Iterable[Channel] | Mapping[str, float],
        profile: str = "adult",
        *,
        model: ModelChoice = None,
        limits: AlarmLimits | None = None,
        hypopnea_rule: int = 3,
        id_prefix: str = "",
    ) -> None:
        """`channels` may be rates by kind. `id_prefix` starts the id of every alarm.

        `model`, or each of several, takes the place of the shipped model of its task.
        """
        self.channels = _checked_channels(channels)
        self.profile = find_profile(profile)
        self.hypopnea_rule = find_hypopnea_rule(hypopnea_rule)
        self.models = choose_models(self.channels, model)
        self.model = self.models["apnea"]
        self.limits = limits or self.profile.limits
        self._inbox = Inbox(self.channels)
        self._alarms = AlarmBoard(id_prefix)
        self._faults: dict[str, Condition] = {}
        self._held: list[Condition] = []
        """Alarms from before a restart or a failure: they stay until breaths are seen."""
        self._minutes = MinuteLog(0)
        self._has_airflow = any(channel.kind in AIRFLOW_KINDS for channel in self.channels)
        self.judged_s: Counter[str] = Counter()
        """For how long each task has stood in for airflow."""
        self._model_error = "it gave no number"
        self._start_detection()

    @property
    def elapsed_s(self) -> int:
        """The signal time up to which everything is decided."""
        return self._inbox.taken_s

    def push(self, blocks: Iterable[Block | Gap] | Mapping[str, ArrayLike]) -> Update:
        """Take the next samples of any channels, as blocks or as arrays by channel name."""
        if isinstance(blocks, Mapping):
            blocks = [Block(name, np.asarray(samples)) for name, samples in blocks.items()]
        self._inbox.put(list(blocks))
        steps = []
        while seconds := min(self._inbox.ready_s, LONGEST_STEP_S):
            steps.append(self._step(self.elapsed_s, seconds, self._inbox.take(seconds)))
        return Update.joined(steps or [Update(_NO_FRAMES, _NO_BEATS)])

    def finish(self) -> Update:
        """End a recording: give the beats and events that still wait. Alarms stay as they are."""
        update = self.push(self._inbox.shortfalls())
        events = self._watches.finish(self.elapsed_s)
        if self._features.sounds and self._watches.sound:
            silences = self._watches.sound.close(self.elapsed_s)
            events += [] if self._indirect.task else silences
            events += self._features.sounds.finish(self.elapsed_s)
        self._minutes.note(events)
        update.events += events + self._indirect.finish()
        update.minutes = np.concatenate((update.minutes, self._minutes.take()))
        self._start_indirect()
        update.beats = np.concatenate((update.beats, self._timed(self._features.heart.finish())))
        return update

    def acknowledge(self, alarm_id: str | None = None) -> list[Alert]:
        """Silence one alarm, or all that there are now, until it gets worse."""
        return self._alarms.acknowledge(self.elapsed_s, alarm_id)

    def pause(self, duration_s: float = LONGEST_PAUSE_S) -> None:
        """Silence all alarms for at most 120 s. A new or worse alarm ends the pause."""
        self._alarms.pause(self.elapsed_s, duration_s)

    def set_fault(
        self, part: str, message: str | None, priority: Priority = Priority.MEDIUM
    ) -> None:
        """Raise a `system_fault` about something outside the monitor, or with None clear it."""
        if message is None:
            self._faults.pop(part, None)
        elif part not in self._faults:
            self._faults[part] = _system_fault(part, priority, self.elapsed_s, message)

    def resume(self, unsettled: Iterable[Alert]) -> list[Alert]:
        """Take over an earlier run's alarms. They stay until breaths are seen."""
        alerts = self._alarms.adopt(self.elapsed_s, unsettled)
        self._hold_alarms()
        return alerts

    @property
    def sounding(self) -> Priority | None:
        """The priority that should be heard now."""
        return self._alarms.sounding(self.elapsed_s)

    def status(self) -> Status:
        """The vitals, sensors and alarms at `elapsed_s`."""
        sensors = self._watches.sensors
        usable = [c.kind for c, ok in zip(self.channels, sensors.usable, strict=True) if ok]
        return Status(
            elapsed_s=self.elapsed_s,
            vitals=_vitals(self._frame, in_apnea=self._watches.apnea.condition is not None),
            sensors=sensors.statuses(),
            alarms=self._alarms.active,
            latched=self._alarms.latched,
            sounding=self.sounding,
            paused_s=self._alarms.paused_s(self.elapsed_s),
            monitoring=self._watches.monitored,
            basis=usable,
            notes=limits_of(self.channels, self.profile, self._indirect),
        )

    def _start_detection(self) -> None:
        self._features = FeatureStage(self.channels, self.profile)
        self._watches = Watches(
            self.channels, self.profile, self.limits, self.model, self.hypopnea_rule
        )
        self._frame: Frame = dict.fromkeys(_FEATURES, math.nan)
        self._started_s = self.elapsed_s
        self._doubt_lifted = False
        self._start_indirect()

    def _start_indirect(self) -> None:
        self._indirect = IndirectStage(
            self.channels, self.models, self.limits, self.elapsed_s, self._minutes
        )

    def _step(self, start_s: int, seconds: int, samples: dict[str, Samples]) -> Update:
        update = Update(_NO_FRAMES, _NO_BEATS)
        try:
            features = self._features.push(start_s, seconds, samples)
            self._classify(features.frames)
            self._indirect.load(features.frames, features.beats, samples)
            update.frames, update.beats = features.frames, self._timed(features.beats)
            self._decide(features, update)
        except Exception as error:  # whatever the cause, it must be an alarm and not a silence
            self._fail(error, start_s, update)
        update.minutes = self._minutes.take()
        return update

    def _timed(self, beats: Table) -> Table:
        if self._started_s:
            beats["r_s"] += self._started_s
            beats["pulse_s"] += self._started_s
        return beats

    def _classify(self, frames: Table) -> None:
        """Fill in the apnea probability wherever airflow can be judged."""
        judged = ~np.isnan(frames["amplitude_now"])
        if judged.any():
            try:
                frames["apnea_probability"][judged] = self.model.predict(frames[judged])
            except Exception as error:  # whatever the cause, the plain rule must carry on
                self._model_error = str(error)

    def _decide(self, features: Features, update: Update) -> None:
        idle_rows = np.column_stack(list(features.idle_s.values())).tolist()
        monitored = []
        rows = as_matrix(features.frames).tolist(), idle_rows, features.flaws.tolist()
        for values, idle_s, flaws in zip(*rows, strict=True):
            frame = self._frame = self._frame.copy()  # faster than growing a new one
            frame.update(zip(_FEATURES, values, strict=True))
            now_s = frame["time_s"]
            conditions, events = self._watches.update(frame, idle_s, flaws)
            due = not (math.isnan(frame["amplitude_now"]) or is_silent(self.model, frame))
            if due and math.isnan(frame["apnea_probability"]):
                message = f"The apnea model failed, so alerts come later: {self._model_error}"
                conditions.append(_system_fault("model", Priority.MEDIUM, now_s, message))
            monitored.append(self._stand_in(frame, conditions, events))
            if self._held and now_s - self._started_s >= LEAST_HOLD_S:
                self._held = [] if self._watches.sees_breathing(frame) else self._held
            conditions += (*self._held, *self._faults.values())
            if features.snores:
                events += (snore for snore in features.snores if snore.elapsed_s == now_s)
            update.events += events
            update.alerts += self._alarms.update(now_s, conditions)
        update.frames["monitored"] = monitored

    def _stand_in(self, frame: Frame, conditions: list[Condition], events: list[Event]) -> bool:
        """Add what is found without airflow. Return whether this second counts as monitored."""
        indirect, monitored = self._indirect, self._watches.monitored
        airflow = monitored and self._has_airflow
        by_sound = False
        if sound := self._watches.sound:
            silences = sound.update(frame, airflow)
            conditions += filter(None, [sound.condition])
            if not indirect.task:  # a model also finds hypopneas, and none may be counted twice
                events += silences
                by_sound = sound.judging
        self._minutes.note(events)
        events += indirect.update(frame, airflow, self._watches.apnea_from_s, by_sound)
        if not airflow:
            suspect_without_airflow(self.model, frame, indirect.alarm)
        if indirect.alarm.condition:
            conditions.append(indirect.alarm.condition)
        for task, (failed_s, error) in indirect.faults.items():
            message = f"The {task} model failed, so events may be missed: {error}"
            conditions.append(_system_fault(f"{task} model", Priority.MEDIUM, failed_s, message))
        # Flat flow beside steady SpO2 stays out of the index, until SpO2 shows an event.
        doubted = not (monitored or self._watches.sensors.blind)
        self._doubt_lifted = doubted and (self._doubt_lifted or bool(indirect.alarm.condition))
        if indirect.task and (self._doubt_lifted or not doubted):
            self.judged_s[indirect.task] += 1
            return True
        if by_sound:
            self.judged_s[SOUND_TASK] += 1
            return True
        return airflow if indirect.models or sound else monitored

    def _fail(self, error: Exception, start_s: int, update: Update) -> None:
        if not any(condition.sensor == "detection" for condition in self._held):
            log.error("detection failed, and starts afresh", exc_info=error)
        with suppress(Exception):  # events that only waited for a desaturation are not lost
            update.events += self._watches.finish(self.elapsed_s)
        self._start_detection()
        self._hold_alarms()
        message = f"Detection failed and has started afresh: {error!r}"
        self._held.append(_system_fault("detection", Priority.HIGH, start_s, message))
        update.frames = unknown_rows(self.elapsed_s - start_s, FRAME)
        update.frames["time_s"] = np.arange(start_s, self.elapsed_s) + 1
        update.frames["monitored"] = False
        update.alerts += self._alarms.update(self.elapsed_s, self._held)

    def _hold_alarms(self) -> None:
        """Nothing can escalate a patient's alarm while detection is learning, so it must sound."""
        self._held = [
            Condition(
                alert.kind,
                alert.priority
                if alert.kind.is_technical or alert.priority is Priority.HIGH
                else Priority.MEDIUM,
                alert.onset_s,
                alert.message,
                alert.sensor,
                evidence={"source": "rule:restart"},
            )
            for alert in self._alarms.active
        ]
        self._watches.take_over(self._held)


def _system_fault(part: str, priority: Priority, onset_s: float, message: str) -> Condition:
    evidence: Evidence = {"source": "rule:system"}
    return Condition(AlarmKind.SYSTEM_FAULT, priority, onset_s, message, part, evidence=evidence)


def _vitals(frame: Frame, in_apnea: bool) -> Vitals:
    seen = not math.isnan(frame["amplitude_now"])
    breathing = seen and frame["since_breath_s"] < 15 and not in_apnea
    rate_bpm = frame["breathing_rate_bpm"] if breathing else math.nan
    return Vitals(
        breathing_rate_bpm=known(rate_bpm if seen else frame["sound_rate_bpm"], 1),
        since_breath_s=known(frame["since_breath_s" if seen else "since_sound_s"], 1),
        spo2=known(frame["spo2"], 1),
        pulse_bpm=known(frame["pulse_bpm"], 0),
        ptt_ms=known(frame["ptt_ms"], 1),
        apnea_probability=known(frame["apnea_probability"]),
    )


def _checked_channels(channels: Iterable[Channel] | Mapping[str, float]) -> tuple[Channel, ...]:
    if isinstance(channels, Mapping):
        channels = [Channel(parse_kind(kind), rate_hz) for kind, rate_hz in channels.items()]
    channels = tuple(channels)
    names = [channel.name for channel in channels]
    if not names:
        raise SignalError("a monitor needs at least one channel")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise SignalError(f"two channels are named {repeated[0]!r}: give each its own name")
    return channels
