"""Checks settings against the hardware, and says how to fix what is wrong."""

import os
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

from eupnea.config import Settings
from eupnea.config.settings import BedSettings, DeviceSettings
from eupnea.daemon.acquisition.naming import name_channels
from eupnea.daemon.outputs.notify.target import targets
from eupnea.devices import Device, SerialDevice, make_devices
from eupnea.devices.capture import Capture, capture
from eupnea.devices.drivers import find_driver
from eupnea.devices.transports.bluetooth import BluetoothDevice
from eupnea.devices.transports.network import NetworkDevice
from eupnea.messages.bodies import Priority
from eupnea.monitor import Monitor
from eupnea.monitor.alarms.equipment import LOW_BATTERY_PERCENT
from eupnea.setup.candidates import find_candidates
from eupnea.setup.findings import Finding
from eupnea.setup.heard import Recognition
from eupnea.setup.listening import examine
from eupnea.setup.ports import Port, access_problem, lasting_name
from eupnea.setup.quality import check_rate, check_signal
from eupnea.setup.services import (
    check_broker,
    check_disk,
    check_reach,
    check_speaker,
    check_web,
    check_zeromq,
)
from eupnea.setup.settings_file import toml_pair
from eupnea.signals import KINDS, Kind, has_airflow

CONNECTING_S = 15.0
BLUETOOTH_CONNECTING_S = 60.0
"""Devices connect in turn, and a strap's first samples can take 30 s."""


@dataclass(frozen=True)
class _ConfiguredDevice:
    """A device under examination."""

    subject: str
    bed: BedSettings
    settings: DeviceSettings
    device: Device

    @property
    def port(self) -> str | None:
        return self.device.port if isinstance(self.device, SerialDevice) else None


def diagnose(settings: Settings, duration_s: float) -> list[Finding]:
    """Check every device, output and the disk. Settings that cannot be used raise an error.

    All devices are read at once, for `duration_s`.
    """
    findings: list[Finding] = []
    notified = targets(settings.notify)
    entries = []
    for bed in settings.beds:
        devices = make_devices(bed, settings.mqtt)
        findings += _check_bed(bed, devices)
        for number, (table, device) in enumerate(zip(bed.devices, devices, strict=True), 1):
            subject = f"{bed.name}, {table.name or f'device {number}'} ({table.driver})"
            entries.append(_ConfiguredDevice(subject, bed, table, device))

    stops = [threading.Event() for _ in entries]
    with ThreadPoolExecutor(len(entries)) as pool:
        try:
            checks = [
                pool.submit(_check_device, entry, entries[:index], duration_s, stops[index])
                for index, entry in enumerate(entries)
            ]
            results = [check.result() for check in checks]
        finally:
            for stop in stops:
                stop.set()
    # The DSP waits until every capture is over, since it could delay their deliveries.
    for entry, (found, taken) in zip(entries, results, strict=True):
        findings += found
        if taken:
            profile, subject = entry.bed.profile, entry.subject
            findings += [
                check_signal(c, taken.samples(c), profile, subject) for c in taken.channels
            ]

    findings.append(check_zeromq(settings.zmq))
    if settings.web and settings.web.enabled:  # with no table, the daemon finds a free port
        findings.append(check_web(settings.web))
    speaker = [check_speaker(settings.speaker)] if settings.speaker else []
    findings += speaker + check_reach(any(found.level == "ok" for found in speaker), notified)
    if settings.mqtt:
        findings.append(check_broker(settings.mqtt))
    storage = settings.storage
    channels = [channel for entry in entries for channel in entry.device.channels if storage.record]
    recorded = [c for c in channels if c.kind is not Kind.SOUND or storage.record_sound]
    findings.append(check_disk(storage.dir, recorded))
    return findings


def _check_bed(bed: BedSettings, devices: list[Device]) -> Iterator[Finding]:
    named = name_channels([(None, device.channels) for device in devices])
    channels = [channel for table in named for channel in table.values()]
    Monitor(channels, bed.profile, model=bed.model)  # refuses a model that the daemon would
    if not has_airflow(channels):
        message = "there is no airflow sensor, so an apnea cannot be seen as it happens"
        yield Finding("warning", "sensors", bed.name, message, "add a flow sensor or a cannula")


def _check_device(
    entry: _ConfiguredDevice,
    earlier: list[_ConfiguredDevice],
    duration_s: float,
    stop: threading.Event,
) -> tuple[list[Finding], Capture | None]:
    findings = list(_check_port(entry, earlier))
    if any(finding.level == "problem" for finding in findings):
        return findings, None
    speed, is_bluetooth = entry.device.speed, isinstance(entry.device, BluetoothDevice)
    connecting_s = BLUETOOTH_CONNECTING_S if is_bluetooth else CONNECTING_S

    def enough(taken: Capture) -> bool:
        flood = taken.signal_s > 20 * duration_s and taken.heard_s > 1
        return flood or (taken.signal_s if speed else taken.heard_s) >= duration_s

    try:
        taken = capture(entry.device, enough, duration_s / (speed or 1) + connecting_s, stop)
    except Exception as error:  # another package's driver can fail in any way
        message, fix = f"the driver failed: {error!r}", "report this to the driver's authors"
        return [*findings, Finding("problem", "device", entry.subject, message, fix)], None
    findings += _check_battery(entry)
    if taken.trouble or not taken.signal_s:
        message = taken.trouble or "no samples arrive"
        if taken.signal_s:
            message = f"after {taken.signal_s:.0f} s: {message}"
            fix = "wear it, and keep it close" if is_bluetooth else "check its cable and battery"
        else:
            fix = _remedy(entry, message)
        return [*findings, Finding("problem", "device", entry.subject, message, fix)], None
    # Readings over Bluetooth are placed by when they arrive, so they have no rate to get wrong.
    if speed is None and not (is_bluetooth and KINDS[taken.fastest.kind].is_reading):
        findings.append(_check_rate(entry, taken))
    # At a wrong rate, breaths and beats a minute would be wrong too.
    return findings, None if findings and findings[-1].level == "problem" else taken


def _check_battery(entry: _ConfiguredDevice) -> Iterator[Finding]:
    if (percent := getattr(entry.device, "battery_percent", None)) is None:
        return
    message = f"its battery is at {percent:.0f} %"
    if percent <= LOW_BATTERY_PERCENT[Priority.LOW]:
        yield Finding("warning", "battery", entry.subject, message, "charge or change it")
    else:
        yield Finding("ok", "battery", entry.subject, message)


def _check_rate(entry: _ConfiguredDevice, taken: Capture) -> Finding:
    key = find_driver(entry.settings.driver).settings.model_fields.get("rate_hz")
    adjustable = key is not None and key.annotation is float
    finding = check_rate(taken, entry.subject, adjustable)
    if finding.level == "problem" and not adjustable and entry.port:
        heard = _listen(entry.port)
        if heard and heard.driver != entry.settings.driver:
            return replace(finding, fix=_advice(heard))
    return finding


def _check_port(entry: _ConfiguredDevice, earlier: list[_ConfiguredDevice]) -> Iterator[Finding]:
    if (path := entry.port) is None:
        return
    target = os.path.realpath(path)
    if sharing := [u for u in earlier if u.port and os.path.realpath(u.port) == target]:
        message = f"{path} is also the port of {sharing[0].subject}"
        yield Finding("problem", "port", entry.subject, message, "give each device its own `port`")
    elif found := access_problem(path):
        yield Finding("problem", "port", entry.subject, *found)
    elif (lasting := lasting_name(path)) != path:
        message = f"{path} can be another device after a replug"
        yield Finding("warning", "port", entry.subject, message, f'set `port = "{lasting}"`')
    else:
        yield Finding("ok", "port", entry.subject, f"this user may read and write {path}")


def _remedy(entry: _ConfiguredDevice, trouble: str) -> str:
    """The fix for a device that gave nothing. Wrong bytes are tried with the other drivers."""
    if isinstance(entry.device, NetworkDevice):
        return _network_remedy(trouble)
    if isinstance(entry.device, BluetoothDevice):
        if "another program" in trouble:
            return "stop `eupnea run` first, and give each device its own `address`"
        return "`eupnea devices` lists the Bluetooth devices in range; see docs/bluetooth.md"
    if entry.port is None:
        return "plug it in, and check its keys: `eupnea devices` lists the audio inputs"
    if "another program" in trouble:
        return f"close that program, which may be `eupnea run`: `fuser -v {entry.port}` names it"
    if "no bytes" in trouble:
        return "switch it on and check its cable; `eupnea devices --probe` tries every driver"
    heard = _listen(entry.port)
    return _advice(heard) if heard else "`eupnea devices --probe` tries every driver on it"


def _network_remedy(trouble: str) -> str:
    if "in use" in trouble:
        return "stop `eupnea run` if it is running, and give each board a `listen` of its own"
    if "cannot listen" in trouble:
        return "give `listen` an address of this computer, and a port above 1023"
    if "token" in trouble:
        return "have the board send the same token as in the settings, on a line of its own"
    if "unreadable" in trouble or "too much" in trouble:
        return "make `channels` and `rate_hz` agree with what the board sends"
    return "switch the board on, and check the addresses, its Wi-Fi and any firewall"


def _listen(path: str) -> Recognition | None:
    return examine(Port(path), find_candidates()).heard


def _advice(heard: Recognition) -> str:
    keys = {"driver": heard.driver, **heard.keys}
    pairs = ", ".join(f"`{toml_pair(key, value)}`" for key, value in keys.items())
    return f"set {pairs}; it sounds like {heard.title}"
