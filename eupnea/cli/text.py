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
    """Print a prompt or a step of progress to standard error; standard output is for results."""
    print(printable(text), file=sys.stderr, flush=True)


def print_lines(text: str) -> None:
    """Print `text` with its line breaks, but no other control characters."""
    print("\n".join(map(printable, text.split("\n"))))


def signal_time(time_s: float) -> str:
    """Hours, minutes and seconds. A time before the start has a minus sign."""
    minutes, seconds = divmod(abs(round(time_s)), 60)
    return f"{'-' * (round(time_s) < 0)}{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def describe_alarm(alert: dict[str, Any]) -> str:
    """An alert's kind, state, priority and message, and the title of its cause if it has one."""
    from eupnea.messages.kinds import title_of

    priority = alert["priority"] + ", reminder" * bool(alert.get("reminder"))
    message = str(alert.get("message", ""))
    if alert.get("cause"):
        title = title_of(alert["kind"], alert["cause"])
        message = message if message.startswith(title) else f"{title}: {message}"
    return f"{alert['kind']} {alert['state']} ({priority})  {message}"


def print_alert(alert: dict[str, Any]) -> None:
    """Print the body of an alert as one line, in the colour of its priority."""
    clock = datetime.fromisoformat(alert["time"]).astimezone().strftime("%H:%M:%S")
    onset_s, elapsed_s = alert["onset_s"], alert["elapsed_s"]
    if elapsed_s < 0 and alert["state"] == "cleared":
        length_s = elapsed_s - onset_s
        when = f"lasted {length_s:.0f} s, until {signal_time(-elapsed_s)} before the restart"
    elif onset_s < 0:  # an alert from an earlier run is published again at signal time 0
        age_s = max(elapsed_s, 0) - onset_s
        when = f"began {age_s:.0f} s ago, {signal_time(-onset_s)} before the restart"
    else:
        when = f"began {elapsed_s - onset_s:.0f} s ago, at {signal_time(onset_s)}"
    line = f"{clock}  {alert['bed']}  {describe_alarm(alert)}; {when}"
    colour = "green" if alert["state"] == "cleared" else COLOURS.get(alert["priority"])
    typer.secho(printable(line), fg=colour)
