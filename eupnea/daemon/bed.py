"""One bed: its devices, their time line, and the monitor that watches them."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import Any

from eupnea.config.limits import AlarmLimits
from eupnea.config.network import MqttSettings
from eupnea.config.settings import BedSettings
from eupnea.daemon.acquisition.delays import delay_channels
from eupnea.daemon.acquisition.naming import identify_devices, name_channels
from eupnea.daemon.acquisition.reader import Reader
from eupnea.daemon.acquisition.timeline import Timeline
from eupnea.daemon.storage.clocks import Moment
from eupnea.daemon.storage.handover import Checkpoint, Handover, ended
from eupnea.daemon.storage.recorder import Recorder
from eupnea.daemon.streams import BedStreams
from eupnea.daemon.web.traces import TraceBuffer
from eupnea.devices import Pieces, make_devices
from eupnea.devices.drivers import latency_of
from eupnea.messages.bodies import Output
from eupnea.messages.commands import Command, Pause, Standby
from eupnea.messages.envelope import Message, MessageBuilder
from eupnea.messages.kinds import SENSOR_ALARMS, Cause
from eupnea.messages.senders import Sender
from eupnea.monitor import AlarmState, Alert, Monitor, Status, Update
from eupnea.monitor.features.stage import heart_channels
from eupnea.monitor.model_set import given_models, idle_models

log = logging.getLogger(__name__)

NOTABLE_RATE_ERROR = 0.05
"""From this share on, the status gives a device's true rate."""

STALLED_AFTER_S = 10.0
CHECKPOINT_EVERY_S = 10.0
"""While an alarm or a standby is open, so that a clock set back cannot make it much younger."""

MOST_LISTED_LATCHES = 100
"""A status goes out every second, and a ward refuses a longer list."""

SEPARATE_CLOCKS = "ECG and PPG come from different devices: only changes in PTT can be trusted."

Senders = Mapping[tuple[str, AlarmState], Sender | None]
"""Who brought an alarm to a state, by its id and that state."""


class Bed:
    """Feeds a bed's devices to its monitor, and turns what that finds into messages.

    It lives in the event loop, so `publish` and `save`, which take its messages and checkpoints,
    must never wait.
    """

    def __init__(
        self,
        settings: BedSettings,
        run: str,
        publish: Callable[[Message], None],
        recorder: Recorder | None = None,
        save: Callable[[Checkpoint], None] = lambda _: None,
        daemon_address: str = "",
        mqtt: MqttSettings | None = None,
    ) -> None:
        self.name = settings.name
        self.devices = identify_devices(settings.devices, daemon_address)
        self.note = ""
        """A line for the status's notes, or empty."""
        devices = make_devices(settings, mqtt)
        tables = list(zip(settings.devices, devices, strict=True))
        latencies_s = [None if d.speed else latency_of(d, s) for s, d in tables]
        named = name_channels([(s.name, d.channels) for s, d in tables])
        self._channels = delay_channels(named, latencies_s)
        self._stalled_after_s = STALLED_AFTER_S + max(s or 0.0 for s in latencies_s)
        models = given_models(settings.model)
        self.monitor = Monitor(
            [channel for channels in self._channels for channel in channels.values()],
            settings.profile,
            model=models,
            limits=settings.alarms,
            hypopnea_rule=settings.hypopnea_rule,
            id_prefix=f"{run}-{self.name}-",
        )
        for warning in idle_models(self.monitor.channels, models):
            log.warning("%s: %s", self.name, warning)
        self._recorder = recorder.add_bed(self.name, self.monitor) if recorder else None
        self.read_every_s = 0.15
        """How often devices are read, for a smooth trace. A second's end is read at once."""
        self.is_in_real_time = any((device.speed or 1) <= 1 for device in devices)
        self.traces = TraceBuffer(self.monitor.channels)
        self._timeline = Timeline(
            [(list(c.values()), d.speed) for c, d in zip(self._channels, devices, strict=True)],
            latencies_s,
        )
        self._readers = [
            Reader(
                f"{self.name}, {settings.devices[index].name or settings.devices[index].driver}",
                device,
                partial(self._receive, index),
                partial(self._timeline.lose, index),
            )
            for index, device in enumerate(devices)
        ]
        self._builder = MessageBuilder(self.name, run)
        self.streams = BedStreams(self.traces, self._builder)
        self._run, self._publish, self._save = run, publish, save
        self._checkpoint: Checkpoint | None = None
        self._resumed: set[str] = set()
        self._wrong_paces: list[float | None] = [None] * len(devices)
        self._started_s = self._advanced_s = 0.0
        self._control_address: str | None = None

    @property
    def is_advancing(self) -> bool:
        """Whether signal time moves on. It does even with every sensor lost."""
        return (time.monotonic() - self._advanced_s) * self._timeline.speed < self._stalled_after_s

    def resume(self, handover: Handover) -> None:
        """Take over the alarms of earlier runs, and their standby unless this one has begun."""
        now, elapsed_s = Moment.now(), self.monitor.elapsed_s
        alerts = [
            ended(alert, elapsed_s) if self._is_about_absent_sensor(alert) else alert
            for alert in handover.alerts(now, elapsed_s)
            if alert.id not in self._resumed
        ]
        self._resumed |= {alert.id for alert in alerts}
        over = [a for a in alerts if a.state is AlarmState.CLEARED and not a.latched]
        unsettled = [alert for alert in alerts if alert not in over]
        for alert in unsettled:
            if alert.cause == Cause.WRONG_RATE:
                self._hold_wrong_rate(alert)
        standby = None if self._started_s else handover.standby(now)
        alerts = over + self.monitor.resume(unsettled, now_s=elapsed_s, standby=standby)
        self._announce(alerts, {(old.id, old.state): old.by for old in handover.unsettled})

    def set_limits(self, limits: AlarmLimits) -> None:
        """Put new alarm limits in force, and log each change."""
        for key, old in self.monitor.limits:
            if (new := getattr(limits, key)) != old:
                log.info("%s: %s is now %s, was %s", self.name, key, new, old)
        self.monitor.set_limits(limits)

    def start(self, control_address: str) -> None:
        """Start reading the devices. Each status will name `control_address` for requests."""
        self._control_address = control_address
        self._started_s = self._advanced_s = time.monotonic()
        for reader in self._readers:
            reader.start()

    def tick(self) -> None:
        """Move signal time on, with gaps for the devices that are silent."""
        now_s = time.monotonic() - self._started_s
        self._push(self._timeline.tick(now_s), now_s)
        self._report_wrong_rates()
        self._report_batteries()
        self.streams.send(now_s, self.monitor.elapsed_s)

    def publish_status(self) -> Message:
        """Publish the status and return it, and save a checkpoint if one is due."""
        status = self._status()
        message = self._send(status)
        del message.body["latched"][:-MOST_LISTED_LATCHES]
        if self._needs_checkpoint(status.alarms, is_latched=bool(status.latched)):
            self._save_checkpoint()
        return message

    def execute(self, command: Command) -> dict[str, Any]:
        """Carry out a command. The reply holds the alerts that it caused, and the new status."""
        alerts: list[Alert] = []
        reply: dict[str, Any] = {}
        if isinstance(command, Pause):
            self.monitor.pause(command.duration_s)
            log.info("%s: sound paused for %g s", self.name, command.duration_s)
        elif isinstance(command, Standby):
            alerts = self.monitor.standby(command.on)
        elif command.shown is None:
            alerts = self.monitor.acknowledge(command.id)
        else:
            alerts, reply["skipped"] = self._acknowledge_shown(command.shown)
        sent = self._announce(alerts, {(alert.id, alert.state): command.by for alert in alerts})
        return reply | {"alerts": [m.body for m in sent], "status": self.publish_status().body}

    def stop(self) -> None:
        """Stop reading, and publish the events that were still open."""
        for reader in self._readers:
            reader.stop()
        self._take(self.monitor.finish(pad=False), [])
        self._save_checkpoint()

    def join(self, deadline_s: float) -> None:
        """Wait until the devices are closed, or the monotonic clock reaches `deadline_s`."""
        for reader in self._readers:
            reader.join(max(deadline_s - time.monotonic(), 0.0))

    def _acknowledge_shown(self, shown: Mapping[str, str]) -> tuple[list[Alert], list[str]]:
        """Acknowledge the alarms that are as `shown`. Give their alerts, and the others' ids."""
        status = self.monitor.status()
        ids = [a.id for a in status.alarms + status.latched if shown.get(a.id) == a.priority]
        alerts = [alert for id_ in ids for alert in self.monitor.acknowledge(id_)]
        return alerts, [id_ for id_ in shown if id_ not in ids]

    def _receive(self, device: int, pieces: Pieces, arrival_s: float) -> None:
        channels, now_s = self._channels[device], arrival_s - self._started_s
        pieces = [replace(piece, channel=channels[piece.channel].name) for piece in pieces]
        self._push(self._timeline.receive(device, pieces, now_s), now_s)
        rest_s = min(self._timeline.next_second_in_s(device), self.read_every_s)
        self._readers[device].rest_until_s = arrival_s + rest_s

    def _push(self, pieces: Pieces, now_s: float) -> None:
        if pieces:
            self._take(self.monitor.push(pieces), pieces)
        for device, reader in enumerate(self._readers):
            if self._timeline.must_wait(device, now_s):
                reader.may_go_on.clear()
            elif not reader.may_go_on.is_set():
                reader.may_go_on.set()

    def _take(self, update: Update, pieces: Pieces) -> None:
        if len(update.frames):
            self._advanced_s = time.monotonic()
        events = (event for event in update.events if not event.type.is_minor)
        self._announce(sorted([*update.alerts, *events], key=lambda out: out.elapsed_s))
        self.traces.push(pieces, update.frames)
        self.streams.push(update.frames)
        if self._recorder:
            self._recorder.push(pieces, update.frames)

    def _announce(self, outputs: Sequence[Output], senders: Senders | None = None) -> list[Message]:
        alerts = [output for output in outputs if isinstance(output, Alert)]
        for alert in alerts:
            words = alert.kind, alert.state, alert.priority, alert.message
            log.info("%s: %s %s (%s): %s", self.name, *words)
        messages = [self._send(output, senders) for output in outputs]
        if alerts:
            self._save_checkpoint()
        return messages

    def _is_about_absent_sensor(self, alert: Alert) -> bool:
        """Whether an earlier run's alarm is about a sensor that has been renamed or removed."""
        sensors = {None, *(channel.sensor for channel in self.monitor.channels)}
        about_sensor = alert.kind in SENSOR_ALARMS
        return about_sensor and alert.sensor not in sensors

    def _hold_wrong_rate(self, alert: Alert) -> None:
        """Keep an earlier run's alarm until the device's rate has been measured again."""
        for device, channels in enumerate(self._channels):
            for sensor in {channel.sensor for channel in channels.values()} & {alert.sensor}:
                self._wrong_paces[device] = self._timeline.distrust_pace(device)
                self.monitor.set_sensor_fault(sensor, alert.message)

    def _needs_checkpoint(self, alarms: list[Alert], *, is_latched: bool) -> bool:
        """Whether to save one now: worst values and standby can change without an alert."""
        last, standby = self._checkpoint, self.monitor.standby_state
        if last is None or (last.alarms, last.standby) != (alarms, standby):
            return True
        is_due = Moment.now().since_s(last.moment) >= CHECKPOINT_EVERY_S
        return is_due and bool(alarms or is_latched or standby)

    def _save_checkpoint(self) -> None:
        standby = self.monitor.standby_state
        if bool(standby) != bool(self._checkpoint and self._checkpoint.standby):
            log.info("%s: %s", self.name, "on standby" if standby else "standby has ended")
        self._checkpoint = Checkpoint(
            run=self._run,
            elapsed_s=self.monitor.elapsed_s,
            moment=Moment.now(),
            standby=standby,
            devices=self.devices,
            alarms=self.monitor.status().alarms,
        )
        self._save(self._checkpoint)

    def _report_batteries(self) -> None:
        for reader, channels in zip(self._readers, self._channels, strict=True):
            if (percent := getattr(reader.device, "battery_percent", None)) is not None:
                # Of a device's several sensors, the first stands for it: one battery, one alarm.
                self.monitor.set_battery(next(iter(channels.values())).sensor, percent)

    def _report_wrong_rates(self) -> None:
        for device, channels in enumerate(self._channels):
            pace = self._timeline.wrong_pace(device)
            if pace != self._wrong_paces[device]:
                self._wrong_paces[device] = pace
                for sensor in dict.fromkeys(channel.sensor for channel in channels.values()):
                    fault = None
                    if pace:
                        fault = f"Wrong sample rate from {sensor}: {self._rates(device, pace)}"
                    self.monitor.set_sensor_fault(sensor, fault)

    def _send(self, output: Output, senders: Senders | None = None) -> Message:
        by = (
            senders.get((output.id, output.state))
            if senders and isinstance(output, Alert)
            else None
        )
        message = self._builder.stamp(output, datetime.now(UTC), by)
        self._publish(message)
        return message

    def _status(self) -> Status:
        status = self.monitor.status().model_copy(update={"control": self._control_address})
        troubles = {
            channel.sensor: self._trouble(device)
            for device, channels in enumerate(self._channels)
            for channel in channels.values()
        }
        for sensor in status.sensors:
            sensor.detail = troubles[sensor.name] or sensor.detail
        ecg, ppg = heart_channels(self.monitor.channels)
        if ecg and ppg and not any({ecg, ppg} <= {*c.values()} for c in self._channels):
            status.notes.append(SEPARATE_CLOCKS)
        if (unlisted := len(status.latched) - MOST_LISTED_LATCHES) > 0:
            status.notes.append(f"{unlisted} earlier high alarms are unacknowledged too.")
        if self.note:
            status.notes.append(self.note)
        return status

    def _trouble(self, device: int) -> str | None:
        reader, pace = self._readers[device], self._timeline.pace(device)
        if reader.trouble or reader.device.speed or abs(pace - 1) < NOTABLE_RATE_ERROR:
            return reader.trouble
        return self._rates(device, pace)

    def _rates(self, device: int, pace: float) -> str:
        rate_hz = max(channel.rate_hz for channel in self._channels[device].values())
        sent_hz = round(pace * rate_hz, 0 if rate_hz >= 20 else 1)
        return f"it sends {sent_hz:g} samples a second, not {rate_hz:g}"
