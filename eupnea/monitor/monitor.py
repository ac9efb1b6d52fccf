"""The one monitor, for a live bed and a recorded night alike."""

import logging
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from eupnea.config.limits import AlarmLimits
from eupnea.config.profiles import find_hypopnea_rule, find_profile
from eupnea.dsp.heart.stage import BEAT
from eupnea.dsp.tables import as_matrix, field_names, unknown_rows
from eupnea.errors import SignalError
from eupnea.messages.bodies import LONGEST_PAUSE_S, Alert, Priority, Status
from eupnea.messages.kinds import AlarmKind, Cause
from eupnea.models.runner import History, ModelRunner
from eupnea.monitor.alarms.standby import StandbyState
from eupnea.monitor.alarms.watch import LEAST_HOLD_S, Condition
from eupnea.monitor.alarms.watches import Alarms
from eupnea.monitor.assessment.situation import FULL_BREATH, Situation
from eupnea.monitor.events.minutes import MinuteLog
from eupnea.monitor.events.stage import EventStage
from eupnea.monitor.features.inbox import Inbox
from eupnea.monitor.features.stage import FRAME, Features, FeatureStage
from eupnea.monitor.features.waveform import AirflowWaveform
from eupnea.monitor.model_set import ModelChoice, choose_models, missing_tasks
from eupnea.monitor.status_notes import notes_of, stale_notes, vitals_of
from eupnea.monitor.update import Update
from eupnea.signals import Block, Channel, Gap, Kind, Samples, parse_kind

log = logging.getLogger(__name__)

LONGEST_STEP_S = 600
"""The most signal that is worked on at once, which bounds the DSP's scratch memory."""

_FEATURES = field_names(FRAME)
_DECIDED_COLUMNS = [_FEATURES.index(name) for name in ("apnea_probability", "monitored", "standby")]
_NO_FRAMES, _NO_BEATS = unknown_rows(0, FRAME), unknown_rows(0, BEAT)


class Monitor:
    """Watches one patient: takes blocks of samples, and gives features, events and alerts.

    It opens nothing and never reads the clock: time is the sample count, and moves on once every
    channel has delivered the next whole second. Push a `Gap`, or NaN, for samples that never came.
    Any split of the same samples into pushes gives the same results.

        monitor = Monitor({"flow": 250, "spo2": 1})
        for alert in monitor.push({"flow": flow, "spo2": spo2}).alerts: ...

    Args:
        channels: The bed's channels, or their rates in Hz by kind.
        profile: The patient: `adult`, `child` or `infant`.
        model: A model or its file, or several. Each replaces the shipped model of its task.
        limits: The alarm limits; by default the profile's.
        hypopnea_rule: The fall of SpO2 that confirms a hypopnea: 3 or 4 points.
        id_prefix: Starts the id of every alarm.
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
        self.channels = _checked_channels(channels)
        self.profile = find_profile(profile)
        self.hypopnea_rule = find_hypopnea_rule(hypopnea_rule)
        self.models = choose_models(self.channels, model)
        self.model = self.models["apnea"]
        self._inbox = Inbox(self.channels)
        self._minutes = MinuteLog(0)
        self.judged_s: Counter[str] = Counter()
        """The seconds in which each task, such as `oximetry`, has stood in for airflow."""
        self._model_faults: dict[str, str] = {}
        self._has_failed = False
        """Detection has failed, and has not seen breathing since."""
        self._faulty_sensors: set[str] = set()
        self._start_detection()
        self._alarms = Alarms(self._now, limits or self.profile.limits, id_prefix)
        for task in missing_tasks(self.channels, self.models):
            fault = f"The {task} model is not installed, so events may be missed: reinstall eupnea"
            self.set_fault(f"{task} model", fault)

    @property
    def elapsed_s(self) -> int:
        """The signal time up to which everything is decided."""
        return self._inbox.taken_s

    @property
    def limits(self) -> AlarmLimits:
        """The limits in force."""
        return self._alarms.limits

    @limits.setter
    def limits(self, limits: AlarmLimits) -> None:
        self.set_limits(limits)

    def push(self, blocks: Iterable[Block | Gap] | Mapping[str, ArrayLike]) -> Update:
        """Take the next samples of any channels, and give what the completed seconds brought.

        Args:
            blocks: `Block`s and `Gap`s, or arrays of samples by channel name.
        """
        if isinstance(blocks, Mapping):
            blocks = [Block(name, np.asarray(samples)) for name, samples in blocks.items()]
        self._inbox.put(list(blocks))
        steps = []
        while seconds := min(self._inbox.ready_s, LONGEST_STEP_S):
            steps.append(self._step(self.elapsed_s, seconds, self._inbox.take(seconds)))
        return Update.joined(steps or [Update(_NO_FRAMES, _NO_BEATS)])

    def finish(self, *, pad: bool = True) -> Update:
        """End a recording: give the beats and events that still wait. Alarms stay as they are.

        Args:
            pad: Go on to the end of the longest channel, with gaps in the others. Turn this off
                for a live bed, where a channel that is behind is not lost.
        """
        update = self.push(self._inbox.shortfalls() if pad else [])
        beats, snores = self._features.finish(self.elapsed_s)
        update.events += self._events.finish(snores)
        update.minutes = np.concatenate((update.minutes, self._minutes.take()))
        update.beats = np.concatenate((update.beats, beats))
        return update

    def acknowledge(self, alarm_id: str | None = None) -> list[Alert]:
        """Silence an alarm until it gets worse or its reminder is due; give the changed alerts.

        Args:
            alarm_id: The alarm's id, or None for all that there are now.
        """
        return self._alarms.board.acknowledge(self.elapsed_s, alarm_id)

    def pause(self, duration_s: float = LONGEST_PAUSE_S) -> None:
        """Silence all alarms for a while. A new or worse alarm that sounds ends the pause.

        Args:
            duration_s: For how long; at most 120 s.
        """
        self._alarms.board.pause(self.elapsed_s, duration_s)

    def standby(self, on: bool = True, *, ends_itself: bool = True) -> list[Alert]:
        """Begin or end standby, which ends and silences the patient's and the sensors' alarms.

        Args:
            on: Begin it, or with False end it.
            ends_itself: End it once sensors that came off have shown a minute of breathing, or
                after five minutes if they never came off. Turn this off to replay a recording.
        """
        if on:
            return self._alarms.begin_standby(StandbyState(self.elapsed_s), ends_itself=ends_itself)
        if self._alarms.standby:
            self._alarms.end_standby()
        return []

    @property
    def standby_state(self) -> StandbyState | None:
        """What `resume` needs to carry a standby across a restart; None outside one."""
        return self._alarms.standby.state if self._alarms.standby else None

    def set_limits(self, limits: AlarmLimits) -> None:
        """Change the alarm limits, from the next second on.

        Args:
            limits: The new limits.
        """
        self._alarms.limits = limits

    def set_fault(
        self, part: str, message: str | None, priority: Priority = Priority.MEDIUM
    ) -> None:
        """Raise or clear a `system_fault` about something outside the monitor.

        Args:
            part: What has failed, such as `speaker`. Each part has an alarm of its own.
            message: What the alert says, or None to clear it.
            priority: How urgent the alarm is.
        """
        self._report(part, message, priority, self.elapsed_s)

    def set_sensor_fault(self, sensor: str, message: str | None) -> None:
        """Raise or clear a `poor_signal` about a sensor that delivers at a wrong rate.

        Args:
            sensor: Its name, as in `Channel.sensor`.
            message: What the alert says, or None to clear it.
        """
        kind, fault = AlarmKind.POOR_SIGNAL, None
        self._faulty_sensors.discard(sensor)
        if message is not None:
            self._faulty_sensors.add(sensor)
            harmless = self._now.sensors.shows_only_position(sensor)
            priority = Priority.LOW if harmless else Priority.MEDIUM
            fault = Condition(kind, priority, self.elapsed_s, message, sensor)
            fault = replace(fault, evidence={"source": "rule:rate"}, cause=Cause.WRONG_RATE)
        self._alarms.report(kind, sensor, fault)

    def set_battery(self, sensor: str, percent: float | None) -> None:
        """Say how full a sensor's battery is. The status gives it, and a low one is an alarm.

        Args:
            sensor: Its name, as in `Channel.sensor`.
            percent: The charge, or None if it is unknown.
        """
        for known in self._now.sensors.all:
            if known.name == sensor:
                known.battery_percent = percent

    def resume(
        self,
        unsettled: Iterable[Alert],
        *,
        now_s: float | None = None,
        standby: StandbyState | None = None,
    ) -> list[Alert]:
        """Take over an earlier run's alarms and standby. Each alarm ends on its own evidence.

        Their times move onto this run's clock, where they are negative, so lengths carry over.

        Args:
            unsettled: The last alert of each alarm that was still active or latched.
            now_s: What that run's clock would show now; by default the time of its last alert.
            standby: That run's `standby_state`.
        """
        unsettled = list(unsettled)
        if now_s is None:
            times_s = [a.elapsed_s for a in unsettled] + [standby.onset_s if standby else 0]
            now_s = max(0, *times_s)
        shift_s = self.elapsed_s - now_s
        alerts = self._alarms.adopt(_shifted(alert, shift_s) for alert in unsettled)
        self._expect_breaths()
        if standby:
            alerts += self._alarms.begin_standby(
                replace(standby, onset_s=standby.onset_s + shift_s)
            )
        return alerts

    @property
    def sounding(self) -> Priority | None:
        """The priority that should be heard now."""
        return self._alarms.board.sounding(self.elapsed_s)

    def status(self) -> Status:
        """Give the vitals, sensors and alarms as of `elapsed_s`."""
        now, board, standby = self._now, self._alarms.board, self._alarms.standby is not None
        usable = [c.kind for c, ok in zip(self.channels, now.sensors.usable, strict=True) if ok]
        misled = any(map(now.sensors.is_vital, self._faulty_sensors))
        return Status(
            elapsed_s=self.elapsed_s,
            vitals=vitals_of(now),
            sensors=now.sensors.statuses(),
            alarms=list(board.active.values()),
            latched=list(board.latched.values()),
            sounding=self.sounding,
            paused_s=board.paused_s(self.elapsed_s),
            monitoring=now.monitoring and not (standby or misled),
            basis=[kind for kind in usable if kind is not Kind.POSITION],
            notes=notes_of(now, self._events.indirect) + stale_notes(self.channels),
            standby=standby,
            limits=self.limits,
        )

    def _start_detection(self) -> None:
        """Build every stage before the alarms anew: at the start, and after a failure."""
        self._inbox.restart_count()
        start_s = self._started_s = self.elapsed_s
        self._features = FeatureStage(self.channels, self.profile, start_s)
        self._history = History(FRAME, start_s)
        self._waveform = window_at = None
        if self.model.window and self.model.window.is_waveform:
            self._waveform = AirflowWaveform(self.channels, self.model.window, start_s)
            window_at = self._waveform.window_at
        self._apnea = ModelRunner(self.model, self._history, self._features.faults, 1, window_at)
        # An alert's evidence lists the inputs of its own second, and none from the past.
        shown = replace(self.model, inputs=tuple(n for n in self.model.inputs if n in _FEATURES))
        self._now = Situation(self.channels, self.profile, shown, start_s)
        self._events = EventStage(
            self._now, self.models, self._apnea, self.hypopnea_rule, self._minutes, self.judged_s
        )

    def _expect_breaths(self) -> None:
        """Tell fresh DSP the size of earlier breaths, so that it takes no noise for breathing."""
        self._features.expect(
            {
                key.removeprefix(FULL_BREATH): size
                for alert in self._alarms.board.active.values()
                for key, size in alert.evidence.items()
                if key.startswith(FULL_BREATH) and isinstance(size, float)
            }
        )

    def _step(self, start_s: int, seconds: int, samples: dict[str, Samples]) -> Update:
        """Work through the whole `seconds` that follow `start_s`."""
        update = Update(_NO_FRAMES, _NO_BEATS)
        try:
            features = self._features.push(start_s, seconds, samples)
            self._history.add(features.frames)
            if self._waveform:
                self._waveform.add(features.frames, samples)
            self._events.indirect.load(features.frames, features.beats, samples)
            update.frames, update.beats = features.frames, self._features.timed(features.beats)
            self._decide(features, update)
        except Exception as error:  # whatever the cause, it must be an alarm and not a silence
            self._fail(error, start_s, update)
        update.minutes = self._minutes.take()
        return update

    def _decide(self, features: Features, update: Update) -> None:
        """Take each second through the apnea model, the situation, the events and the alarms."""
        now, events, alarms, decided = self._now, self._events, self._alarms, []
        for values, idle_s, flaws, full_breaths in features.by_second():
            frame = now.frame.copy()  # faster than growing a new one
            frame.update(zip(_FEATURES, values, strict=True))
            if not math.isnan(frame["amplitude_now"]):  # airflow can be judged
                frame["apnea_probability"] = self._apnea.ask(int(frame["time_s"]))
            probability, standby = frame["apnea_probability"], alarms.standby is not None
            now.update(frame, idle_s, flaws, full_breaths)
            snores = features.snores and [s for s in features.snores if s.elapsed_s == now.time_s]
            update.events += events.update(snores, standby=standby)
            decided.append((probability, events.is_counted, standby))
            self._report_own_faults(now.time_s)
            update.alerts += alarms.update()
        as_matrix(update.frames)[:, _DECIDED_COLUMNS] = decided

    def _report_own_faults(self, now_s: float) -> None:
        """Raise and clear the faults of models, and clear that of detection once it works again."""
        faults = self._features.faults.standing(now_s)
        if faults != self._model_faults:
            for task in self._model_faults | faults:
                part = "model" if task == "apnea" else f"{task} model"
                effect = "alerts come later" if task == "apnea" else "events may be missed"
                message = f"The {task} model failed, so {effect}: {faults.get(task)}"
                self._report(part, message if task in faults else None, Priority.MEDIUM, now_s)
            self._model_faults = faults
        if self._has_failed and now_s - self._started_s >= LEAST_HOLD_S:
            self._has_failed = not (self._now.sees_breathing() or self._alarms.standby)
            if not self._has_failed:
                self.set_fault("detection", None)

    def _report(self, part: str, message: str | None, priority: Priority, onset_s: float) -> None:
        kind, source, fault = AlarmKind.SYSTEM_FAULT, "rule:system", None
        if message is not None:
            fault = Condition(kind, priority, onset_s, message, part, None, {"source": source})
        self._alarms.report(kind, part, fault)

    def _fail(self, error: Exception, start_s: int, update: Update) -> None:
        """Raise a high alarm, mark the step as not monitored, and start detection afresh."""
        if not self._has_failed:
            log.error("detection failed, and starts afresh", exc_info=error)
        self._has_failed = True
        with suppress(Exception):  # events that only waited for a desaturation are not lost
            update.events += self._events.close_airflow()
        self._start_detection()
        message = f"Detection failed and has started afresh: {error!r}"
        self._report("detection", message, Priority.HIGH, start_s)
        update.frames = unknown_rows(self.elapsed_s - start_s, FRAME)
        update.frames["time_s"] = np.arange(start_s, self.elapsed_s) + 1
        update.frames["monitored"] = False
        update.frames["standby"] = self._alarms.standby is not None
        self._expect_breaths()
        update.alerts += self._alarms.start_afresh(self._now)


def _shifted(alert: Alert, shift_s: float) -> Alert:
    times = {name: round(getattr(alert, name) + shift_s, 3) for name in ("onset_s", "elapsed_s")}
    return alert.model_copy(update=times)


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
