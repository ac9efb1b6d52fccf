"""`eupnea init`."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eupnea.cli.devices import Ports, Probe, describe, print_survey, survey_ports
from eupnea.cli.doctor import next_command
from eupnea.cli.text import printable
from eupnea.errors import ConfigError

if TYPE_CHECKING:
    from eupnea.setup.nearby import Nearby
    from eupnea.setup.survey import Survey


def init(
    ports: Ports = None,
    probe: Probe = False,
    config: Annotated[
        Path, typer.Option("--config", "-c", metavar="FILE", help="The file to write.")
    ] = Path("eupnea.toml"),
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    bluetooth: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ADDRESS", help="A Bluetooth device of yours, or its name; repeatable."
        ),
    ] = None,
) -> None:
    """Write commented settings for the sensors that are plugged in, or chosen over Bluetooth."""
    from eupnea.config.settings import SpeakerSettings
    from eupnea.setup.services import check_speaker
    from eupnea.setup.settings_file import create
    from eupnea.setup.template import settings_text

    if os.path.lexists(config) and not force:
        raise ConfigError(f"{config} exists: name another file with --config, or add --force")
    found = survey_ports(ports, probe, bool(bluetooth))
    print_survey(found)
    known = [device for device in found.bluetooth if device.driver]
    chosen = _choose(found, bluetooth) if bluetooth else list(filter(_is_claimed, known))
    others = [device for device in known if device not in chosen]
    has_speaker = check_speaker(SpeakerSettings()).level == "ok"
    bed = _bed_name_in(config)
    text = settings_text(found.ports, found.audio_inputs, bed, has_speaker, chosen, others)
    create(config, text, overwrite=force)
    heard = [r.heard.guesses for r in found.ports if r.heard] + [d.guesses for d in chosen]
    contents = f"{len(heard)} device(s)" if heard else "an example, as no sensor was recognised"
    if others and not heard:
        contents = "an example, as no sensor was chosen"
    print("\n" + printable(f"Wrote {config} with {contents}."))
    if not heard or any(heard):
        print("Check the lines marked GUESS.")
    if others:
        print("To use a Bluetooth device, remove its marks, or add --force --bluetooth ADDRESS.")
    print("Alarms will sound on this computer." if has_speaker else "No speaker was found.")
    print("To have alarms wake a phone, fill in [[notify]].")
    print(f"Next: {next_command('doctor', config)}")


def _choose(found: "Survey", wanted: list[str]) -> list["Nearby"]:
    from eupnea.setup.nearby import choose

    if found.bluetooth_trouble:
        raise ConfigError(found.bluetooth_trouble)
    chosen = [choose(found.bluetooth, name) for name in wanted]
    return [device for device in found.bluetooth if device in chosen]


def _is_claimed(device: "Nearby") -> bool:
    """Ask, if someone can answer. A device in range may be on the neighbour's finger."""
    return sys.stdin.isatty() and typer.confirm(printable(f"{describe(device)}. Is it yours?"))


def _bed_name_in(config: Path) -> str | None:
    """The first bed's name in a file that is being replaced: its nights are stored under it."""
    from eupnea.config import load_settings

    try:
        return load_settings(config).beds[0].name if config.is_file() else None
    except ConfigError:
        return None
