"""Where in a recording the forced expirations lie, and which way they point."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import find_objects, label, uniform_filter1d

from eupnea.signals import Samples

MOVING_LPS = 0.2
LEAST_STROKE_L = 0.08
LONGEST_BLOW_S = 15.0
LEAST_BLOW_L = 0.3
FORCED_LPS = 3.5
"""No sigh is this fast."""
LONGEST_JOLT_S = 0.17
WEAKEST_LPS = 0.7
FLIP_MARGIN = 0.03


@dataclass(frozen=True)
class Phase:
    """One expiration or inspiration, from sample `start` to `stop`.

    `after` is where the phase before it stops, and `before` where the next one starts.
    """

    outward: bool
    start: int
    stop: int
    peak_lps: float
    volume_l: float
    jolt_s: float
    """How long flow takes from a quarter to two thirds of its peak."""
    after: int = 0
    before: int = 0


def find_phases(flow: Samples, rate_hz: float) -> list[Phase]:
    """Split the flow, with expiration positive, into expirations and inspirations."""
    smooth = uniform_filter1d(flow, max(round(0.05 * rate_hz), 1), mode="nearest")
    strokes = []
    for sign in 1, -1:
        for (run,) in find_objects(label(sign * smooth > MOVING_LPS)[0]):
            part = sign * smooth[run]
            if (volume_l := part.sum() / rate_hz) >= LEAST_STROKE_L:
                peak = part.max()
                jolt_s = (np.argmax(part >= peak * 2 / 3) - np.argmax(part >= peak / 4)) / rate_hz
                strokes.append(Phase(sign > 0, run.start, run.stop, peak, volume_l, float(jolt_s)))
    phases: list[Phase] = []
    for stroke in sorted(strokes, key=lambda each: each.start):
        if phases and _continues(last := phases[-1], stroke, rate_hz):
            faster = max(last, stroke, key=lambda each: each.peak_lps)
            total_l = last.volume_l + stroke.volume_l
            phases[-1] = replace(faster, start=last.start, stop=stroke.stop, volume_l=total_l)
        else:
            phases.append(stroke)
    stops, starts = [0, *(p.stop for p in phases)], [*(p.start for p in phases), len(flow)]
    return [replace(p, after=stops[i], before=starts[i + 1]) for i, p in enumerate(phases)]


def forced(phases: list[Phase], rate_hz: float) -> list[Phase]:
    """The expirations that are blows, and neither quiet breaths nor slow vital capacities."""
    outward = [phase for phase in phases if phase.outward]
    if not outward:
        return []
    usual_l, usual_lps = np.median([(p.volume_l, p.peak_lps) for p in outward], axis=0)

    def is_forced(phase: Phase) -> bool:
        if phase.peak_lps >= FORCED_LPS:
            return True
        # A narrow airway is as slow as a sigh, but starts with a jolt and takes long to empty.
        if phase.peak_lps < WEAKEST_LPS or phase.jolt_s > LONGEST_JOLT_S:
            return False
        long = phase.before - phase.start >= (4 if phase.peak_lps < 2 else 2) * rate_hz
        quiet_breaths = sum(not p.outward and p.volume_l < phase.volume_l / 2 for p in phases)
        if quiet_breaths > 2:
            stands_out = phase.volume_l > 2 * usual_l and phase.peak_lps > 2 * usual_lps
            sharp = phase.peak_lps > 2.5 or phase.jolt_s < LONGEST_JOLT_S / 2.5
            return bool(long and stands_out and sharp)
        return len(outward) <= 12 and (long or (len(outward) <= 3 and phase.volume_l >= 1))

    blows = [phase for phase in outward if phase.volume_l >= LEAST_BLOW_L and is_forced(phase)]
    if not blows:
        return []
    largest_l = max(blow.volume_l for blow in blows)
    fastest_lps = max(blow.peak_lps for blow in blows if blow.volume_l >= 0.5 * largest_l)
    return [
        blow
        for blow in blows
        if blow.peak_lps >= (0.4 if blow.volume_l >= 0.5 * largest_l else 0.7) * fastest_lps
    ]


def is_upside_down(flow: Samples, rate_hz: float) -> bool:
    """Whether expiration is negative in this flow.

    A forced expiration gives most of its air early and trails off. An inspiration does not.
    """
    blows = {sign: forced(find_phases(sign * flow, rate_hz), rate_hz) for sign in (1, -1)}
    largest_l = max((blow.volume_l for each in blows.values() for blow in each), default=0)
    lateness = {}
    for sign, each in blows.items():
        large = [blow for blow in each if blow.volume_l >= 0.5 * largest_l]
        halves = [_lateness(sign * flow, blow, rate_hz) for blow in large]
        lateness[sign] = float(np.median(halves)) if halves else np.inf
    return lateness[-1] < lateness[1] - FLIP_MARGIN


def _lateness(flow: Samples, blow: Phase, rate_hz: float) -> float:
    """The time to half the volume, over the time to nearly all of it."""
    volume = np.cumsum(flow[blow.start : min(blow.before, blow.stop + round(2 * rate_hz))])
    half, most = (np.argmax(volume >= share * volume.max()) + 1 for share in (0.5, 0.98))
    return float(half / most)


def _continues(phase: Phase, stroke: Phase, rate_hz: float) -> bool:
    pause_s = (stroke.start - phase.stop) / rate_hz
    # Many people leave the mouthpiece to breathe in, so one blow may follow another.
    anew = pause_s > 1 and stroke.volume_l > 0.4 * phase.volume_l
    return phase.outward == stroke.outward and pause_s < 5 and not anew
