"""`eupnea calibrate`."""

import json
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eupnea.cli.text import say
from eupnea.errors import EupneaError

if TYPE_CHECKING:
    from eupnea.setup.flow_sensor import CalibrationResult
    from eupnea.signals import Samples

LYING_DOWN_S = 15


def calibrate(
    recording: Annotated[
        Path | None,
        typer.Argument(metavar="RECORDING", help="A rest and strokes, in place of live ones."),
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option("--config", "-c", metavar="FILE", help="The settings with the sensor."),
    ] = None,
    device: Annotated[
        str | None, typer.Option(metavar="NAME|PORT", help="Which sensor, of several.")
    ] = None,
    channel: Annotated[
        str | None, typer.Option(metavar="flow=LABEL", help="The recording's flow channel.")
    ] = None,
    litres: Annotated[float, typer.Option(metavar="L", help="The syringe's volume.")] = 3.0,
    strokes: Annotated[
        int, typer.Option(metavar="N", min=3, max=30, help="How many to wait for, live.")
    ] = 6,
    write: Annotated[bool, typer.Option("--write", help="Put the result in the settings.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    position: Annotated[
        bool, typer.Option("--position", help="Show an accelerometer supine and the left side.")
    ] = False,
) -> None:
    """Find a flow sensor's zero and gain with a 3 L syringe, or set up body position.

    A recording is taken to have been made with the zero and gain in --config, or with none.
    """
    from eupnea.config import load_settings
    from eupnea.setup import flow_sensor
    from eupnea.setup.settings_file import set_device_keys

    if not 0 < litres <= 20:
        raise EupneaError(f"--litres {litres:g}: give the syringe's volume in litres, such as 3")
    if write and not config:
        raise EupneaError("--write needs --config FILE")
    if position:
        if recording or not config:
            raise EupneaError("--position is done live: give --config FILE, and no recording")
        _calibrate_position(config, device, write, as_json)
        return
    sensor = flow_sensor.find_flow_sensor(load_settings(config), device) if config else None
    settings = sensor.settings if sensor else flow_sensor.UNCALIBRATED
    if recording:
        flow, rate_hz = _recorded_flow(recording, channel)
        raw = flow_sensor.raw_of(flow, settings)
    elif sensor:
        say(f"Calibrating {sensor.title}. Connect the syringe, with its plunger pushed in.")
        if sys.stdin.isatty():
            say("Press Enter when it is ready.")
            sys.stdin.readline()
        raw, rate_hz = flow_sensor.record_strokes(sensor, strokes, say)
    else:
        raise EupneaError("give --config FILE to calibrate live, or name a recording")

    outcome = flow_sensor.calibrate(raw, rate_hz, settings, litres)
    summary = _summary(outcome)
    if as_json:
        print(json.dumps(summary, indent=2))
    else:
        _print_strokes(summary)
    if outcome.fit.refused:
        raise EupneaError(f"not calibrated: {outcome.fit.refused}")
    if not as_json:
        _print_keys(outcome.keys, write)
    if write and config and sensor:
        set_device_keys(config, sensor.bed, sensor.device, outcome.keys)
        say(f"Written to {config}.")


def _calibrate_position(config: Path, device: str | None, write: bool, as_json: bool) -> None:
    from eupnea.config import load_settings
    from eupnea.setup.position_sensor import find_position_sensor, show_positions
    from eupnea.setup.settings_file import set_device_keys

    sensor = find_position_sensor(load_settings(config), device)
    say(f"Calibrating {sensor.title}. Wear it as at night, and lie on your back.")
    if sys.stdin.isatty():
        say(f"Press Enter. You then have {LYING_DOWN_S} s to lie down.")
        sys.stdin.readline()
        time.sleep(LYING_DOWN_S)
    keys = show_positions(sensor, say)
    if as_json:
        print(json.dumps(keys))
    else:
        _print_keys(keys, write)
    if write:
        set_device_keys(config, sensor.bed, sensor.device, keys)
        say(f"Written to {config}.")


def _print_keys(keys: Mapping[str, object], write: bool) -> None:
    from eupnea.setup.settings_file import toml_pair

    print("" if write else "\nPut these lines in the sensor's table, or use --write:")
    print("\n".join(toml_pair(*pair) for pair in keys.items()))


def _recorded_flow(path: Path, channel: str | None) -> tuple["Samples", float]:
    from eupnea.recordings import choose_channels, open_recording

    labels = {"flow": channel.removeprefix("flow=")} if channel else {}
    for found, track in choose_channels(open_recording(path), labels).items():
        if found.kind == "flow":
            return track.read(), track.rate_hz
    raise EupneaError(f"{path} has no flow channel: name it with --channel flow=LABEL")


def _summary(outcome: "CalibrationResult") -> dict[str, Any]:
    fit = outcome.fit
    strokes = [
        {
            "onset_s": round(stroke.onset_s, 2),
            "duration_s": round(stroke.duration_s, 2),
            "volume_before": float(f"{stroke.area:.4g}"),
            "volume_l": fit.scale and round(stroke.area * fit.scale, 3),
            "peak_lps": fit.scale and round(stroke.peak * fit.scale, 2),
            "refused": stroke.refused,
        }
        for stroke in fit.strokes
    ]
    return {
        "zero": outcome.keys.get("zero"),
        "gain": outcome.keys.get("gain"),
        "spread_percent": None if fit.spread is None else round(100 * fit.spread, 2),
        "strokes": strokes,
        "refused": fit.refused,
    }


def _print_strokes(summary: dict[str, Any]) -> None:
    if summary["strokes"]:
        print("Stroke  Seconds  With the old gain  With the new  Peak L/s")
    for number, stroke in enumerate(summary["strokes"], 1):
        line = f"{number:>6}  {stroke['duration_s']:>7.1f}  {stroke['volume_before']:>+17.4g}"
        if stroke["volume_l"]:
            line += f"  {stroke['volume_l']:>+10.3f} L  {stroke['peak_lps']:>8.1f}"
        print(line + (f"  refused: {stroke['refused']}" if stroke["refused"] else ""))
    if summary["spread_percent"] is not None:
        print(f"The good strokes lie within {summary['spread_percent']:.1f} % of each other.")
