"""A thermal airflow sensor: a bead under the nose that each breath out warms."""

import math

import numpy as np

from eupnea.devices.simulator import waves
from eupnea.devices.simulator.body import GRID_HZ, SCENE_S, Scene
from eupnea.devices.simulator.person import Person
from eupnea.devices.simulator.randomness import Wander, random_for
from eupnea.signals import Samples

_STILL_AIR = 0.05  # of a breath's peak flow; slower air carries heat in proportion to its speed
_SLOW_GAIN_SD = 0.3  # of the gain's logarithm, as is the next
_SHIFT_GAIN_SD = 0.45
_SHIFT_CHANCE = 0.2  # that a movement shifts the bead in the stream of air
_NORMAL_HZ = 0.25


class Thermistor:
    """Turns airflow into what a thermal sensor shows: about 1 at the peak of a quiet breath.

    Cooling is positive, so that inspiration is too. It must be given every scene, in order.
    """

    def __init__(self, person: Person, drifts: bool) -> None:
        rng = random_for(person.seed, "thermistor")
        self._exponent = rng.uniform(0.5, 0.75)  # King's law gives 0.5 for a bare wire
        self._cooling = rng.uniform(0.3, 0.9)  # a breath in, relative to a breath out
        bead_s = rng.uniform(0.25, 1.2)
        self._bead = _Lag(bead_s)
        self._coupling = _Lag(rng.uniform(2.5, 10))
        self._scale = math.hypot(1, 2 * math.pi * _NORMAL_HZ * bead_s) * 2 / (1 + self._cooling)
        self._puffs = rng.uniform(0.01, 0.05)
        self._draught_sd = rng.uniform(0.008, 0.03)
        self._draught = Wander(rng, 2.5, 40)
        self._slow_gain = Wander(rng, 1200, 28800)
        self._drifts = drifts
        self._shift = 0.0

    def __call__(self, scene: Scene, time_s: Samples) -> Samples:
        """The reading at `time_s`."""
        grid_s = scene.time_s[: SCENE_S * GRID_HZ + 1]
        flow = waves.flow_lps(scene, grid_s) / scene.person.peak_flow_lps
        heat = flow * (np.abs(flow) + _STILL_AIR) ** (self._exponent - 1)
        heat[heat > 0] *= self._cooling
        # Effort against a shut airway still stirs the air in the nose and throat.
        heat += self._puffs * scene.at(grid_s, scene.lungs.effort - scene.lungs.volume)
        if self._drifts:
            heat *= self._gain(scene, grid_s)
        bead = self._scale * self._bead(heat)
        # The amplifier takes the mean away, so the trace swings back slowly after big breaths.
        reading = np.interp(time_s, grid_s, bead - self._coupling(bead))
        knots_s = grid_s[:: GRID_HZ // 5]
        return reading + self._draught_sd * np.interp(time_s, knots_s, self._draught(knots_s))

    def _gain(self, scene: Scene, grid_s: Samples) -> Samples:
        """How well the bead sits in the stream: it creeps, and some movements shift it."""
        shift = np.full(grid_s.size, self._shift)
        for episode in scene.episodes:
            if episode.type == "movement" and grid_s[0] <= episode.onset_s < grid_s[-1]:
                rng = random_for(scene.person.seed, "thermistor shift", episode.onset_s)
                if rng.random() < _SHIFT_CHANCE:
                    self._shift = _SHIFT_GAIN_SD * float(np.clip(rng.normal(), -2, 2))
                    shift[grid_s >= episode.onset_s] = self._shift
        ends_s = grid_s[[0, -1]]
        creep = _SLOW_GAIN_SD * np.interp(grid_s, ends_s, self._slow_gain(ends_s))
        gain: Samples = np.exp(shift + creep)
        return gain


class _Lag:
    """A first-order low-pass filter over scenes, each of which begins where the last one ended."""

    def __init__(self, time_constant_s: float) -> None:
        self._kept = math.exp(-1 / (time_constant_s * GRID_HZ))
        self._last = 0.0

    def __call__(self, wave: Samples) -> Samples:
        from scipy.signal import lfilter  # slow to load, and only this sensor needs it

        kept = self._kept
        rest, _ = lfilter([1 - kept], [1, -kept], wave[1:], zi=[kept * self._last])
        lagged = np.concatenate([[self._last], rest])
        self._last = lagged[-1]
        return lagged
