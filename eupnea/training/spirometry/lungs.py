"""Forced flow-volume loops from a physical model of lungs and upper airway.

Muscle pressure builds up, and fades as the lungs empty. It drives air through a linear resistance
and, if there is one, a rigid orifice, whose pressure drop goes with the square of flow. No effort
gets past the limit of the collapsing airways, which falls with lung volume. In COPD that limit is
low and sags, after a spike of air from the airways as they collapse. A floppy lesion is a further
limit that does not depend on volume: on the way out inside the chest, on the way in outside it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from eupnea.exams.sources import Signal
from eupnea.exams.spirometry.reference import ECSC_HEIGHTS_CM, Person, ecsc_1993
from eupnea.signals import Kind, Samples

RATE_HZ = 100.0
GROUPS = ("healthy", "copd", "fixed", "intrathoracic", "extrathoracic")
LONGEST_S = 15


@dataclass(frozen=True)
class Simulated:
    """A simulated person, and the flow of their forced blow and the breath in after it."""

    person: Person
    flow_lps: Samples

    @property
    def signal(self) -> Signal:
        """The flow in the form that the spirometry exam reads."""
        return Signal("simulated", Kind.FLOW, RATE_HZ, self.flow_lps, "L/s")


def simulate(group: str, count: int, seed: int) -> list[Simulated]:
    """One loop each from `count` adults."""
    rng = np.random.default_rng([seed, GROUPS.index(group)])
    people = [_person(rng, 45 if group == "copd" else 18) for _ in range(count)]
    equations = [ecsc_1993(person) for person in people]

    def between(low: float, high: float) -> Samples:
        return rng.uniform(low, high, count)

    def varied(index: str, spread: float) -> Samples:
        return rng.lognormal(np.log([each[index].predicted for each in equations]), spread)

    size = rng.lognormal(0, 0.12, count)
    capacity_l = size * varied("fvc_l", 0.06) * 1.04
    free_lps = size**0.5 * varied("pef_lps", 0.15) * 1.15
    mid_lps = size**0.5 * varied("fef50_lps", 0.2) * 0.92
    sag, spike = between(0.7, 1.6), between(0, 0.25)
    weak = np.where(rng.random(count) < 0.2, between(0.5, 1), 1)
    free_lps, mid_lps = free_lps * weak, np.minimum(mid_lps * weak**0.8, 0.75 * free_lps * weak)
    if group == "copd":
        left = between(0.07, 0.55)
        capacity_l, mid_lps = capacity_l * (0.7 + 0.5 * left), mid_lps * left
        free_lps, sag, spike = free_lps * (0.3 + left), between(1.1, 2.2), between(0.3, 2.5)

    peak_lps = np.minimum(free_lps, mid_lps * 1.8**sag * (1 + spike / 3)) * 0.9
    narrowed_lps, never = peak_lps * between(0.25, 0.7), np.full(count, np.inf)
    orifice_lps = {"fixed": narrowed_lps * 1.3, "extrathoracic": 2 * peak_lps}.get(group, never)
    choke_lps = narrowed_lps if group == "intrathoracic" else never
    overshoot = np.maximum(between(-0.3, 0.25), 0)
    rise_s, fading, closing = between(0.035, 0.15), between(0.25, 0.8), between(0.01, 0.12)
    ripples = _ripples(rng, count) * between(0.01, 0.09)[:, None]

    flows, full = np.empty((LONGEST_S * int(RATE_HZ), count)), np.ones(count)
    for step in range(len(flows)):
        time_s = step / RATE_HZ
        pressure = (1 - np.exp(-((time_s / rise_s) ** 2))) * full**fading
        driven = _through(pressure, free_lps, orifice_lps)
        ripple = 1 + ripples[np.arange(count), (full * (ripples.shape[1] - 1)).astype(int)]
        limit = mid_lps * (2 * full) ** sag * full / (full + closing) * (1 + 2 * closing) * ripple
        limit *= 1 + spike * np.exp(-(1 - full) / 0.07)
        choke = choke_lps * (1 + overshoot * np.exp(-(1 - full) / 0.08)) * ripple**0.2
        flows[step] = _least(driven * ripple**0.3, limit, choke)
        full = np.maximum(full - flows[step] / RATE_HZ / capacity_l, 1e-6)

    inward_lps = {"fixed": 0.9 * narrowed_lps, "extrathoracic": 0.6 * narrowed_lps}
    inward = np.minimum(inward_lps.get(group, never), free_lps * between(0.4, 0.8))
    return [
        Simulated(person, _recorded(rng, flows[:, i], inward[i])) for i, person in enumerate(people)
    ]


def _person(rng: np.random.Generator, youngest: int) -> Person:
    sex = str(rng.choice(["female", "male"]))
    low, high = ECSC_HEIGHTS_CM[sex]
    return Person(sex, int(rng.integers(youngest, 71)), round(low + (high - low) * rng.beta(3, 3)))


def _through(pressure: Samples, free_lps: Samples, orifice_lps: Samples) -> Samples:
    """Solves pressure = flow / free + (flow / orifice)², with full effort as 1."""
    root = np.sqrt(free_lps**-2.0 + 4 * pressure / orifice_lps**2)
    return np.asarray(2 * pressure / (1 / free_lps + root))


def _least(*flows: Samples) -> Samples:
    """With rounded corners, as airways do not all reach their limit at once."""
    return np.asarray(np.sum((np.array(flows) + 1e-9) ** -10.0, axis=0) ** -0.1)


def _ripples(rng: np.random.Generator, count: int) -> Samples:
    """Each person's own bumps along the volume axis, where the choke point jumps."""
    ripples = gaussian_filter1d(rng.normal(size=(count, 400)), 16, axis=1)
    return np.asarray(ripples / ripples.std())


def _recorded(rng: np.random.Generator, outflow: Samples, inward_lps: float) -> Samples:
    """The blow for as long as the person keeps it up, the breath in, and the sensor's noise."""
    needed = np.searchsorted(np.cumsum(outflow), 0.98 * outflow.sum())
    outflow = outflow[: int(max(needed + rng.uniform(0, 3) * RATE_HZ, 6 * RATE_HZ))]
    inflow = np.sin(np.linspace(0, np.pi, int(1.25 * outflow.sum() / inward_lps))) ** 0.4
    inflow = np.nan_to_num(inflow) * outflow.sum() / np.nansum(inflow)
    flow = np.concatenate([np.zeros(30), outflow, -inflow, np.zeros(30)])
    flutter = gaussian_filter1d(rng.normal(size=len(flow)), 1.5) * rng.uniform(0, 0.04)
    return np.asarray(flow * (1 + flutter) + rng.normal(0, rng.uniform(0.002, 0.02), len(flow)))
