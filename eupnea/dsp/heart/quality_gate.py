"""Holds beats back until they are known to come from a heart: noise has peaks too.

A detector gives each beat its evidence, positive where it looks like a heartbeat. The gate keeps
a bounded sum of it (Page's CUSUM). It opens on an unbroken run of good beats, and releases that
run. While open, it lets a doubtful beat wait for a good one, and shuts if none comes.
"""

import math
from collections.abc import Callable

import numpy as np

from eupnea.dsp.heart.peak_classifier import LOOKAHEAD_S, REFRACTORY_S
from eupnea.dsp.jit import State, inner
from eupnea.signals import Samples, Table

TRUST_TO_OPEN = 1.0
FULL_TRUST = 2.0
"""Beats are released from a summed evidence of `TRUST_TO_OPEN`. The sum stops here, so that a long
clean stretch cannot carry much noise through."""
MAX_DELAY_S = 8.0  # a beat that is not released by then is dropped
MAX_INTERVAL_S = 6.0  # beats further apart are not taken for neighbours
MAX_HELD = 64
"""More than the beats of `MAX_DELAY_S` at the highest heart rate."""

PEAK = np.dtype(
    [
        ("time_s", "f8"),  # an R peak, or where a pulse has risen by half
        ("foot_s", "f8"),  # this and the next two are for pulses only
        ("peak_s", "f8"),
        ("amplitude", "f8"),
        ("interval_ms", "f8"),  # NaN unless the beat before is a true neighbour
        ("decided_s", "f8"),
    ]
)

QUALITY_GATE = np.dtype(
    [
        ("open", "?"),
        ("trust", "f8"),
        ("last_s", "f8"),  # of the last beat offered
        ("last_gap_s", "f8"),
        ("count", "i8"),
        ("held", PEAK, MAX_HELD),
        ("released", "i8"),  # rows written during this push
    ],
    align=True,
)


class Detector:
    """A streaming beat detector: a kernel, and the state that it carries between pushes."""

    def __init__(self, scan: Callable[..., None], trace: State, *states: State) -> None:
        self.rate_hz = float(trace["sample_rate_hz"])
        self._quality_gate = np.zeros(1, QUALITY_GATE)[0]
        self._quality_gate["last_s"] = -np.inf
        self._scan = scan
        self._states = (trace, *states)

    def push(self, samples: Samples) -> Table:
        """The beats that these samples decide, as rows of `PEAK`."""
        rows = np.empty(int(len(samples) / self.rate_hz / REFRACTORY_S * 1.5) + MAX_HELD, PEAK)
        self._scan(samples, rows, self._quality_gate, *self._states)
        return rows[: self._quality_gate["released"]].copy()

    def finish(self) -> Table:
        """The beats in the last moments of a recording."""
        end_s = self._states[0]["samples"] / self.rate_hz
        rows = self.push(np.full(math.ceil(1.5 * LOOKAHEAD_S * self.rate_hz), np.nan))
        rows["decided_s"] = end_s
        return rows


@inner
def hold(quality_gate: State, time_s: float, evidence: float, like_last: bool) -> State:
    """Add a beat's evidence to the trust, and hold the beat back. Its row is returned."""
    interval_s = time_s - quality_gate.last_s
    neighbour = quality_gate.last_gap_s < quality_gate.last_s and interval_s < MAX_INTERVAL_S
    if interval_s > MAX_INTERVAL_S or quality_gate.trust + evidence <= 0.0:
        shut(quality_gate)
    # A run starts with a beat that has nothing to resemble. It stays if the next resembles it.
    if not quality_gate.open and (evidence <= 0.0 or (quality_gate.trust == 0.0 and not like_last)):
        shut(quality_gate)
    quality_gate.trust = min(max(quality_gate.trust + evidence, 0.0), FULL_TRUST)
    row = quality_gate.held[quality_gate.count]
    neighbour &= quality_gate.open or quality_gate.count > 0
    row.time_s = time_s
    row.foot_s = row.peak_s = row.amplitude = math.nan
    row.interval_ms = 1000.0 * interval_s if neighbour else math.nan
    quality_gate.last_s = time_s
    quality_gate.count += 1
    return row


@inner
def release(quality_gate: State, trace: State, evidence: float, rows: Table) -> None:
    """Move the held beats to `rows`, if the latest is good and trust is high enough."""
    if evidence <= 0.0 or quality_gate.trust < TRUST_TO_OPEN:
        if quality_gate.count == MAX_HELD:
            shut(quality_gate)
        return
    now_s = (trace.samples - 1) / trace.sample_rate_hz
    dropped = False
    for index in range(quality_gate.count):
        row = quality_gate.held[index]
        row.decided_s = now_s
        if dropped:
            row.interval_ms = math.nan
        dropped = now_s - row.time_s > MAX_DELAY_S
        if not dropped:
            rows[quality_gate.released] = row
            quality_gate.released += 1
    quality_gate.count = 0
    quality_gate.open = True


@inner
def shut(quality_gate: State) -> None:
    """Drop the held beats, and all trust."""
    quality_gate.open = False
    quality_gate.trust = 0.0
    quality_gate.count = 0
