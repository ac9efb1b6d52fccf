"""Breathing with pauses put in at known times.

The real recordings hold few apneas, from few sensors, and none timed to the second. These cases
teach a model the limits: between a pause and an apnea, and between shallow breaths and none.
"""

import math

import numpy as np
from numpy.random import Generator

from eupnea.signals import Channel, Kind, Samples
from eupnea.training.data.cases import Case, Reference

PIECE_S = 900
SYNTHETIC_RATE_HZ = 25.0
CANNULA_SHARE = 0.25
CLEAN_SHARE = 0.25
"""Of episodes, those with no noise at all: a stuck sensor, or a test signal."""

EPISODES = {
    # Each type's share, the range of its duration in s, and of the breathing left in it
    "apnea": (0.35, (10.0, 16.0), (0.0, 0.12)),
    "pause": (0.3, (6.0, 8.5), (0.0, 0.05)),
    "shallow": (0.25, (12.0, 30.0), (0.3, 0.6)),
    "gap": (0.1, (0.5, 15.0), (math.nan, math.nan)),
}


def from_real_flow(case: Case, rng: Generator) -> list[Case]:
    """A new case from each piece of an adult's two-sided flow that has no event of its own."""
    ((channel, flow),) = case.signals.items()
    made = []
    for start_s in range(0, case.duration_s - PIECE_S + 1, PIECE_S):
        if not any(e.onset_s < start_s + PIECE_S and start_s < e.end_s for e in case.events):
            piece = flow[round(start_s * channel.rate_hz) :][: round(PIECE_S * channel.rate_hz)]
            made.append(_with_episodes(case.person, piece, channel.rate_hz, rng))
    return made


def from_waves(rng: Generator) -> Case:
    """A case of wave-like breathing, from 6 to 30 breaths a minute."""
    time_s = np.arange(PIECE_S * SYNTHETIC_RATE_HZ) / SYNTHETIC_RATE_HZ
    knots_s = np.arange(0, PIECE_S + 1, 5)
    pace, depth = (
        np.interp(time_s, knots_s, rng.lognormal(0, rng.uniform(0, 0.12), len(knots_s)))
        for _ in range(2)
    )
    rate_hz = math.exp(rng.uniform(math.log(6), math.log(30))) / 60
    phase = 2 * np.pi * np.cumsum(rate_hz * pace) / SYNTHETIC_RATE_HZ
    flow = depth * (np.sin(phase) + rng.uniform(0, 0.3) * np.sin(2 * phase + rng.uniform(0, 6)))
    return _with_episodes("waves", flow, SYNTHETIC_RATE_HZ, rng)


def _with_episodes(person: str, flow: Samples, rate_hz: float, rng: Generator) -> Case:
    flow = flow - np.nanmean(flow)
    shares = [share for share, _, _ in EPISODES.values()]
    events = []
    onset_s = 60.0
    while onset_s < PIECE_S - 60:
        kind = str(rng.choice(list(EPISODES), p=shares))
        _, (shortest_s, longest_s), (least, most) = EPISODES[kind]
        duration_s = rng.uniform(shortest_s, longest_s)
        start, stop = round(onset_s * rate_hz), round((onset_s + duration_s) * rate_hz)
        size = np.ptp(np.percentile(flow[start - round(20 * rate_hz) : start], [3, 97]))
        clean = rng.random() < CLEAN_SHARE
        flow[start:stop] *= least + (most - least) * (0 if clean else rng.random() ** 2)
        if not clean:
            flow[start:stop] += size * _disturbance(stop - start, rate_hz, rng)
        if kind == "apnea":
            events.append(Reference(onset_s, duration_s, kind))
        onset_s += duration_s + rng.uniform(30, 50)
    if rng.random() < CANNULA_SHARE:
        signals = {Channel(Kind.CANNULA, rate_hz): flow * np.abs(flow)}
    else:
        signals = {Channel(Kind.FLOW, rate_hz): flow}
    return Case(f"{person} with pauses", person, signals, events)


def _disturbance(count: int, rate_hz: float, rng: Generator) -> Samples:
    """What real pauses hold besides breathing, as shares of a breath from trough to crest."""
    time_s = np.arange(count) / rate_hz
    shapes = (
        (0.05, rng.standard_normal(count)),  # noise
        (0.015, time_s - time_s.mean()),  # drift
        (0.1, np.sin(2 * np.pi * (rng.uniform(45, 110) / 60 * time_s + rng.random()))),  # the heart
        (0.3, np.exp(-time_s / rng.uniform(1, 5))),  # a sensor or a machine that settles
        (0.25, np.exp(-(((time_s - rng.choice(time_s)) / rng.uniform(0.2, 0.6)) ** 2))),  # a twitch
    )
    return np.asarray(sum(most * rng.uniform(-1, 1) ** 3 * shape for most, shape in shapes))
