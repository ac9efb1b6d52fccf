"""Messages and times as a person reads them in a terminal."""

import sys
from datetime import datetime
from typing import Any

import typer

COLOURS = {"low": "cyan", "medium": "yellow", "high": "red"}


def printable(text: object) -> str:
    """Text from a file or the network, without the characters that would steer a terminal."""
    return "".join(c if c.isprintable() else "?" for c in str(text))


def say(text: str) -> None:
    """A prompt or a step of progress. Standard output is kept for results."""
    print(printable(text), file=sys.stderr, flush=True)


def print_lines(text: str) -> None:
    print("\n".join(map(printable, text.split("\n"))))


def signal_time(time_s: float) -> str:
    minutes, seconds = divmod(round(time_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def print_alert(alert: dict[str, Any]) -> None:
    """One line for the body of an alert."""
    clock = datetime.fromisoformat(alert["time"]).astimezone().strftime("%H:%M:%S")
    line = (
        f"{clock}  {alert['bed']}  {alert['kind']} {alert['state']} ({alert['priority']})  "
        f"{alert.get('message', '')}; began {alert['elapsed_s'] - alert['onset_s']:.0f} s ago, "
        f"at {signal_time(alert['onset_s'])}"
    )
    colour = "green" if alert["state"] == "cleared" else COLOURS.get(alert["priority"])
    typer.secho(printable(line), fg=colour)
