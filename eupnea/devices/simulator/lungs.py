"""Planned breaths as waves: flow, volume and effort."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eupnea.devices.simulator.breaths import Breath
from eupnea.signals import Samples

_BRISK_SKEW = 0.4


@dataclass(frozen=True)
class Lungs:
    """Volume and effort rise from 0 to about 1 in a quiet breath."""

    flow_lps: Samples
    volume: Samples
    effort: Samples
    narrowing: Samples
    snore: Samples


def breathe(breaths: Sequence[Breath], tidal_l: float, time_s: Samples) -> Lungs:
    """The waves at `time_s`, which the breaths must cover."""
    plan = np.array(breaths).T
    current = np.searchsorted(plan[0], time_s, side="right") - 1
    onset_s, duration_s, depth, effort, share, skew, tail, narrowing, snore = plan[:, current]
    phase = (time_s - onset_s) / duration_s

    inhaled = np.minimum(phase / share, 1)
    exhaled = np.clip((phase - share) / (1 - share), 0, 1)
    rate_in, air_in = _blend(_rounded(inhaled, skew), _flattened(inhaled), narrowing)
    rate_out, air_out = _blend(_rounded(exhaled, _BRISK_SKEW), _fading(exhaled), tail)
    rate = rate_in / share - rate_out / (1 - share)
    filling = air_in - air_out
    return Lungs(
        flow_lps=tidal_l * depth * rate / duration_s,
        volume=depth * filling,
        effort=effort * filling,
        narrowing=narrowing,
        snore=snore * rate_in,
    )


# A shape is a flow of unit area over u from 0 to 1, together with its integral.
Shape = tuple[Samples, Samples]


def _rounded(u: Samples, skew: Samples | float) -> Shape:
    arch = u * (1 - u)
    return 6 * arch * (1 + skew * (1 - 2 * u)), u * u * (3 - 2 * u) + 3 * skew * arch * arch


def _flattened(u: Samples) -> Shape:
    centred = 2 * u - 1
    edge = np.square(np.square(np.square(centred)))
    return 9 / 8 * (1 - edge), 9 / 8 * (u - (edge * centred + 1) / 18)


def _fading(u: Samples) -> Shape:
    rest = 1 - u
    cube = rest * rest * rest
    return 20 * u * cube, 1 - cube * rest * (1 + 4 * u)


def _blend(first: Shape, second: Shape, share: Samples) -> Shape:
    return first[0] + share * (second[0] - first[0]), first[1] + share * (second[1] - first[1])
