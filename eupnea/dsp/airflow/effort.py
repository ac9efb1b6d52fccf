"""The effort to breathe, once a second: from a belt, or from the swing of pulse transit time."""

import numpy as np

from eupnea.dsp.airflow.breaths import TRACE_HZ, BreathTracker
from eupnea.dsp.airflow.motion import Motion
from eupnea.dsp.airflow.stage import (
    CUTOFF_HZ,
    FAINTEST_SHARE,
    LEAST_BREATH_SHARE,
    ROUGH_CUTOFF_HZ,
    WEAK_SHARE,
)
from eupnea.dsp.filters import Resampler, moving_average
from eupnea.dsp.jit import kernel
from eupnea.signals import Samples, Table

PTT_DELAY_S = 3
"""A beat is paired and final by this long after the second of its R peak."""


class Belt:
    """The DSP of a belt round the chest or the belly, at any rate from 1 Hz."""

    def __init__(
        self, rate_hz: float, heartbeat_s: float, small_swing_s: float, fastest_bpm: float
    ) -> None:
        self._width = round(heartbeat_s * TRACE_HZ)
        self._resampler = Resampler(rate_hz, TRACE_HZ, CUTOFF_HZ)
        self._rough = Resampler(rate_hz, TRACE_HZ, ROUGH_CUTOFF_HZ, order=2)
        self.breaths = BreathTracker(
            least_share=LEAST_BREATH_SHARE,
            faintest_share=FAINTEST_SHARE,
            weak_share=WEAK_SHARE,
            smoothing_s=self._width / TRACE_HZ,
            small_swing_s=small_swing_s,
            fastest_bpm=fastest_bpm,
        )
        self._motion = Motion(LEAST_BREATH_SHARE, small_swing_s)
        self._past = np.full(self._width, np.nan)

    def push(self, seconds: int, samples: Samples) -> tuple[Samples, Table, Table]:
        """For each second: the effort, where usual breaths average 1; the breaths; the motion."""
        new, delay = seconds * TRACE_HZ, self._width // 2
        trace = np.concatenate((self._past, self._resampler.push(samples, new)))
        self._past = trace[new:].copy()
        smooth = moving_average(trace, self._width)
        rough = self._rough.push(samples, new)
        breaths = self.breaths.push(smooth[1:], trace[-new - delay : -delay], rough)
        travel = np.abs(smooth[1:] - smooth[:-1]).reshape(seconds, TRACE_HZ).sum(axis=1)
        effort = travel * breaths["period_s"] / (2 * breaths["baseline"])
        return effort, breaths, self._motion.push(smooth[1:], breaths)


class PttSteps:
    """Puts the change of PTT from beat to beat on the clock of the frames, PTT_DELAY_S late."""

    def __init__(self) -> None:
        self._seconds = 0
        self._waiting = np.zeros((PTT_DELAY_S, 3))

    def push(self, seconds: int, beats: Table) -> tuple[Samples, Samples]:
        """Each second's mean dPTT, and its mean size; NaN without a beat."""
        sums = np.concatenate((self._waiting, np.zeros((seconds, 3))))
        _add_steps(beats, self._seconds, sums)
        self._seconds += seconds
        self._waiting = sums[seconds:].copy()
        counts = np.where(sums[:seconds, 0] > 0, sums[:seconds, 0], np.nan)
        return sums[:seconds, 1] / counts, sums[:seconds, 2] / counts


@kernel
def _add_steps(beats: Table, first_s: int, sums: Samples) -> None:
    """Add to each second's count of steps, their sum and the sum of their sizes."""
    for i in range(len(beats)):
        beat = beats[i]
        due_s = np.floor(beat.r_s) + PTT_DELAY_S
        if not np.isnan(beat.dptt_ms) and beat.decided_s <= due_s + 1:
            row = int(due_s) - first_s
            sums[row, 0] += 1
            sums[row, 1] += beat.dptt_ms
            sums[row, 2] += abs(beat.dptt_ms)
