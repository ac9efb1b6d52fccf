"""One airflow channel in, one row of named features a second out."""

import numpy as np

from eupnea.dsp.airflow.breaths import BREATH_FIELDS, TRACE_HZ, BreathTracker
from eupnea.dsp.airflow.clipping import Clipping
from eupnea.dsp.airflow.excursion import (
    EXCURSION_FIELDS,
    HISTORY_S,
    QUIET_SHARE,
    STILL_SHARE,
    measure_excursions,
    signal_share,
)
from eupnea.dsp.airflow.motion import MOTION_FIELDS, Motion
from eupnea.dsp.filters import Resampler, moving_average
from eupnea.dsp.nonlinear.entropy import ENTROPIES, sliding_entropies
from eupnea.dsp.ring import RingBuffer
from eupnea.dsp.tables import as_matrix, columns_of, field_names, float_fields, unknown_rows
from eupnea.signals import Samples, Table

CUTOFF_HZ = 1.5
"""Above any breathing, and well below the 4 Hz ripple that CPAP machines add in a pause."""

ROUGH_CUTOFF_HZ = 6.0
"""The rough trace keeps a sensor's hiss, so that hiss can be told from breaths. This is about the
most that `TRACE_HZ` can hold."""
FILTER_DELAY_S = 0.45
"""How late the low-pass at `CUTOFF_HZ` and the resampling make a breath."""
ADULT_APNEA_S = 10.0
"""The shortest pause that scoring rules call an apnea in an adult."""
RATE_EXPIRY_S = 15.0
"""After so long without a breath the last rate no longer holds."""
ENTROPY_WINDOW_S = 8
"""Shorter than an adult's apnea, so that a window can lie within one before the alert is due."""
FLAT_ENERGY = 1e-8
"""Under this `energy`, the flow moves by a ten-thousandth of a breath: it is dead flat."""
LEAST_BREATH_SHARE = 0.2
"""Of the baseline flow: the trace must come back by this much to end a swing."""
FAINTEST_SHARE, WEAK_SHARE = 0.03, 0.25
"""Of a full breath: the least that is a breath at all, and under which breathing is weak."""

FAINTEST_PRESSURE_SHARE = 0.003
"""The same for nasal pressure, where 5 % of the flow leaves only 0.25 % of the signal."""

CARRYING_SHARE = 0.9
"""Just under 1, so that in even breathing the baseline stays the median. Belts do without: small
efforts against a shut airway are what they have to show."""

FULL_BREATHS = 120, 0.7
"""The window in s, and the share of it, under which full breaths lie. Where hypopneas fill most
of the time, the baseline itself is one of their breaths."""

ENTROPY_FIELDS = field_names(ENTROPIES)

AIRFLOW_FRAME = float_fields(
    "airflow_valid",
    "baseline",
    "full_breath",
    "breathing_rate_bpm",
    "usual_breath_s",
    *BREATH_FIELDS,
    *MOTION_FIELDS,
    "clipped_share",
    "depth",
    "mean_flow",
    "apnea_span_s",
    *EXCURSION_FIELDS,
    "quiet_spans",
    *ENTROPY_FIELDS,
)
_ENTROPY_COLUMNS = columns_of(ENTROPIES, AIRFLOW_FRAME)


class Airflow:
    """The DSP of a flow sensor, or with `squared` of a nasal pressure cannula.

    Averaging over `heartbeat_s` takes heartbeats out of the flow. An apnea's span is two breaths,
    held between `shortest_apnea_s` and 10 s. The defaults are an adult's.
    """

    def __init__(
        self,
        rate_hz: float,
        *,
        squared: bool = False,
        heartbeat_s: float = 0.875,
        small_swing_s: float = 0.9,
        shortest_apnea_s: float = ADULT_APNEA_S,
        fastest_bpm: float = 43.0,
    ) -> None:
        self._shortest_apnea_s = shortest_apnea_s
        self._squared = squared
        self._width = round(heartbeat_s * TRACE_HZ)
        self.delay_s = FILTER_DELAY_S + self._width / TRACE_HZ / 2
        self._limits = signal_share(QUIET_SHARE, squared), signal_share(STILL_SHARE, squared)
        self._resampler = Resampler(rate_hz, TRACE_HZ, CUTOFF_HZ)
        self._rough = Resampler(rate_hz, TRACE_HZ, ROUGH_CUTOFF_HZ, order=2)
        least_share = signal_share(LEAST_BREATH_SHARE, squared)
        self.breaths = BreathTracker(
            least_share=least_share,
            faintest_share=FAINTEST_PRESSURE_SHARE if squared else FAINTEST_SHARE,
            weak_share=signal_share(WEAK_SHARE, squared),
            smoothing_s=self._width / TRACE_HZ,
            small_swing_s=small_swing_s,
            fastest_bpm=fastest_bpm,
            carrying_share=CARRYING_SHARE,
        )
        self._motion = Motion(least_share, small_swing_s, squared=squared)
        self._clipping = Clipping(rate_hz)
        self._full_breaths = _RunningQuantile(*FULL_BREATHS)
        self._history = RingBuffer(2 * HISTORY_S * TRACE_HZ)

    def push(self, seconds: int, samples: Samples) -> tuple[Table, Samples]:
        """Rows of AIRFLOW_FRAME for the next whole `seconds`, and their trace over the baseline."""
        new = seconds * TRACE_HZ
        needed = HISTORY_S * TRACE_HZ + self._width - 1 + new
        self._history.reserve(needed)
        self._history.write(self._resampler.push(samples, new))
        trace = self._history.latest(needed)
        smooth = moving_average(trace, self._width)
        # The plain trace is delayed like the smooth one, so that their swings line up.
        delay = self._width // 2
        rough = self._rough.push(samples, new)
        breaths = self.breaths.push(smooth[-new:], trace[-new - delay : -delay], rough)

        frames = unknown_rows(seconds, AIRFLOW_FRAME)
        totals = trace[-new:].reshape(seconds, -1).sum(axis=1)
        frames["airflow_valid"] = ~np.isnan(totals)
        frames["baseline"], frames["full_breath"] = breaths["baseline"], breaths["full"]
        for name in BREATH_FIELDS:
            frames[name] = breaths[name]
        motion = self._motion.push(smooth[-new:], breaths)
        for name in MOTION_FIELDS:
            frames[name] = motion[name]
        frames["clipped_share"] = self._clipping.push(seconds, samples)
        seen = (breaths["since_breath_s"] < RATE_EXPIRY_S) & ~np.isnan(totals)
        frames["breathing_rate_bpm"] = np.where(seen, breaths["rate_bpm"], np.nan)
        frames["usual_breath_s"] = breaths["period_s"]
        frames["apnea_span_s"] = span_s = np.fmax(
            np.fmin(2 * breaths["period_s"], ADULT_APNEA_S),
            self._shortest_apnea_s,
        )
        measure_excursions(smooth, trace[self._width - 1 :], self._squared, *self._limits, frames)
        frames["quiet_spans"] = frames["quiet_s"] / span_s
        frames["depth"] = self._depth(frames["amplitude"], breaths["baseline"])
        frames["mean_flow"] = totals / TRACE_HZ / breaths["baseline"]
        window = ENTROPY_WINDOW_S * TRACE_HZ
        entropies = as_matrix(
            sliding_entropies(trace[-new - window + TRACE_HZ :], window, TRACE_HZ)
        )
        # Standardised, a dead-flat window is only rounding error, which changes with the gain.
        entropies[frames["energy"] < FLAT_ENERGY] = np.nan
        as_matrix(frames)[:, _ENTROPY_COLUMNS] = entropies
        return frames, trace[-new:] / breaths["baseline"].repeat(TRACE_HZ)

    def _depth(self, amplitude: Samples, baseline: Samples) -> Samples:
        """The last breath's flow as a share of a full breath's."""
        flow = amplitude * (np.sqrt(baseline) if self._squared else baseline)
        return np.minimum(amplitude, flow / np.fmax(self._full_breaths.push(flow), 1e-300))


class _RunningQuantile:
    """The value that `share` of the last `window_s` seconds lie under. Unknown ones count as 0."""

    def __init__(self, window_s: int, share: float) -> None:
        self._past = np.zeros(window_s - 1)
        self._rank = int(share * window_s)

    def push(self, values: Samples) -> Samples:
        """Take one value a second, and give the quantile of the window that each one ends."""
        joined = np.concatenate((self._past, np.fmax(values, 0.0)))
        shape = len(values), len(self._past) + 1
        windows = np.ndarray(shape, np.float64, joined, strides=joined.strides * 2).copy()
        windows.partition(self._rank)
        self._past = joined[len(values) :]
        return windows[:, self._rank]
