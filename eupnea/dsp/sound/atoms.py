"""Matching pursuit over quadratic B-splines, found by an evolutionary search (Custódio 1999, 2).

Departures from the thesis: an atom's amplitude is its projection rather than a gene, and after
each new atom those that it overlaps are fitted again, since a greedy choice blends neighbours.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eupnea.dsp.arguments import as_samples, positive, whole_number
from eupnea.dsp.jit import inner, kernel
from eupnea.dsp.tables import float_fields
from eupnea.signals import Samples, Table

ATOMS = float_fields("centre_s", "scale_s", "amplitude")
"""An atom is `amplitude * b_spline((t - centre_s) / scale_s)`, with t = 0 at the first sample."""

NEWCOMERS = 200
POPULATION = 10
GENERATIONS = 40
REFIT_GENERATIONS = 10
REFIT_ROUNDS = 2
FINEST_SCALE = 0.5


@dataclass(frozen=True)
class Decomposition:
    """What `matching_pursuit` makes of a signal: rows of `ATOMS`, and what they leave."""

    atoms: Table
    residual: Samples
    """The signal less its atoms."""
    energy_left: Samples
    """The share of the energy left by 0, 1, 2... atoms. It never rises."""


def b_spline(x: ArrayLike) -> Samples:
    """The quadratic B-spline: 3/4 at 0, and 0 from 3/2 outwards.

    Args:
        x: The places at which to evaluate it, in any shape.
    """
    away: Samples = np.abs(np.asarray(x, dtype=np.float64))
    return np.where(away < 0.5, 0.75 - away**2, np.maximum(1.5 - away, 0) ** 2 / 2)


def matching_pursuit(
    x: ArrayLike, rate_hz: float = 1.0, max_atoms: int = 50, *, leave: float = 0.001, seed: int = 0
) -> Decomposition:
    """Decompose a signal into B-spline atoms, one at a time.

    Silence, or a signal with an invalid sample, has no atoms and NaN as its energy left.

    Args:
        x: The samples, in one row. NaN marks an invalid one.
        rate_hz: The sample rate of `x`.
        max_atoms: The most atoms to take.
        leave: It stops once only this share of the energy is left.
        seed: Seeds the search, so that the same call gives the same atoms.
    """
    samples, rate_hz = as_samples(x, "samples"), positive("rate_hz", rate_hz)
    max_atoms, leave = whole_number("max_atoms", max_atoms), positive("leave", leave)
    random = np.random.default_rng(whole_number("the seed", seed, least=0))
    peak = float(np.abs(samples).max(initial=0))
    if not 0 < peak < math.inf:
        return Decomposition(np.empty(0, ATOMS), samples.copy(), np.array([math.nan]))
    residual, atoms = samples / peak, np.zeros((max_atoms, 3))
    energies = [float(residual @ residual)]
    while (count := len(energies) - 1) < max_atoms and energies[-1] > leave * energies[0]:
        _take(residual, atoms[count], _newcomers(residual, random), _mutations(random, GENERATIONS))
        centres, scales, _ = atoms[: count + 1].T
        overlapping = np.flatnonzero(np.abs(centres - centres[-1]) < 1.5 * (scales + scales[-1]))
        for index in overlapping.tolist() * REFIT_ROUNDS:
            atom = atoms[index]
            _take(residual, atom, atom[None, :2].copy(), _mutations(random, REFIT_GENERATIONS))
        energies.append(min(energies[-1], float(residual @ residual)))  # rounding aside, it falls
    found = atoms[:count] * (1 / rate_hz, 1 / rate_hz, peak)
    return Decomposition(
        found.ravel().view(ATOMS), residual * peak, np.divide(energies, energies[0])
    )


def _newcomers(residual: Samples, random: np.random.Generator) -> Samples:
    """Centres and scales in samples: of every size, and where the energy is."""
    centres = random.choice(residual.size, NEWCOMERS, p=residual**2 / (residual @ residual))
    scales = np.exp(random.uniform(math.log(FINEST_SCALE), math.log(residual.size), NEWCOMERS))
    return np.column_stack([centres, scales])


def _mutations(random: np.random.Generator, generations: int) -> Samples:
    """For each child, steps from big to short in centre and scale, and which mate it takes."""
    shape = (generations, POPULATION)
    steps = random.standard_normal((2, *shape)) * 10 ** random.uniform(-2.3, -0.5, shape)
    return np.stack([*steps, random.random(shape)], axis=-1)


@inner
def _spline(x: float) -> float:
    return 0.75 - x * x if abs(x) < 0.5 else (1.5 - abs(x)) ** 2 / 2


@inner
def _support(count: int, centre: float, scale: float) -> tuple[int, int]:
    return max(0, math.ceil(centre - 1.5 * scale)), min(count, math.ceil(centre + 1.5 * scale))


@inner
def _add(residual: Samples, centre: float, scale: float, amplitude: float) -> None:
    first, stop = _support(residual.size, centre, scale)
    for i in range(first, stop):
        residual[i] += amplitude * _spline((i - centre) / scale)


@inner
def _enter(residual: Samples, population: Samples, centre: float, scale: float) -> None:
    """Rank an atom among the rows of centre, scale, amplitude and energy taken, the best first."""
    centre = min(max(centre, 0.0), residual.size - 1.0)
    scale = min(max(scale, FINEST_SCALE), 4.0 * residual.size)
    first, stop = _support(residual.size, centre, scale)
    product = norm = 0.0
    for i in range(first, stop):
        value = _spline((i - centre) / scale)
        product += value * residual[i]
        norm += value * value
    energy, place = product * product / norm, POPULATION
    while place and energy > population[place - 1, 3]:
        for column in range(4):
            population[place, column] = population[place - 1, column]
        place -= 1
    population[place, 0], population[place, 1] = centre, scale
    population[place, 2], population[place, 3] = product / norm, energy


@kernel
def _take(residual: Samples, atom: Samples, founders: Samples, mutations: Samples) -> None:
    """Give `atom` back to the residual, and take the best descendant of `founders` in its place."""
    _add(residual, atom[0], atom[1], atom[2])
    population = np.empty((POPULATION + 1, 4))  # the last row takes those that drop out
    for row in range(POPULATION + 1):
        population[row, 3] = -1.0
    for row in range(max(POPULATION, len(founders))):
        founder = row % len(founders)
        _enter(residual, population, founders[founder, 0], founders[founder, 1])
    for generation in range(len(mutations)):
        for child in range(POPULATION):
            mutation = mutations[generation, child]
            parent, mate = child * child // POPULATION, int(mutation[2] ** 2 * POPULATION)
            centre, scale = population[parent, 0], population[parent, 1]
            if abs(population[mate, 0] - centre) < scale:
                scale = math.sqrt(scale * population[mate, 1])
            _enter(
                residual, population, centre + scale * mutation[0], scale * math.exp(mutation[1])
            )
    atom[0], atom[1], atom[2] = population[0, 0], population[0, 1], population[0, 2]
    _add(residual, atom[0], atom[1], -atom[2])
