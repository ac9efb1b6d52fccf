"""A night's figures from SpO2 and pulse, each given as one value a second."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from eupnea.messages.bodies import round_or_none
from eupnea.monitor import Event, EventType
from eupnea.monitor.events.desaturation import TOLERANCE
from eupnea.signals import Samples

OXIMETRY_KEYS = ("odi3", "odi4", "spo2_mean", "spo2_min", "t90_s", "t90_percent")

BASELINE_S = 100
NADIR_WITHIN_S = (-10, 50)
PEAK_WITHIN_S = 90
LEAST_RISE_SHARE = 0.75
"""A bump on the side of the mean dip is not yet its peak."""
USUAL_WINDOW_S = range(-5, 46)
"""For a night whose events show no mean dip."""

CLUSTER_FALLS = 5
LONGEST_CLUSTER_S = 1800
CLUSTER_BREAK_S = 600


def oximetry_figures(spo2: Samples, events: Sequence[Event]) -> dict[str, float | None]:
    """The summary's oxygen figures: ODI3, ODI4, mean, lowest and T90. All None without SpO2."""
    valid = spo2[~np.isnan(spo2)]
    if not len(valid):
        return dict.fromkeys(OXIMETRY_KEYS)
    hours, below_s = len(valid) / 3600, float((valid < 90 - TOLERANCE).sum())
    return {
        "odi3": round_or_none(len(falls(events, 3)) / hours, 2),
        "odi4": round_or_none(len(falls(events, 4)) / hours, 2),
        "spo2_mean": round_or_none(valid.mean(), 2),
        "spo2_min": round_or_none(valid.min(), 1),
        "t90_s": below_s,
        "t90_percent": round_or_none(100 * below_s / len(valid), 2),
    }


def glitch_figures(spo2: Samples, raw_spo2: Samples) -> dict[str, float | None]:
    """The lowest reading of all, and the time that is left out as glitches. None without SpO2."""
    read = ~np.isnan(raw_spo2)
    return {
        "spo2_min_raw": round_or_none(float(raw_spo2[read].min()), 1) if read.any() else None,
        "spo2_glitch_s": float(np.isnan(spo2[read]).sum()) if read.any() else None,
    }


def pulse_figures(pulse_bpm: Samples) -> dict[str, float | None]:
    """The summary's mean, lowest and highest pulse rate. All None without a pulse."""
    valid = pulse_bpm[~np.isnan(pulse_bpm)]
    return {
        f"pulse_{name}_bpm": round_or_none(getattr(valid, name)(), 1) if len(valid) else None
        for name in ("mean", "min", "max")
    }


def falls(events: Sequence[Event], points: float) -> list[Event]:
    """The desaturations of at least `points`."""
    return [
        event
        for event in events
        if event.type is EventType.DESATURATION and (event.desaturation or 0) >= points - TOLERANCE
    ]


def nadir_s(spo2: Samples, fall: Event) -> int:
    """The second at which SpO2 is lowest in a desaturation."""
    start = max(int(fall.onset_s), 0)
    during = spo2[start : int(fall.onset_s + fall.duration_s) + 2]
    return start + int(np.argmin(np.nan_to_num(during, nan=np.inf)))


def hypoxic_burden(spo2: Samples, ends_s: Sequence[float]) -> float | None:
    """The area of the dips that follow events, in %·min for each hour of valid SpO2.

    After Azarbarzin et al., Eur Heart J 2019;40:1149, who divide by hours of sleep.
    """
    valid_s = np.count_nonzero(~np.isnan(spo2))
    if not valid_s:
        return None
    ends = np.clip(np.round(ends_s).astype(int), 1, len(spo2) - 1)
    window = _dip_window(spo2, ends)
    depths = np.zeros(len(spo2))
    for end in ends:
        baseline = np.fmax.reduce(spo2[max(end - BASELINE_S, 0) : end + 1])
        span = slice(max(end + window.start, 0), max(end + window.stop, 0))
        depths[span] = np.fmax(depths[span], baseline - spo2[span])
    return round_or_none(depths.sum() / 60 / (valid_s / 3600), 2)


def _dip_window(spo2: Samples, ends: NDArray[np.int_]) -> range:
    """From peak to peak around the night's mean dip, in seconds from an event's end."""
    first, last = NADIR_WITHIN_S[0] - PEAK_WITHIN_S, NADIR_WITHIN_S[1] + PEAK_WITHIN_S
    padded = np.pad(spo2, (-first, last + 1), constant_values=np.nan)
    total, count = np.zeros((2, last - first + 1))
    for end in ends:
        trace = padded[end : end + len(total)]
        total += np.nan_to_num(trace)
        count += ~np.isnan(trace)
    if not (seen := np.flatnonzero(count)).size:
        return USUAL_WINDOW_S
    mean = np.interp(np.arange(len(total)), seen, total[seen] / count[seen])
    mean = np.convolve(np.pad(mean, 2, "edge"), np.ones(5) / 5, "valid")
    nadir = PEAK_WITHIN_S + int(np.argmin(mean[PEAK_WITHIN_S:-PEAK_WITHIN_S]))
    before, after = _to_peak_s(mean[nadir::-1]), _to_peak_s(mean[nadir:])
    if not (before and after):
        return USUAL_WINDOW_S
    return range(first + nadir - before, first + nadir + after + 1)


def _to_peak_s(rising: Samples) -> int:
    rise = rising[: PEAK_WITHIN_S + 1] - rising[0]
    levels_off = np.diff(rise, append=-np.inf) < 1e-3
    peaks = np.flatnonzero(levels_off & (rise >= LEAST_RISE_SHARE * rise.max() - 1e-6))
    return int(peaks[0]) if len(peaks) else 0


def mcgill_score(spo2: Samples, events: Sequence[Event]) -> int | None:
    """A child's oximetry score, 1 to 4 (Nixon et al., Pediatrics 2004;113:e19)."""
    if np.isnan(spo2).all():
        return None
    drops = falls(events, 4)
    nadirs = spo2[[nadir_s(spo2, drop) for drop in drops]]
    if _clusters([drop.onset_s for drop in drops]) >= 3:
        for score, level, least in (4, 80, 4), (3, 85, 4), (2, 90, 3):
            if (nadirs < level - TOLERANCE).sum() >= least:
                return score
    return 1


def _clusters(onsets_s: Sequence[float]) -> int:
    """Count McGill's clusters of desaturations.

    Five falls within 30 minutes start one. It ends with those 30 minutes, or after 10 without a
    fall.
    """
    count = first = 0
    while (last := first + CLUSTER_FALLS - 1) < len(onsets_s):
        limit_s = onsets_s[first] + LONGEST_CLUSTER_S
        if onsets_s[last] > limit_s:
            first += 1
            continue
        count, first = count + 1, last + 1
        while first < len(onsets_s) and onsets_s[first] < min(
            limit_s, onsets_s[first - 1] + CLUSTER_BREAK_S
        ):
            first += 1
    return count
