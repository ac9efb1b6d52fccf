"""The text of a first settings file."""

import secrets
import textwrap
from collections.abc import Iterator, Mapping, Sequence

from eupnea.config.network import DEFAULT_ZMQ_PUBLISH
from eupnea.config.settings import FORMAT_VERSION
from eupnea.setup.heard import PortReport, Recognition
from eupnea.setup.nearby import Nearby
from eupnea.setup.settings_file import toml_pair
from eupnea.signals import AIRFLOW_KINDS, Kind

_HEAD = f"""\
# Settings for eupnea. Check them with `eupnea doctor`, and start with `eupnea run`.
version = {FORMAT_VERSION}
"""

_BED = """\
[[beds]]
{name}  # shown in every alarm; no two beds that are watched together may share it
profile = "adult"  # or "child" or "infant"
"""

_SPEAKER = """\
# Sound alarms on this computer.
[speaker]
volume = 0.8
"""

_NO_SPEAKER = """\
# No audio output was found. To sound alarms on this computer, plug one in and remove the marks.
# [speaker]
# volume = 0.8
"""

_EXAMPLE = """\
# No sensor was recognised. This one is an example: until its port exists, `eupnea run`
# raises sensor_lost. With the sensors on, `eupnea init --probe --force` looks again.
[[beds.devices]]
driver = "lines"  # a microcontroller that prints one line of numbers a sample
port = "/dev/serial/by-id/usb-example"  # GUESS: `eupnea devices` lists the ports
baud = 115200  # GUESS
rate_hz = 250  # GUESS
channels = ["flow"]  # GUESS

# To try eupnea without hardware, use this table in place of the one above.
# [[beds.devices]]
# driver = "simulator"
"""

_TAIL = f"""\
# Alerts for `eupnea watch`, and for your own programs.
[zmq]
publish = "{DEFAULT_ZMQ_PUBLISH}"

# The journal and each night's recording, beside this file.
[storage]
dir = "nights"

# Wake a phone: subscribe to this secret topic in the ntfy app, or give any other Apprise URL.
# Try it with `eupnea notify`.
# [[notify]]
# url = "ntfys://ntfy.sh/{{topic}}"

# Have an outside service tell you when this monitor stops.
# [heartbeat]
# url = "https://hc-ping.com/YOUR-CHECK"

# Also publish to an MQTT broker.
# [mqtt]
# url = "mqtt://127.0.0.1:1883"
"""


def new_bed_name() -> str:
    """A random name. The host's would not do: every Raspberry Pi starts with the same one."""
    return f"bed-{secrets.token_hex(3)}"


def settings_text(
    ports: Sequence[PortReport],
    audio_inputs: Sequence[str],
    bed: str | None = None,
    has_speaker: bool = False,
    chosen: Sequence[Nearby] = (),
    others: Sequence[Nearby] = (),
) -> str:
    """Write commented TOML for one bed with the recognised devices, or else with an example.

    Of the Bluetooth devices, the `chosen` ones are used, and the `others` are written as comments.
    """
    heard = [(report.port, report.heard) for report in ports if report.heard]
    parts = [_HEAD, _BED.format(name=toml_pair("name", bed or new_bed_name()))]
    parts += ["\n".join(_device(*found)) + "\n" for found in heard]
    parts += [_heard_nearby(device) + _nearby_table(device) for device in chosen]
    kinds = {column.kind for _, found in heard for column in found.columns}
    if not (heard or chosen):
        parts.append(_EXAMPLE)
    elif kinds.union(*(device.channels for device in chosen)).isdisjoint(AIRFLOW_KINDS):
        parts.append(_comment("No airflow sensor was found. Add one to see apneas as they happen."))
    parts += [
        _comment(f"Left out: {report.port}: {report.detail}")
        for report in ports
        if not report.heard and report.state != "skipped"
    ]
    parts += [
        _heard_nearby(device)
        + _comment("If it is yours, and not a neighbour's, remove the marks below.")
        + textwrap.indent(_nearby_table(device), "# ")
        for device in others
    ]
    # Nothing tells a stethoscope from the room's microphone, so the choice is the user's.
    parts += [
        _comment("If this audio input is a stethoscope, remove the three marks below.")
        + f'# [[beds.devices]]\n# driver = "stethoscope"\n# {toml_pair("device", name)}\n'
        for name in audio_inputs
    ]
    parts.append(_SPEAKER if has_speaker else _NO_SPEAKER)
    return "\n".join([*parts, _TAIL.format(topic=f"eupnea-{secrets.token_hex(10)}")])


def _device(port: str, heard: Recognition) -> Iterator[str]:
    rate = f", {heard.rate_hz:.1f} samples a second" if heard.rate_hz else ""
    yield _comment(f"Heard: {heard.title}{rate}.").rstrip()
    if any(column.kind == Kind.FLOW for column in heard.columns):
        yield "# Alerts need no calibration. For litres a second, run `eupnea calibrate`."
    yield from _table({"driver": heard.driver, "port": port, **heard.keys}, heard.guesses)


def _heard_nearby(device: Nearby) -> str:
    return _comment(f"Heard over Bluetooth: {device.name or device.address} ({device.summary}).")


def _nearby_table(device: Nearby) -> str:
    return "\n".join(_table({"driver": device.driver, **device.keys}, device.guesses)) + "\n"


def _table(keys: Mapping[str, object], guesses: Mapping[str, str]) -> Iterator[str]:
    yield "[[beds.devices]]"
    for key, value in keys.items():
        if key in guesses:
            yield _comment(f"GUESS: {guesses[key]}").rstrip()
        yield toml_pair(key, value)


def _comment(text: str) -> str:
    """Wrap text as a TOML comment, which a device's own words cannot break out of."""
    plain = "".join(c if c.isprintable() else "?" for c in text)
    lines = textwrap.wrap(plain, 96, break_long_words=False, break_on_hyphens=False)
    return "".join(f"# {line}\n" for line in lines)
