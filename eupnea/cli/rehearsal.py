"""`eupnea demo --scenario`: plays a scenario to the daemon, and times the alarms."""

import asyncio
import contextlib
import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path

import typer

from eupnea.cli.demo_daemon import Body, demo_settings, run_daemon
from eupnea.cli.text import signal_time
from eupnea.devices.drivers import find_driver
from eupnea.devices.simulator import Episode, SimulatedPatient
from eupnea.devices.simulator.scenarios import Deadline, Scenario
from eupnea.devices.transports.emulation import EmulatedPort, patient_seconds
from eupnea.monitor import Priority

LEAST_SPEED = 20
LONGEST_RUN_S = 15
"""A long scenario is played faster, to take about this much real time."""

TimedAlert = tuple[float, Body]
"""An alert, after its time on the scenario's clock, which a restart does not set back."""


def rehearse(scenario: Scenario, folder: Path, live: bool) -> list[Body]:
    """Say what should happen, play it, and say what did. Returns the alerts."""
    is_serial = scenario.pace != 1
    speed = 1 if live or is_serial else max(LEAST_SPEED, round(scenario.duration_s / LONGEST_RUN_S))
    _print_plan(scenario, speed, live)
    alerts: list[TimedAlert] = []

    def run(start_s: int, until_s: float) -> float:
        with _devices(scenario, speed, start_s) as devices:
            acknowledge_s = scenario.onset_s + scenario.acknowledge_s - start_s
            daemon = run_daemon(
                demo_settings(folder, devices, scenario.profile),
                lambda alert, time_s: alerts.append((start_s + time_s, alert)),
                until_s - start_s,
                acknowledge_s=acknowledge_s if acknowledge_s >= 0 else math.inf,
                live=live,
                by_wall_clock=is_serial,
            )
            return start_s + asyncio.run(daemon)

    end_s = math.inf if live else scenario.duration_s
    restart_s = scenario.onset_s + scenario.restart_s
    reached_s = run(0, min(end_s, restart_s))
    if reached_s >= restart_s:
        # Stopping takes a moment, and a delay counts from when the restart truly came.
        deadlines = tuple(
            each._replace(from_s=reached_s - scenario.onset_s)
            if each.from_s == scenario.restart_s
            else each
            for each in scenario.deadlines
        )
        scenario = replace(scenario, deadlines=deadlines)
        typer.echo(f"\nRestarting the daemon at {signal_time(reached_s)}; its clock begins anew.")
        reached_s = run(int(reached_s), end_s)
    typer.echo("\n" + "\n".join(verdict(scenario, alerts, reached_s)))
    return [alert for _, alert in alerts]


def verdict(scenario: Scenario, alerts: Sequence[TimedAlert], reached_s: float) -> Iterator[str]:
    """Lines that set what was heard beside what was due. Each miss is in capitals."""
    reached_s -= scenario.onset_s
    raised = [
        (time_s - scenario.onset_s, alert)
        for time_s, alert in alerts
        if alert["state"] in ("raised", "escalated")
    ]
    sounds = [(time_s, alert) for time_s, alert in raised if alert["priority"] != Priority.LOW]
    if sounds:
        time_s, alert = sounds[0]
        when = f"{abs(time_s):.0f} s {'before' if time_s < 0 else 'after'} the onset"
        yield f"First sound: {when} ({alert['priority']}): {alert['message']}"
    else:
        yield "It stayed quiet."
    unwanted = sounds if scenario.shows_low else raised
    if early := [alert for time_s, alert in unwanted if time_s < scenario.quiet_s]:
        yield f"FALSE ALARM: {early[0]['message']}"
    for deadline in scenario.deadlines:
        yield f"{_demand(deadline)}: {_outcome(deadline, sounds, reached_s)}."
    if not scenario.deadlines and reached_s < scenario.quiet_s:
        yield "It was stopped before the scenario's end."


def _outcome(deadline: Deadline, sounds: Sequence[TimedAlert], reached_s: float) -> str:
    delays_s = [
        time_s - deadline.from_s
        for time_s, alert in sounds
        if time_s >= deadline.from_s
        and Priority(alert["priority"]).rank >= Priority(deadline.priority).rank
    ]
    if delays_s:
        in_time = delays_s[0] <= deadline.within_s
        return f"after {delays_s[0]:.0f} s, {'in time' if in_time else 'LATE'}"
    return "MISSED" if reached_s > deadline.from_s + deadline.within_s else "stopped too early"


def _demand(deadline: Deadline) -> str:
    alarm = "A high alarm" if deadline.priority == "high" else "A sound"
    return f"{alarm} within {deadline.within_s:g} s of {deadline.since}"


def _print_plan(scenario: Scenario, speed: int, live: bool) -> None:
    pace = f"at {speed} times real time" if speed > 1 else "in real time"
    typer.echo(f"\n{scenario.story}")
    typer.echo(f"Profile: {scenario.profile}. Sensors: {', '.join(scenario.channels)}.")
    typer.echo(
        f"The onset is at {signal_time(scenario.onset_s)}, and all is shown by "
        f"{signal_time(scenario.duration_s)}. It plays {pace}{'; Ctrl-C ends it' * live}."
    )
    typer.echo("What should happen:")
    if scenario.quiet_s:
        nothing = "No sound" if scenario.shows_low else "No alarm"
        typer.echo(f"  {nothing} in the {scenario.quiet_s:g} s after the onset.")
    for deadline in scenario.deadlines:
        typer.echo(f"  {_demand(deadline)}.")


@contextlib.contextmanager
def _devices(scenario: Scenario, speed: int, start_s: int) -> Iterator[list[Body]]:
    """The bed's devices, as tables of the settings."""

    def simulator(channels: Sequence[str], script: Sequence[Episode]) -> Body:
        played = {"channels": channels, "script": [asdict(episode) for episode in script]}
        played["flow_sensor"] = scenario.flow_sensor
        return {"driver": "simulator", "speed": speed, "start_s": start_s} | played

    if scenario.pace != 1:
        with _serial_device(scenario) as device:
            yield [device]
    elif scenario.second_oximeter is None:
        yield [simulator(scenario.channels, scenario.script)]
    else:
        second = simulator(["spo2", "pulse"], scenario.second_oximeter) | {"name": "second"}
        yield [simulator(scenario.channels, scenario.script), second]


@contextlib.contextmanager
def _serial_device(scenario: Scenario) -> Iterator[Body]:
    """A board on a pseudo-terminal: only hardware can send at a rate other than it states."""
    driver, keys = find_driver("lines"), {"channels": scenario.channels, "rate_hz": 50}
    assert driver.emulate
    emulator = driver.emulate(driver.settings.model_validate(keys | {"port": ""}))
    patient = SimulatedPatient(scenario.profile, rates_hz=emulator.rates_hz, script=scenario.script)
    stop = threading.Event()
    with EmulatedPort(emulator) as port:
        arguments = patient_seconds(patient), stop, scenario.pace
        playing = threading.Thread(target=port.play, args=arguments)
        playing.start()
        try:
            yield {"driver": "lines", "port": port.path} | keys
        finally:
            stop.set()
            playing.join()
