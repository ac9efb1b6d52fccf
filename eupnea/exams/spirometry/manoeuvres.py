"""Each forced expiration of a recording, with the inspiration that follows it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import uniform_filter1d

from eupnea.exams.spirometry import drift
from eupnea.exams.spirometry.blows import (
    LONGEST_BLOW_S,
    Phase,
    find_phases,
    forced,
    is_upside_down,
)
from eupnea.exams.spirometry.flow import Sensor
from eupnea.signals import Samples

PLATEAU_L = 0.025
LEAD_IN_S = 2.0
SMOOTHING_S = 0.012


@dataclass(frozen=True)
class Manoeuvre:
    """One forced expiration, and the inspiration after it if there is one.

    `outflow` starts from full lungs. Both flows are positive, in L/s.
    """

    start_s: float
    rate_hz: float
    outflow: Samples
    inflow: Samples | None = None
    zero_lps: float = 0.0
    """What was taken off the sensor's reading."""
    held_s: float = 0.0
    """From the end of the last inspiration to the start of `outflow`."""

    @cached_property
    def volume_l(self) -> Samples:
        """The volume blown out by each sample of `outflow`."""
        return np.asarray(cumulative_trapezoid(self.outflow, dx=1 / self.rate_hz, initial=0))

    @cached_property
    def time_s(self) -> Samples:
        """Each sample's time from time zero, where the volume's steepest tangent meets the axis."""
        peak = int(np.argmax(self.outflow))
        zero_s = peak / self.rate_hz - self.volume_l[peak] / self.pef_lps
        return np.asarray(np.arange(len(self.outflow)) / self.rate_hz - zero_s)

    @property
    def pef_lps(self) -> float:
        """Peak expiratory flow."""
        return float(self.outflow.max())

    @property
    def fvc_l(self) -> float:
        """Forced vital capacity: all that was blown out."""
        return float(self.volume_l.max())

    @property
    def fev1_l(self) -> float:
        """Forced expiratory volume in the first second."""
        return self.volume_by(1.0)

    @property
    def fivc_l(self) -> float | None:
        """Forced inspiratory vital capacity, or None without an inspiration."""
        return None if self.inflow is None else float(self.inflow.sum() / self.rate_hz)

    def volume_by(self, time_s: float) -> float:
        """The volume blown out by `time_s` after time zero."""
        return float(np.interp(time_s, self.time_s, np.maximum.accumulate(self.volume_l)))

    def time_at(self, volume_l: Samples) -> Samples:
        """When each volume had been blown out."""
        return np.asarray(np.interp(volume_l, np.maximum.accumulate(self.volume_l), self.time_s))

    def flow_at(self, volume_l: Samples) -> Samples:
        """The flow at the moment when each volume had been blown out."""
        return np.asarray(np.interp(self.time_at(volume_l), self.time_s, self.outflow))


@dataclass(frozen=True)
class FoundBlows:
    """The manoeuvres of a recording, and the corrected flow that they were cut from."""

    manoeuvres: list[Manoeuvre]
    flow: Samples
    """The whole recording, with expiration positive."""
    upside_down: bool
    broken_s: list[float]
    """When those blows began that a gap, or the end of the recording, made useless."""


def find_manoeuvres(flow: Samples, rate_hz: float, sensor: Sensor) -> FoundBlows:
    """Cut the forced expirations out of a flow in L/s, once its sign and zero are corrected."""
    rough = drift.rough_zero(flow, rate_hz)
    level = np.nan_to_num(flow - rough)
    flip = sensor.expiration == "negative" if sensor.expiration else is_upside_down(level, rate_hz)
    if flip:
        flow, level = -flow, -level
    phases = find_phases(level, rate_hz)
    blows = forced(phases, rate_hz)
    zero = drift.resting_zero(flow, rate_hz, blows)
    missing, flow = np.isnan(flow), np.nan_to_num(flow - zero)
    flow = uniform_filter1d(flow, int(SMOOTHING_S * rate_hz) // 2 * 2 + 1, mode="nearest")
    if air := sensor.air:
        flow *= np.where(flow > 0, air.expiratory_factor, air.inspiratory_factor)

    manoeuvres, broken_s = [], []
    for blow in blows:
        refill = _refill(blow, phases, rate_hz)
        if refill and missing[blow.stop : refill.stop + 1].any():
            refill = None
        offset = drift.remaining_offset(flow, rate_hz, blow, refill)
        corrected = np.where(missing, 0, flow - offset)
        start, stop = _extent(corrected, rate_hz, blow)
        margin = round(0.1 * rate_hz)
        # A gap reads as no flow, so it would pass for the end of the blow.
        holed = missing[max(blow.start - margin, 0) : min(blow.stop + margin, stop)].any()
        if holed or len(flow) - blow.start < 1.2 * rate_hz:
            broken_s.append(blow.start / rate_hz)
            continue
        if (gaps := np.flatnonzero(missing[blow.stop : stop])).size:
            stop = blow.stop + int(gaps[0])
        inflow = None if refill is None else _inflow(corrected, rate_hz, refill)
        before = next((p for p in phases if p.before == blow.start and not p.outward), None)
        held_s = max(start - before.stop, 0) / rate_hz if before else 0.0
        zero_lps = float(zero[start] + offset)
        manoeuvres.append(
            Manoeuvre(start / rate_hz, rate_hz, corrected[start:stop], inflow, zero_lps, held_s)
        )
    return FoundBlows(manoeuvres, np.where(missing, np.nan, flow), flip, broken_s)


def _refill(blow: Phase, phases: list[Phase], rate_hz: float) -> Phase | None:
    """The deep inspiration straight after the blow, if there is one."""
    after = next((phase for phase in phases if phase.start == blow.before), None)
    if after is None or after.outward or after.start - blow.start > 20 * rate_hz:
        return None
    return after if after.volume_l > 0.6 * blow.volume_l else None


def _extent(flow: Samples, rate_hz: float, blow: Phase) -> tuple[int, int]:
    """From the fullest lungs to the next inspiration, 2 s of stillness or the time limit."""
    first = max(blow.after, blow.start - round(LEAD_IN_S * rate_hz))
    lead_in = np.cumsum(flow[first : blow.start + 1])
    start = first + int(np.flatnonzero(lead_in <= lead_in.min() + 1e-9)[-1])
    stop = min(blow.before, blow.start + round((LONGEST_BLOW_S + 0.5) * rate_hz))
    volume_l, lag = np.cumsum(flow[blow.stop : stop]) / rate_hz, round(2 * rate_hz)
    still = np.flatnonzero(volume_l[lag:] - volume_l[:-lag] < PLATEAU_L)
    return start, blow.stop + int(still[0]) + lag if len(still) else stop


def _inflow(flow: Samples, rate_hz: float, refill: Phase) -> Samples:
    reach = round(0.5 * rate_hz)
    first, last = max(refill.after, refill.start - reach), min(refill.before, refill.stop + reach)
    inflow = -flow[first:last]
    volume = np.cumsum(inflow)
    stop = int(np.argmax(volume)) + 1
    return inflow[int(np.argmin(volume[:stop])) : stop]
