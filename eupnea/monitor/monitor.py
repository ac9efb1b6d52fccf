"""The one monitor, for a live bed and a recorded night alike."""

import math
from collections.abc import Iterable, Mapping
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from eupnea.config.profiles import find_profile
from eupnea.dsp.heart import BEAT
from eupnea.dsp.tables import field_names, unknown_rows
from eupnea.errors import ModelError, SignalError
from eupnea.models import Model, load_model, shipped_model
from eupnea.monitor.alarms import AlarmBoard, Condition
from eupnea.monitor.apnea import ApneaWatch
from eupnea.monitor.desaturation import DesaturationWatch
from eupnea.monitor.features import FRAME, Features, FeatureStage
from eupnea.monitor.inbox import Inbox
from eupnea.monitor.outputs import AlarmKind, Frame, Priority, Status, Update, Vitals, known
from eupnea.monitor.sensors import SensorWatch
from eupnea.signals import AIRFLOW_KINDS, Block, Channel, Gap, Table, parse_kind

LONGEST_STEP_S = 600
"""The most signal that is worked on at once, which bounds the DSP's scratch memory."""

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
        model: Model | str | PathLike[str] | None = None,
        id_prefix: str = "",
    ) -> None:
        """`channels` may be rates by kind. `id_prefix` starts the id of every alarm."""
        self.channels = _checked_channels(channels)
        self.profile = find_profile(profile)
        self.model = _checked_model(model)
        self._inbox = Inbox(self.channels)
        self._features = FeatureStage(self.channels, self.profile)
        self._apnea = ApneaWatch(self.model, self.profile)
        self._desaturation = DesaturationWatch()
        self._sensors = SensorWatch(self.channels)
        self._alarms = AlarmBoard(id_prefix)
        self._model_fault: str | None = None
        self._frame: Frame = dict.fromkeys(_FEATURES, math.nan)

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
            start_s = self.elapsed_s
            features = self._features.push(start_s, seconds, self._inbox.take(seconds))
            self._classify(features.frames)
            steps.append(self._decide(features))
        return Update.joined(steps or [Update(_NO_FRAMES, _NO_BEATS)])

    def finish(self) -> Update:
        """End a recording: give the beats and events that still wait. Alarms stay as they are."""
        update = self.push(self._inbox.shortfalls())
        now_s = self.elapsed_s
        events = self._apnea.close_event(now_s, now_s), self._desaturation.close(now_s)
        update.events += filter(None, events)
        update.beats = np.concatenate((update.beats, self._features.heart.finish()))
        return update

    def status(self) -> Status:
        """The vitals, sensors and active alarms at `elapsed_s`."""
        frame, usable = self._frame, self._sensors.usable
        breathing = frame["since_breath_s"] < 15 and not self._apnea.condition
        seen = not math.isnan(frame["amplitude_now"])
        kinds = {channel.kind for channel in self.channels}
        return Status(
            elapsed_s=self.elapsed_s,
            vitals=Vitals(
                breathing_rate_bpm=known(frame["breathing_rate_bpm"], 1)
                if seen and breathing
                else None,
                since_breath_s=known(frame["since_breath_s"], 1) if seen else None,
                spo2=known(frame["spo2"], 1),
                pulse_bpm=known(frame["pulse_bpm"], 0),
                ptt_ms=known(frame["ptt_ms"], 1),
                apnea_probability=known(frame["apnea_probability"]),
            ),
            sensors=self._sensors.statuses(),
            alarms=self._alarms.active,
            basis=[channel.kind for channel, ok in zip(self.channels, usable, strict=True) if ok],
            notes=[] if kinds & {*AIRFLOW_KINDS} else ["No airflow sensor: apneas are not seen."],
        )

    def _classify(self, frames: Table) -> None:
        """Fill in the apnea probability wherever airflow can be judged."""
        judged = ~np.isnan(frames["amplitude_now"])
        if judged.any():
            try:
                frames["apnea_probability"][judged] = self.model.predict(frames[judged])
            except Exception as error:  # whatever the cause, the plain rule must carry on
                self._model_fault = str(error)

    def _decide(self, features: Features) -> Update:
        update = Update(features.frames, features.beats)
        idle_rows = np.column_stack(list(features.idle_s.values())).tolist()
        monitored = []
        for values, idle_s in zip(features.frames.tolist(), idle_rows, strict=True):
            frame = self._frame = dict(zip(_FEATURES, values, strict=True))
            now_s = frame["time_s"]
            events = self._apnea.update(frame), self._desaturation.update(now_s, frame["spo2"])
            update.events += filter(None, events)
            apnea = self._apnea.condition
            conditions = self._sensors.update(now_s, idle_s, in_apnea=apnea is not None)
            if apnea:
                conditions.append(apnea)
            judged = not math.isnan(frame["amplitude_now"])
            if judged and math.isnan(frame["apnea_probability"]):
                conditions.append(self._model_failure(now_s))
            update.alerts += self._alarms.update(now_s, conditions)
            monitored.append(not self._sensors.blind)
        update.frames["monitored"] = monitored
        return update

    def _model_failure(self, now_s: float) -> Condition:
        return Condition(
            AlarmKind.SYSTEM_FAULT,
            Priority.MEDIUM,
            now_s,
            "The apnea model has failed: only the slower amplitude rule is watching",
            sensor="model",
            evidence={"source": "rule:system", "error": self._model_fault or "it gave no number"},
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


def _checked_model(model: Model | str | PathLike[str] | None) -> Model:
    if model is None:
        return shipped_model("apnea")
    model = model if isinstance(model, Model) else load_model(model)
    if model.task != "apnea":
        raise ModelError(f"the model {model.name!r} is for {model.task}, not for apnea alerts")
    if unknown := [name for name in model.inputs if name not in _FEATURES]:
        raise ModelError(
            f"the model {model.name!r} asks for inputs that the monitor does not have: "
            + ", ".join(unknown)
        )
    return model
