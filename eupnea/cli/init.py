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
    from eupnea.setup.settings_file import create
    from eupnea.setup.template import settings_text

    if os.path.lexists(config) and not force:
        raise ConfigError(f"{config} exists: name another file with --config, or add --force")
    found = survey_ports(ports, probe)
    print_survey(found)
    create(config, settings_text(found.ports, found.audio_inputs), overwrite=force)
    heard = [report.heard for report in found.ports if report.heard]
    contents = f"{len(heard)} device(s)" if heard else "an example, as no sensor was recognised"
    print("\n" + printable(f"Wrote {config} with {contents}."))
    if not heard or any(device.guesses for device in heard):
        print("Check the lines marked GUESS.")
    print(f"Next: {next_command('doctor', config)}")
