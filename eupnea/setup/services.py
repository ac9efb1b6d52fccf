"""Checks what the daemon needs besides its sensors: its ports, broker, speaker, phones and disk."""

import asyncio
import math
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

import aiomqtt

from eupnea.client.broker import mqtt_client
from eupnea.config.network import MqttSettings, WebSettings, ZmqSettings
from eupnea.config.settings import SpeakerSettings
from eupnea.daemon.outputs.notify.target import Target
from eupnea.daemon.outputs.speaker import open_output
from eupnea.daemon.outputs.zeromq import ZmqServer
from eupnea.daemon.web.listening import https_context, listen
from eupnea.errors import ConfigError, DeviceError
from eupnea.recordings.bedside.layout import signal_words
from eupnea.setup.findings import Finding
from eupnea.signals import Channel

NIGHT_S = 10 * 3600
JOURNAL_BYTES = 1e6
"""A rough allowance for a night's alerts and events."""

FEW_NIGHTS = 7


def check_zeromq(settings: ZmqSettings) -> Finding:
    """Check that the daemon could bind its ZeroMQ address."""
    try:
        ZmqServer(settings, 1).close()
    except ConfigError as error:
        fix = "correct `publish` under [zmq]"
        if "in use" in str(error):
            fix = "stop the daemon that is running, or give `publish` under [zmq] another port"
        return Finding("problem", "zeromq", "ZeroMQ", str(error), fix)
    return Finding("ok", "zeromq", "ZeroMQ", f"{settings.publish} is free")


def check_web(settings: WebSettings) -> Finding:
    """Check that the dashboard could listen on its address, and use its certificate."""
    try:
        https_context(settings)
    except ConfigError as error:
        fix = "correct `cert_file` and `key_file` under [web]"
        return Finding("problem", "web", "Dashboard", str(error), fix)
    try:
        listen(settings).close()
    except ConfigError as error:
        fix = "stop what listens there, or give `listen` under [web] another address"
        return Finding("problem", "web", "Dashboard", str(error), fix)
    return Finding("ok", "web", "Dashboard", f"{settings.listen} is free")


def check_speaker(settings: SpeakerSettings) -> Finding:
    """Check that the audio output opens."""
    try:
        with open_output(settings):
            return Finding("ok", "speaker", "Speaker", "the audio output opens")
    except DeviceError as error:
        fix = "plug it in, or correct `device` under [speaker]"
        return Finding("problem", "speaker", "Speaker", str(error), fix)


def check_reach(has_speaker: bool, targets: Sequence[Target]) -> list[Finding]:
    """Say whom alarms would reach, and warn if that is nobody. It sends nothing."""
    findings, subject = [], "Notifications"
    for target in targets:
        table = target.settings
        delay = f" after {table.after_s:g} s unanswered" if table.after_s else ""
        message = f"{target.label} is set for {table.priority} priority and up{delay}"
        findings.append(Finding("ok", "notify", subject, f"{message}; `eupnea notify` tries it"))
    delays_s = [target.settings.after_s for target in targets if target.settings.priority != "high"]
    if has_speaker or 0 in delays_s:
        return findings
    fix = 'add a [speaker], or a [[notify]] target with `priority = "medium"` and no `after_s`'
    if delays_s:
        message = f"a medium alarm would reach nobody for {min(delays_s):g} s"
    elif targets:
        message = "a medium alarm, such as a lost sensor, would reach nobody"
    else:
        message, fix = "an alarm would reach nobody", "add a [speaker] or a [[notify]] table"
    message += ", unless a dashboard or another program is watching"
    return [*findings, Finding("warning", "reach", subject, message, fix)]


def check_broker(settings: MqttSettings) -> Finding:
    """Check that the MQTT broker accepts a connection.

    It publishes nothing, so that no dashboard takes it for a bed.
    """

    async def connect() -> None:
        async with mqtt_client(settings):
            pass

    name = settings.broker
    try:
        asyncio.run(connect())
    except ConfigError as error:
        return Finding("problem", "broker", "MQTT", str(error), "correct that key under [mqtt]")
    except aiomqtt.MqttCodeError as error:
        fix = "give [mqtt] a login that it accepts, with `username` and `password_file`"
        return Finding("problem", "broker", "MQTT", f"the broker at {name} refuses: {error}", fix)
    except aiomqtt.MqttError as error:
        fix = "start the broker, correct `url` under [mqtt], or remove that table"
        return Finding("problem", "broker", "MQTT", f"no broker answers at {name}: {error}", fix)
    return Finding("ok", "broker", "MQTT", f"the broker at {name} accepts a connection")


def check_disk(folder: Path, channels: Sequence[Channel]) -> Finding:
    """Check that `folder` is writable, and count the nights of `channels` that fit in it.

    A folder that is not there yet is judged by the one that it would be made in.
    """
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        with tempfile.TemporaryFile(dir=existing) as trial:
            trial.write(b"eupnea")
        free = shutil.disk_usage(existing).free
    except OSError as error:
        fix = "set `dir` under [storage] to a folder that this user may write to"
        message = f"cannot write in {folder}: {error.strerror}"
        return Finding("problem", "disk", "Storage", message, fix)
    night = JOURNAL_BYTES + NIGHT_S * 2 * sum(signal_words(channels))
    nights = math.floor(free / night)
    message = f"{folder} has {free / 1e9:.1f} GB free: about {nights} nights"
    if nights >= FEW_NIGHTS:
        return Finding("ok", "disk", "Storage", message)
    fix = "free some space, or set `dir` under [storage] to a larger disk"
    return Finding("warning" if nights else "problem", "disk", "Storage", message, fix)
