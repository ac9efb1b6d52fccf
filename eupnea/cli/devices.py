"""`eupnea devices`."""

import json
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from eupnea.cli.text import printable, say

if TYPE_CHECKING:
    from eupnea.setup.heard import PortReport
    from eupnea.setup.nearby import Nearby
    from eupnea.setup.survey import Survey

Ports = Annotated[
    list[str] | None,
    typer.Argument(metavar="PORT", help="Only these, in place of every port and Bluetooth device."),
]
Probe = Annotated[
    bool,
    typer.Option("--probe", help="Send each driver's start command to ports not yet understood."),
]


def devices(
    ports: Ports = None,
    probe: Probe = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the list as JSON.")] = False,
) -> None:
    """List serial ports, Bluetooth devices and audio inputs, and the driver of each.

    It only listens, unless asked to probe the ports. It never connects over Bluetooth.
    """
    found = survey_ports(ports, probe)
    if as_json:
        print(json.dumps(asdict(found), indent=2))
    else:
        print_survey(found)


def survey_ports(ports: list[str] | None, probe: bool, bluetooth: bool = False) -> "Survey":
    """Survey the devices, after saying that it takes a moment. Named ports leave Bluetooth out."""
    from eupnea.setup.survey import survey

    say(f"{'Probing' if probe else 'Listening'} for a few seconds...")
    return survey(ports or [], probe, bluetooth or not ports)


def print_survey(found: "Survey") -> None:
    """Print what each port is sending, and then the Bluetooth devices and the audio inputs."""
    for report in found.ports:
        typer.secho(printable(f"{report.port}  {report.description}".strip()), bold=True)
        for name, text in _rows(report):
            print(printable(f"  {name:<10} {text}"))
    if not found.ports:
        print("No serial ports. Plug a device in, or name a port such as an emulator's.")
    typer.secho("Bluetooth", bold=True)
    none = "none heard. Switch a device on, wear it, and close its app on the phone"
    for line in list(map(describe, found.bluetooth)) or [found.bluetooth_trouble or none]:
        print(printable(f"  {line}"))
    typer.secho("Audio inputs", bold=True)
    for line in found.audio_inputs or [found.audio_trouble or "none"]:
        print(printable(f"  {line}"))


def describe(device: "Nearby") -> str:
    """A Bluetooth device in one line."""
    driver = f"{device.driver}  [{device.summary}]" if device.driver else "no driver knows it"
    return f"{device.address}  {device.name:<20} {device.rssi_dbm:>4} dBm  {driver}"


def _rows(report: "PortReport") -> list[tuple[str, str]]:
    if not (heard := report.heard):
        return [(report.state, report.detail or "")]
    rate = f"{heard.rate_hz:.1f} samples a second" if heard.rate_hz else "too slow to measure"
    rows = [("driver", f"{heard.driver}  [{heard.title}]"), ("rate", f"{rate}, at {heard.link}")]
    for number, column in enumerate(heard.columns, 1):
        name = column.kind
        text = "  ".join("invalid" if v is None else f"{v:.10g}" for v in column.values)
        if heard.driver == "lines":
            label = f", labelled {column.label!r}" if column.label else ""
            name, text = f"column {number}", f"{name}{label}:  {text}"
        rows.append((name, text))
    return rows + [("guess", f"{key}: {why}") for key, why in heard.guesses.items()]
