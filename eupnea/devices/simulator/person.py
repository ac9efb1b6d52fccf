"""The traits that a seed picks: one adult, child or infant, and the quality of their sensors."""

from dataclasses import dataclass

from eupnea.devices.simulator.randomness import random_for
from eupnea.errors import SignalError

# Each trait is drawn evenly from the adult's range, the child's or the infant's.
_RANGES = {
    "breath_s": ((3.3, 5.2), (2.2, 3.2), (1.2, 1.9)),
    "tidal_l": ((0.35, 0.6), (0.12, 0.28), (0.025, 0.06)),
    "inspiration_share": ((0.36, 0.44), (0.38, 0.46), (0.4, 0.47)),
    "irregularity": ((0.05, 0.12), (0.06, 0.13), (0.08, 0.15)),
    "heart_bpm": ((54, 78), (78, 108), (115, 150)),
    "sinus_arrhythmia": ((0.03, 0.09), (0.06, 0.14), (0.02, 0.05)),
    "ptt_ms": ((220, 300), (170, 230), (130, 170)),
    "ptt_swing_ms": ((5, 9), (4, 8), (3, 6)),
    "pulse_rise_s": ((0.13, 0.18), (0.1, 0.13), (0.07, 0.1)),
    "dicrotic_wave": ((0.08, 0.2), (0.12, 0.22), (0.04, 0.1)),
    "spo2": ((95, 98), (96.5, 98.8), (97, 99)),
    "spo2_fall_per_s": ((0.22, 0.4), (0.5, 0.85), (0.6, 1.0)),
    "circulation_s": ((12, 22), (5, 10), (3, 6)),
    "cardiogenic_share": ((0.02, 0.09), (0.02, 0.08), (0.02, 0.08)),
    "cannula_peak_pa": ((25, 80), (15, 50), (5, 20)),
    "snore_hz": ((60, 130), (100, 190), (150, 250)),
    "noise": ((0.4, 1.6), (0.4, 1.6), (0.4, 1.6)),
}
PROFILES = ("adult", "child", "infant")


@dataclass(frozen=True)
class Person:
    """One patient's traits, as they are in quiet breathing."""

    seed: int
    is_child: bool  # or infant
    breath_s: float
    tidal_l: float
    inspiration_share: float
    irregularity: float  # relative SD of depth from breath to breath
    heart_bpm: float
    sinus_arrhythmia: float  # relative swing of heart rate over a breath
    ptt_ms: float
    ptt_swing_ms: float
    pulse_rise_s: float
    dicrotic_wave: float  # relative to the pulse
    spo2: float
    spo2_fall_per_s: float
    circulation_s: float  # from the lungs to the oximeter's display
    cardiogenic_share: float  # of a breath's flow, both from peak to peak
    cannula_peak_pa: float
    snore_hz: float
    noise: float  # relative to a typical sensor

    @property
    def peak_flow_lps(self) -> float:
        """The peak inspiratory flow of a quiet breath."""
        return 1.5 * self.tidal_l / (self.inspiration_share * self.breath_s)

    @property
    def shortest_event_s(self) -> float:
        """The shortest pause that is an event: 10 s in an adult, two breaths in a child (AASM)."""
        return 2 * self.breath_s if self.is_child else 10.0


def pick_person(profile: str, seed: int) -> Person:
    """Draw a person from the ranges of an age group. The same seed gives the same person."""
    if profile not in PROFILES:
        raise SignalError(f"unknown profile {profile!r}: use one of {', '.join(PROFILES)}")
    rng = random_for(seed, "person", profile)
    column = PROFILES.index(profile)
    traits = {name: rng.uniform(*ranges[column]) for name, ranges in _RANGES.items()}
    return Person(seed=seed, is_child=profile != "adult", **traits)
