"""The `simulator` driver: the simulated patient as a device."""

import math

from pydantic import Field

from eupnea.config.profiles import ProfileName
from eupnea.config.validation import Section
from eupnea.devices.device import Driver
from eupnea.devices.simulator import DEFAULT_RATES_HZ, Episode, SimulatedPatient
from eupnea.devices.simulator.sensors import FlowSensor
from eupnea.devices.transports.player import Player
from eupnea.signals import Kind

RATES_HZ = {**DEFAULT_RATES_HZ, Kind.SOUND: 4000.0, Kind.RR: 10.0, Kind.POSITION: 1.0}


class SimulatorSettings(Section):
    """The keys of the `simulator` driver: who the patient is, and what happens to them."""

    profile: ProfileName = "adult"
    """The age group: the bed's, unless given."""
    seed: int = Field(0, ge=0)
    speed: float = Field(1.0, gt=0)
    channels: list[Kind] = Field(list(DEFAULT_RATES_HZ), min_length=1)
    events_per_hour: float = 20.0
    artefacts: bool = True
    flow_sensor: FlowSensor = "meter"
    run_share: float = Field(0.0, ge=0, le=1)
    """The share of the random schedule's time that is spent in runs of events."""
    script: list[Episode] | None = None
    """Exactly these episodes, in place of random ones."""
    duration_s: float = Field(math.inf, gt=0)
    start_s: int = Field(0, ge=0, le=86_400)
    """Begin this far into the patient's life, as after a restart."""


def simulate(settings: SimulatorSettings) -> Player:
    """Make a player of a simulated patient, `start_s` into their signal."""
    patient = SimulatedPatient(
        settings.profile,
        settings.seed,
        rates_hz={kind: RATES_HZ.get(kind, 1.0) for kind in settings.channels},
        script=settings.script,
        events_per_hour=settings.events_per_hour,
        artefacts=settings.artefacts,
        flow_sensor=settings.flow_sensor,
        run_share=settings.run_share,
    )
    for _ in range(settings.start_s):
        patient.advance(1)
    return Player(
        patient.channels,
        lambda start_s, stop_s: patient.advance(stop_s - start_s),
        settings.speed,
        settings.duration_s,
    )


DRIVER = Driver(SimulatorSettings, simulate)
