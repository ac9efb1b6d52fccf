"""A simulated patient: one physiology behind every channel, and a known truth."""

from eupnea.devices.simulator.episodes import APNEA_TYPES, EVENT_TYPES, FOOLER_TYPES, Episode
from eupnea.devices.simulator.patient import DEFAULT_RATES_HZ, SimulatedPatient
from eupnea.devices.simulator.runs import RunEvent

__all__ = [
    "APNEA_TYPES",
    "DEFAULT_RATES_HZ",
    "EVENT_TYPES",
    "FOOLER_TYPES",
    "Episode",
    "RunEvent",
    "SimulatedPatient",
]
