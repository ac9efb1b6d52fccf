"""From a recording to the paper's 960 points: 16 Hz, after a minute to settle."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray
from scipy.signal import resample_poly, welch

from eupnea.errors import SignalError
from eupnea.exams.airflow.artefacts import Dropped, breath_starts_s, find_artefacts
from eupnea.exams.sources import Signal
from eupnea.exams.waveforms import Mask, bridge_gaps
from eupnea.recordings.units import lps_per_unit
from eupnea.signals import Kind, Samples, samples_before

RATE_HZ = 16
POINTS = 960
FEWEST_POINTS = 720
SETTLING_S = 60
SHORTEST_S = 55
FEWEST_JUDGED_S = 10
SLOWEST_HZ = 8
FLAT_LPS = 0.005
BREATHING_HZ = (0.05, 1.2)
LEAST_BREATHING_SHARE = 0.5
LONGEST_BRIDGE_S = 1 / RATE_HZ
NEEDED = f"this exam needs 120 s of quiet breathing through a flow sensor, or {SHORTEST_S} at least"


@dataclass(frozen=True)
class Selection:
    """The points chosen for the entropies: `used` holds their indices in `flow`."""

    flow: Samples
    """The whole recording at 16 Hz, in L/s if `calibrated`."""
    used: NDArray[np.intp]
    calibrated: bool
    dropped: list[Dropped]
    """Those that broke into the points, or moved them."""
    breaths_per_minute: float | None
    """None if it does not look like breathing."""
    warnings: list[str]

    @property
    def points(self) -> Samples:
        """The flow at the chosen points."""
        return self.flow[self.used]

    @property
    def settled(self) -> bool:
        """Whether every point lies after the minute for settling."""
        return bool(self.used[0] >= SETTLING_S * RATE_HZ)


def is_flat(signal: Signal) -> bool:
    """Whether the signal moves too little to be breathing."""
    known = signal.samples[np.isfinite(signal.samples)]
    spread = float(np.subtract(*np.percentile(known, [90, 10]))) if len(known) else 0.0
    scale = _lps_per_unit(signal)
    return spread * scale < 4 * FLAT_LPS if scale else spread == 0


def select(signal: Signal) -> Selection:
    """The first 960 clean points after the first minute or, if it ends too soon, the last 960."""
    _check(signal)
    scale, rate_hz = _lps_per_unit(signal), signal.rate_hz
    raw, missing = bridge_gaps(signal.samples * (scale or 1), LONGEST_BRIDGE_S * rate_hz)
    # The minute for settling may hold anything, so it has no say in how the rest is judged.
    split = round(np.clip(signal.duration_s - POINTS / RATE_HZ, 0, SETTLING_S) * rate_hz)
    if (~missing[split:]).sum() < FEWEST_JUDGED_S * rate_hz or not np.ptp(raw[split:]):
        raise SignalError(f"the flow is flat or missing after {split / rate_hz:.0f} s: {NEEDED}")
    breathing = _breathing_share(raw[split:], rate_hz) >= LEAST_BREATHING_SHARE
    if signal.unlabelled and not breathing:
        raise SignalError(f"its one channel does not look like breathing: {NEEDED}")
    can_make_up = _resembles(raw[:split], raw[split:], missing[:split], rate_hz)
    dropped = find_artefacts(raw[:split], missing[:split], rate_hz) if can_make_up else []
    dropped += [
        Dropped(each.onset_s + split / rate_hz, each.end_s + split / rate_hz, each.cause)
        for each in find_artefacts(raw[split:], missing[split:], rate_hz)
    ]
    flow = _resampled(raw, rate_hz)
    times_s = np.arange(len(flow)) / RATE_HZ
    usable = can_make_up | (times_s >= min(split / rate_hz, SETTLING_S))
    clean = np.flatnonzero(usable & ~_covered(dropped, times_s))
    late = clean[clean >= SETTLING_S * RATE_HZ]
    used = late[:POINTS] if len(late) >= POINTS else clean[-POINTS:]
    if len(used) < FEWEST_POINTS:
        raise SignalError(
            f"only {len(used) / RATE_HZ:.0f} s are free of coughs, swallows, pauses and gaps: "
            + NEEDED
        )
    first_s = min(used[0] / RATE_HZ, SETTLING_S) if len(used) == POINTS else 0
    last_s = used[-1] / RATE_HZ if len(late) >= POINTS else signal.duration_s
    dropped = [each for each in dropped if each.end_s > first_s and each.onset_s < last_s]
    points = flow[used]
    if np.std(points) < (FLAT_LPS if scale else 0) or not np.ptp(points):
        raise SignalError(f"the flow is flat after {used[0] / RATE_HZ:.0f} s: {NEEDED}")
    breaths_s = np.diff(breath_starts_s(points, np.zeros(len(points), bool), RATE_HZ))
    breathing &= len(breaths_s) >= 2 and _breathing_share(points, RATE_HZ) >= LEAST_BREATHING_SHARE
    per_minute = float(60 / np.median(breaths_s)) if breathing else None
    return Selection(
        flow, used, bool(scale), dropped, per_minute, _warnings(signal, points, used, breathing)
    )


def _resembles(early: Samples, late: Samples, missing: Mask, rate_hz: float) -> bool:
    """Whether the early part is breathing of about the same depth as the late one."""
    if (~missing).sum() < FEWEST_JUDGED_S * rate_hz:
        return False
    depth, usual = (np.subtract(*np.percentile(part, [90, 10])) for part in (early, late))
    alike = bool(usual / 2 < depth < 2 * usual)
    return alike and _breathing_share(early, rate_hz) >= LEAST_BREATHING_SHARE


def _check(signal: Signal) -> None:
    if signal.rate_hz < SLOWEST_HZ:
        raise SignalError(
            f"it has {signal.rate_hz:g} samples a second: this exam needs the flow's waveform, "
            f"at {RATE_HZ} Hz or more. For a table without times, give --rate HZ"
        )
    known_s = np.isfinite(signal.samples).sum() / signal.rate_hz
    if known_s > 5 and is_flat(signal):
        raise SignalError(f"the flow is flat, so check the sensor and its tubing: {NEEDED}")
    if signal.duration_s < SHORTEST_S or known_s < FEWEST_POINTS / RATE_HZ:
        raise SignalError(f"it is too short, with {known_s:.0f} s of flow: {NEEDED}")


def _warnings(
    signal: Signal, points: Samples, used: NDArray[np.intp], breathing: bool
) -> list[str]:
    known = signal.samples[np.isfinite(signal.samples)]
    at_limit = np.mean((known == known.min()) | (known == known.max()))
    doubts = {
        "This does not look like breathing, so the entropies describe noise or another signal. "
        "Check the sensor and the channel.": not breathing,
        f"The points begin at {used[0] / RATE_HZ:.0f} s, within the minute that the protocol "
        "leaves for settling. Record for longer.": used[0] < (SETTLING_S - 1) * RATE_HZ,
        f"Only {len(points)} of the protocol's {POINTS} points could be used. Approximate entropy "
        "depends on their number.": len(points) < POINTS - RATE_HZ // 2,
        f"It was sampled at {signal.rate_hz:g} Hz, below the protocol's {RATE_HZ} Hz, which "
        "lowers every entropy.": signal.rate_hz < 0.99 * RATE_HZ,
        "The sensor seems to reach the end of its range, which changes every entropy.": (
            at_limit > 0.1
        ),
        "This is a cannula's pressure, not flow: compare it only with others of its kind.": (
            signal.kind is Kind.CANNULA
        ),
    }
    return [text for text, holds in doubts.items() if holds]


def _lps_per_unit(signal: Signal) -> float | None:
    return lps_per_unit(signal.unit) if signal.kind is Kind.FLOW else None


def _covered(dropped: list[Dropped], times_s: Samples) -> Mask:
    covered = np.zeros(len(times_s), bool)
    for each in dropped:
        covered |= (each.onset_s <= times_s) & (times_s < each.end_s)
    return covered


def _resampled(samples: Samples, rate_hz: float) -> Samples:
    up, down = Fraction(RATE_HZ / rate_hz).limit_denominator(5000).as_integer_ratio()
    middle = np.median(samples)  # the filter would turn an offset into a ripple
    flow: Samples = resample_poly(samples - middle, up, down, padtype="edge") + middle
    return flow[: samples_before(len(samples) / rate_hz, RATE_HZ)]


def _breathing_share(flow: Samples, rate_hz: float) -> float:
    """The share of the power up to 8 Hz that lies at breathing rates, with coughs clipped."""
    tamed = np.clip(flow, *np.percentile(flow, [2, 98]))
    hz, power = welch(tamed, rate_hz, nperseg=min(round(30 * rate_hz), len(flow)), detrend="linear")
    within = power[(hz >= BREATHING_HZ[0]) & (hz <= BREATHING_HZ[1])].sum()
    return float(within / (power[hz <= RATE_HZ / 2].sum() or 1))
