"""One bed: its devices, their time line, and the monitor that watches them."""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any

from eupnea.config.settings import BedSettings
from eupnea.daemon.commands import Command, Pause, Standby
from eupnea.daemon.naming import name_channels
from eupnea.daemon.reader import Reader
from eupnea.daemon.recorder import Recorder
from eupnea.daemon.timeline import Timeline
from eupnea.daemon.web.scope import Scope
from eupnea.devices import Pieces, make_devices
from eupnea.monitor import AlarmState, Alert, Monitor, Status, Update
from eupnea.monitor.features import heart_channels
from eupnea.monitor.messages import Message, Stamper
from eupnea.monitor.outputs import Output

log = logging.getLogger(__name__)

NOTABLE_RATE_ERROR = 0.05
STALLED_AFTER_S = 10.0
FORGET_ALARMS_AFTER = timedelta(minutes=10)
SEPARATE_CLOCKS = "ECG and PPG come from different devices: only changes in PTT can be trusted."


class Bed:
    """Lives in the event loop. `publish` must never wait."""

    def __init__(
        self,
        settings: BedSettings,
        run: str,
        publish: Callable[[Message], None],
        recorder: Recorder | None = None,
    ) -> None:
        self.name = settings.name
        devices = make_devices(settings)
        self._channels = name_channels(
            [(s.name, d.channels) for s, d in zip(settings.devices, devices, strict=True)]
        )
        self.monitor = Monitor(
            [channel for channels in self._channels for channel in channels.values()],
            settings.profile,
            model=settings.model,
            limits=settings.alarms,
            hypopnea_rule=settings.hypopnea_rule,
            id_prefix=f"{run}-{self.name}-",
        )
        self._tape = recorder.tape(self.name, self.monitor) if recorder else None
        self.read_every_s = 0.15
        """Often enough for a smooth trace. The end of each second is always read at once."""
        self.is_in_real_time = any((device.speed or 1) <= 1 for device in devices)
        self.scope = Scope(self.monitor.channels)
        self._timeline = Timeline(
            [(list(c.values()), d.speed) for c, d in zip(self._channels, devices, strict=True)]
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
        self._stamper = Stamper(self.name, run)
        self._publish = publish
        self._started_s = self._advanced_s = 0.0
        self._control_address: str | None = None

    @property
    def is_advancing(self) -> bool:
        """Signal time moves on, as it does with every sensor lost."""
        return (time.monotonic() - self._advanced_s) * self._timeline.speed < STALLED_AFTER_S

    def resume(self, unsettled: list[dict[str, Any]], stopped: datetime | None) -> None:
        """Take over the last run's alarms, unless it was `stopped` on purpose some time ago."""
        alerts = [Alert.model_validate(body) for body in unsettled]
        if stopped and datetime.now(UTC) - stopped > FORGET_ALARMS_AFTER:
            ended = {
                "state": AlarmState.CLEARED,
                "latched": False,
                "elapsed_s": 0.0,
                "onset_s": 0.0,
            }
            self._announce([alert.model_copy(update=ended) for alert in alerts])
        else:
            self._announce(self.monitor.resume(alerts))

    def start(self, control_address: str) -> None:
        self._control_address = control_address
        self._started_s = self._advanced_s = time.monotonic()
        for reader in self._readers:
            reader.start()

    def tick(self) -> None:
        """Let time move on, whatever the devices do."""
        now_s = time.monotonic() - self._started_s
        self._push(self._timeline.tick(now_s), now_s)

    def publish_status(self) -> Message:
        return self._send(self._status())

    def obey(self, command: Command) -> dict[str, Any]:
        alerts = []
        if isinstance(command, Pause):
            self.monitor.pause(command.duration_s)
            log.info("%s: sound paused for %g s", self.name, command.duration_s)
        elif isinstance(command, Standby):
            alerts = self._announce(self.monitor.standby(command.on))
        else:
            alerts = self._announce(self.monitor.acknowledge(command.id))
        return {"alerts": [alert.body for alert in alerts], "status": self.publish_status().body}

    def stop(self) -> None:
        """Stop reading, and publish the events that were still open."""
        for reader in self._readers:
            reader.stop()
        self._take(self.monitor.finish(), [])

    def join(self, deadline_s: float) -> None:
        """Wait until the devices are closed, or the monotonic clock reaches `deadline_s`."""
        for reader in self._readers:
            reader.join(max(deadline_s - time.monotonic(), 0.0))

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
        self.scope.push(pieces, update.frames)
        if self._tape:
            self._tape.push(pieces)

    def _announce(self, outputs: Sequence[Output]) -> list[Message]:
        for alert in (output for output in outputs if isinstance(output, Alert)):
            words = alert.kind, alert.state, alert.priority, alert.message
            log.info("%s: %s %s (%s): %s", self.name, *words)
        return [self._send(output) for output in outputs]

    def _send(self, output: Output) -> Message:
        message = self._stamper.stamp(output, datetime.now(UTC))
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
        return status

    def _trouble(self, device: int) -> str | None:
        reader, pace = self._readers[device], self._timeline.pace(device)
        if reader.trouble or reader.device.speed or abs(pace - 1) < NOTABLE_RATE_ERROR:
            return reader.trouble
        rate_hz = max(channel.rate_hz for channel in reader.device.channels)
        return f"it sends {pace * rate_hz:.0f} samples a second, not {rate_hz:g}"
