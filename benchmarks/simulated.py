"""Event F1 and agreement on type, on simulated patients. A test of the code, not of accuracy.

Run as `python -m benchmarks.simulated`. The rules were tuned on seeds under 100, and the
classifier was fitted on seeds from 1000.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from benchmarks.common import print_table
from eupnea.config.profiles import ProfileName
from eupnea.devices.simulator import EVENT_TYPES, SimulatedPatient
from eupnea.devices.simulator.sensors import FlowSensor
from eupnea.monitor import Event, Monitor
from eupnea.signals import Kind
from eupnea.training.data.cases import Reference
from eupnea.training.evaluation.matching import LEAST_OVERLAP, matched_events

SEEDS = range(500, 506)
DURATION_S = 1800
EVENTS_PER_HOUR = 40
PROFILES: tuple[ProfileName, ...] = ("adult", "child")

_BASIC_HZ = {Kind.FLOW: 50.0, Kind.SPO2: 1.0, Kind.ECG: 250.0, Kind.PPG: 100.0}
_MORE_HZ = {Kind.CANNULA: 50.0, Kind.PULSE: 1.0, Kind.THORAX: 25.0, Kind.ABDOMEN: 25.0}
KITS = {"Full": _BASIC_HZ | _MORE_HZ, "Flow, SpO2, ECG, PPG": _BASIC_HZ}
HOME_KIT = {"Flow, belt, SpO2": {Kind.FLOW: 25.0, Kind.THORAX: 25.0, Kind.SPO2: 1.0}}
HARDER: dict[str, tuple[FlowSensor, float]] = {
    "Adult, thermal sensor": ("thermal", 0.0),
    "Adult in runs": ("meter", 1.0),
    "Adult in runs, thermal sensor": ("thermal", 1.0),
}
"""The flow sensor, and the share of the time in runs of events."""


@dataclass
class Agreement:
    scored: int = 0
    reported: int = 0
    matched: int = 0
    types: Counter[tuple[str, str]] = field(default_factory=Counter)
    """Of each reference event that was found: its type, and the reported one."""
    latest_s: float = 0.0
    """The longest that an event took to become final."""

    def add(self, scored: list[Reference], events: Iterable[Event]) -> None:
        events = [event for event in events if event.type.counts_in_index]
        reported = [Reference(e.onset_s, e.duration_s, e.type.value) for e in events]
        self.scored += len(scored)
        self.reported += len(reported)
        self.matched += matched_events(scored, reported)
        for truth in scored:
            overlap, kind = max(((_overlap(truth, e), e.type) for e in reported), default=(0, ""))
            if overlap >= LEAST_OVERLAP:
                self.types[truth.type, kind] += 1
        waits_s = (e.elapsed_s - e.onset_s - e.duration_s for e in events)
        self.latest_s = max([self.latest_s, *waits_s])

    @property
    def f1(self) -> float:
        return 2 * self.matched / (self.scored + self.reported)

    def same_type(self, *, apneas_only: bool = False) -> float:
        pairs = [p for p in self.types.elements() if p[0].endswith("apnea") or not apneas_only]
        return sum(truth == kind for truth, kind in pairs) / len(pairs)


def _overlap(first: Reference, second: Reference) -> float:
    shared_s = min(first.end_s, second.end_s) - max(first.onset_s, second.onset_s)
    return shared_s / (max(first.end_s, second.end_s) - min(first.onset_s, second.onset_s))


def measure(
    profile: ProfileName,
    kits: Mapping[str, Mapping[Kind, float]] = KITS,
    seeds: Iterable[int] = SEEDS,
    duration_s: int = DURATION_S,
    events_per_hour: float = EVENTS_PER_HOUR,
    flow_sensor: FlowSensor = "meter",
    run_share: float = 0.0,
) -> dict[str, Agreement]:
    """Pooled over patients who also sigh, pause, move and lose sensors."""
    agreements = {name: Agreement() for name in kits}
    rates_hz = {kind: rate_hz for kit in kits.values() for kind, rate_hz in kit.items()}
    for seed in seeds:
        patient = SimulatedPatient(
            profile,
            seed,
            rates_hz=rates_hz,
            events_per_hour=events_per_hour,
            flow_sensor=flow_sensor,
            run_share=run_share,
        )
        blocks = patient.advance(duration_s)
        episodes = [e for e in patient.episodes(duration_s) if e.type in EVENT_TYPES]
        scored = [Reference(e.onset_s, e.duration_s, e.type) for e in episodes]
        for name, kit in kits.items():
            monitor = Monitor([c for c in patient.channels if c.kind in kit], profile)
            events = monitor.push([b for b in blocks if b.channel in kit]).events
            agreements[name].add(scored, events + monitor.finish().events)
    return agreements


def main() -> None:
    print("Simulated patients: this tests the code, and is no figure of accuracy.\n")
    patients = {profile.capitalize(): measure(profile) for profile in PROFILES}
    for name, (flow_sensor, run_share) in HARDER.items():
        patients[name] = measure("adult", HOME_KIT, flow_sensor=flow_sensor, run_share=run_share)
    print_table(
        ("Patient", "Kit", "Events", "Event F1", "Same type", "Apneas alone", "Final within"),
        (
            (
                patient,
                kit,
                found.scored,
                f"{found.f1:.3f}",
                f"{found.same_type():.3f}",
                f"{found.same_type(apneas_only=True):.3f}",
                f"{found.latest_s:.0f} s",
            )
            for patient, kits in patients.items()
            for kit, found in kits.items()
        ),
    )


if __name__ == "__main__":
    main()
