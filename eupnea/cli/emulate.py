"""`eupnea emulate`."""

import signal
import threading
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from eupnea.errors import EupneaError

FIRST_APNEA_S = 45
APNEA_EVERY_S = 90


def emulate(
    driver: Annotated[str, typer.Argument(help="The driver whose device to play, such as cms50.")],
    recording: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Play this in place of the simulator.")
    ] = None,
    link: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Also give the port this lasting name.")
    ] = None,
    setting: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="One of the driver's keys. May repeat."),
    ] = None,
    speed: Annotated[
        float,
        typer.Option(
            min=0.01, max=1000, help="Times real time. A daemon soon alarms at a wrong rate."
        ),
    ] = 1.0,
    profile: Annotated[str, typer.Option(metavar="adult|child|infant")] = "adult",
    seed: Annotated[int, typer.Option(min=0, help="Which simulated patient.")] = 0,
) -> None:
    """Play a device on a pseudo-terminal, and print the port's path.

    The simulated patient stops breathing after 45 s, and then every 90 s. With the key
    listen, or a port of tcp://HOST:PORT, `lines` plays the board that those settings would read.
    """
    from eupnea.config.profiles import find_profile
    from eupnea.config.validation import validate
    from eupnea.devices.drivers import find_driver
    from eupnea.devices.lines.place import TCP, PlaceSettings
    from eupnea.devices.simulator import APNEA_TYPES, Episode, SimulatedPatient
    from eupnea.devices.transports.emulation import (
        EmulatedLink,
        EmulatedPort,
        patient_seconds,
        recording_seconds,
    )
    from eupnea.devices.transports.tcp_emulation import EmulatedBoard
    from eupnea.recordings import open_recording

    found = find_driver(driver)
    if found.emulate is None:
        raise EupneaError(f"the driver {driver!r} has no emulator: only serial devices do")
    if "port" not in found.settings.model_fields and "address" in found.settings.model_fields:
        raise EupneaError(f"the driver {driver!r} reads Bluetooth: only serial devices are played")
    values = dict(map(_key_and_value, setting or []))
    if "topic" in values:
        raise EupneaError("a board on MQTT cannot be played: use listen, or port=tcp://HOST:PORT")
    if "listen" not in values:
        values.setdefault("port", "")
    keys = validate(found.settings, values, Path(), "--set")
    emulator = found.emulate(keys)
    if recording:
        seconds = recording_seconds(open_recording(recording), emulator.rates_hz)
    else:
        onsets_s = range(FIRST_APNEA_S, 2 * 86_400, APNEA_EVERY_S)
        script = [Episode(onset_s, 24, APNEA_TYPES[i % 3]) for i, onset_s in enumerate(onsets_s)]
        seconds = patient_seconds(
            SimulatedPatient(
                find_profile(profile).name, seed, rates_hz=emulator.rates_hz, script=script
            )
        )
    stop = threading.Event()
    for number in signal.SIGTERM, signal.SIGINT:
        signal.signal(number, lambda *_: stop.set())
    port: EmulatedLink
    if isinstance(keys, PlaceSettings) and keys.host:
        address = keys.place.removeprefix(TCP)
        port = EmulatedBoard(emulator, address, keys.token, connects=bool(keys.listen))
    else:
        port = EmulatedPort(emulator, link)
    with port:
        print(port.path, flush=True)
        typer.echo(f"Playing {driver} on that port. Ctrl-C unplugs it.", err=True)
        port.play(seconds, stop, speed)


def _key_and_value(pair: str) -> tuple[str, Any]:
    key, equals, text = pair.partition("=")
    if not equals:
        raise EupneaError(f"--set {pair}: write it as KEY=VALUE, such as rate_hz=100")
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return key, text.split(",") if key == "channels" else text
