"""One bed: its devices, their time line, and the monitor that watches them."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial

from eupnea.config.settings import BedSettings
from eupnea.daemon.naming import name_channels
from eupnea.daemon.reader import Reader
from eupnea.daemon.timeline import Timeline
from eupnea.devices import Pieces, make_devices
from eupnea.monitor import Monitor, Status, Update
from eupnea.monitor.features import heart_channels
from eupnea.monitor.messages import Message, Stamper
from eupnea.monitor.outputs import Output

log = logging.getLogger(__name__)

NOTABLE_RATE_ERROR = 0.05
SEPARATE_CLOCKS = "ECG and PPG come from different devices: only changes in PTT can be trusted."


class Bed:
    """Lives in the event loop. `publish` must never wait."""

    def __init__(self, settings: BedSettings, run: str, publish: Callable[[Message], None]) -> None:
        self.name = settings.name
        devices = make_devices(settings)
        self._channels = name_channels(
            [(s.name, d.channels) for s, d in zip(settings.devices, devices, strict=True)]
        )
        self.monitor = Monitor(
            [channel for channels in self._channels for channel in channels.values()],
            settings.profile,
            model=settings.model,
            id_prefix=f"{run}-{self.name}-",
        )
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
        self._started_s = 0.0

    def start(self) -> None:
        self._started_s = time.monotonic()
        for reader in self._readers:
            reader.start()

    def tick(self) -> None:
        """Let time move on, whatever the devices do."""
        now_s = time.monotonic() - self._started_s
        self._push(self._timeline.tick(now_s), now_s)

    def publish_status(self) -> None:
        self._send(self._status())

    def stop(self) -> None:
        """Stop reading, and publish the events that were still open."""
        for reader in self._readers:
            reader.stop()
        self._announce(self.monitor.finish())

    def join(self, deadline_s: float) -> None:
        """Wait until the devices are closed, or the monotonic clock reaches `deadline_s`."""
        for reader in self._readers:
            reader.join(max(deadline_s - time.monotonic(), 0.0))

    def _receive(self, device: int, pieces: Pieces, arrival_s: float) -> None:
        channels, now_s = self._channels[device], arrival_s - self._started_s
        pieces = [replace(piece, channel=channels[piece.channel].name) for piece in pieces]
        self._push(self._timeline.receive(device, pieces, now_s), now_s)

    def _push(self, pieces: Pieces, now_s: float) -> None:
        if pieces:
            self._announce(self.monitor.push(pieces))
        for device, reader in enumerate(self._readers):
            if self._timeline.must_wait(device, now_s):
                reader.may_go_on.clear()
            elif not reader.may_go_on.is_set():
                reader.may_go_on.set()

    def _announce(self, update: Update) -> None:
        for alert in update.alerts:
            log.info(
                "%s: %s %s, %s: %s",
                self.name,
                alert.kind,
                alert.state,
                alert.priority,
                alert.message,
            )
        for output in sorted([*update.alerts, *update.events], key=lambda o: o.elapsed_s):
            self._send(output)

    def _send(self, output: Output) -> None:
        self._publish(self._stamper.stamp(output, datetime.now(UTC)))

    def _status(self) -> Status:
        status = self.monitor.status()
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
