"""Heartbeats: when each comes, and when and how strongly its pulse reaches the finger."""

import numpy as np

from eupnea.devices.simulator.chance import Wander, stream
from eupnea.devices.simulator.lungs import Lungs
from eupnea.devices.simulator.person import Person
from eupnea.devices.simulator.responses import Responses
from eupnea.dsp.tables import float_fields
from eupnea.signals import Samples, Table

BEAT = float_fields("r_s", "ptt_ms", "amplitude")
"""`ptt_ms` ends where the pulse has risen by half its `amplitude`, which is about 1 at rest.

While the heart stands still, beats with an `amplitude` of 0 keep its time.
"""

HISTORY_S = 12.0
"""Beats begin this long before time 0, so that the first pulse rate has some to average."""


class Heart:
    """Beats on from one stretch of time to the next."""

    def __init__(self, person: Person) -> None:
        self._person = person
        self._rng = stream(person.seed, "heart")
        self._fast_rate = Wander(self._rng, 7, 30)
        self._slow_rate = Wander(self._rng, 60, 3000)
        self._vessel_tone = Wander(self._rng, 25, 1200)
        self._next_r_s = -HISTORY_S + self._rng.random()

    def beat(self, time_s: Samples, lungs: Lungs, responses: Responses) -> Table:
        """The beats that follow the last call's, up to the end of `time_s`."""
        person = self._person
        coarse = slice(None, None, 10)
        coarse_s = time_s[coarse]
        stretch = 0.6 * lungs.volume[coarse] + 0.4 * lungs.effort[coarse]
        rate_bpm = person.heart_bpm * (
            1
            + person.sinus_arrhythmia * (np.minimum(stretch, 2) - 0.4)
            + 0.012 * self._fast_rate(coarse_s)
            + 0.025 * self._slow_rate(coarse_s)
            - 0.12 * responses.slowing[coarse]
            + 0.28 * responses.arousal[coarse]
        )
        rate_bpm += responses.forcing[coarse] * (responses.forced_bpm[coarse] - rate_bpm)
        times_s = []
        while self._next_r_s < time_s[-1]:
            times_s.append(self._next_r_s)
            interval_s = 60 / float(np.interp(self._next_r_s, coarse_s, rate_bpm))
            self._next_r_s += interval_s * self._rng.normal(1, 0.006)

        r_s = np.array(times_s)
        effort = np.interp(r_s, time_s, lungs.effort) - 0.4
        arousal = np.interp(r_s, time_s, responses.arousal)
        tone = self._vessel_tone(r_s)
        jitter = self._rng.normal(size=(2, r_s.size))
        beats = np.empty(r_s.size, BEAT)
        beats["r_s"] = r_s
        beats["ptt_ms"] = (
            person.ptt_ms * (1 - 0.09 * arousal - 0.006 * tone)
            + person.ptt_swing_ms * effort
            + 0.5 * jitter[0]
        )
        beats["amplitude"] = (1 - 0.55 * arousal) * (
            1 - 0.08 * effort - 0.05 * tone + 0.015 * jitter[1]
        )
        beats["amplitude"][responses.heart_stopped[np.searchsorted(time_s, r_s)]] = 0
        return beats
