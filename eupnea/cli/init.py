"""`eupnea init`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from eupnea.cli.devices import Ports, Probe, print_survey, survey_ports
from eupnea.cli.doctor import next_command
from eupnea.cli.text import printable
from eupnea.errors import ConfigError


def init(
    ports: Ports = None,
    probe: Probe = False,
    config: Annotated[
        Path, typer.Option("--config", "-c", metavar="FILE", help="The file to write.")
    ] = Path("eupnea.toml"),
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write commented settings for the sensors that are plugged in."""
    from eupnea.config.settings import SpeakerSettings
    from eupnea.setup.services import check_speaker
    from eupnea.setup.settings_file import create
    from eupnea.setup.template import settings_text

    if os.path.lexists(config) and not force:
        raise ConfigError(f"{config} exists: name another file with --config, or add --force")
    found = survey_ports(ports, probe)
    print_survey(found)
    has_speaker = check_speaker(SpeakerSettings()).level == "ok"
    text = settings_text(found.ports, found.audio_inputs, _bed_name_in(config), has_speaker)
    create(config, text, overwrite=force)
    heard = [report.heard for report in found.ports if report.heard]
    contents = f"{len(heard)} device(s)" if heard else "an example, as no sensor was recognised"
    print("\n" + printable(f"Wrote {config} with {contents}."))
    if not heard or any(device.guesses for device in heard):
        print("Check the lines marked GUESS.")
    print("Alarms will sound on this computer." if has_speaker else "No speaker was found.")
    print("To have alarms wake a phone, fill in [[notify]].")
    print(f"Next: {next_command('doctor', config)}")


def _bed_name_in(config: Path) -> str | None:
    """The first bed's name in a file that is being replaced: its nights are stored under it."""
    from eupnea.config import load_settings

    try:
        return load_settings(config).beds[0].name if config.is_file() else None
    except ConfigError:
        return None
