"""Finds periodic breathing, and the Cheyne-Stokes breathing among it, in a night's frames.

The depth of breathing is cut into troughs and the swells between them. Troughs that recur in
time make a stretch, if the swells wax and wane and nothing shows an obstruction.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eupnea.config.profiles import Profile
from eupnea.monitor import Event, EventType
from eupnea.monitor.events.effort import BELT_WORKING
from eupnea.signals import Samples, Table

FIELDS = "amplitude", "usual_breath_s", "thorax_effort", "abdomen_effort"
"""The frames' features that are read, beside `monitored`."""

LEAST_CYCLES = 2
"""Between three events."""

SWING_RATIO, NOISE_FLOOR = 1.8, 0.15
"""A swell is this many times its troughs, once the floor is added to both."""

TROUGH_SHARE = 0.25
"""A trough lasts while breathing is within this share of the way from its bottom to the swells."""

SHORTEST_CYCLE_S, CHEYNE_STOKES_CYCLE_S, LONGEST_CYCLE_S = 15, 40, 150
LARGEST_CHANGE = 1.4
"""Of the cycle's length, from one to the next."""

LEAST_ARCH_FIT, LEAST_SLOPE_SHARE, MOST_SKEW = 0.85, 0.14, 0.06
"""A swell's correlation with an arch; the share of it that its rise and its fall each take; and how
far its weight may lie from its middle."""

PAUSE_SHARE, SHORTEST_PAUSE_S, LONGEST_BREATHING_S = 0.25, 3, 20
"""The children's rule: pauses of over 3 s, with at most 20 s of breathing between them."""

EFFORT_MARGIN = 0.15
"""In a central event the belts fall as far as airflow does, to within this share of a swell."""


class Stretch(NamedTuple):
    """A run of periodic breathing. `type` is `cheyne_stokes` or `periodic_breathing`."""

    onset_s: int
    duration_s: int
    type: str
    cycle_s: int
    events: int


@dataclass(frozen=True)
class _Trough:
    start_s: int
    stop_s: int
    is_pause: bool
    is_central: bool | None
    """None where nothing shows effort."""

    @property
    def middle_s(self) -> float:
        return (self.start_s + self.stop_s) / 2


def periodic_figures(frames: Table, events: Sequence[Event], profile: Profile) -> dict[str, Any]:
    """The summary's figures of periodic breathing, which includes Cheyne-Stokes breathing."""
    monitored = frames["monitored"] > 0
    depth = np.where(monitored, frames["amplitude"], np.nan)
    valid_s = int(monitored.sum())
    known = not np.isnan(depth).all()
    stretches = _stretches(depth, frames, events, profile) if known else []
    figures: dict[str, Any] = {}
    for name, found in (
        ("periodic_breathing", stretches),
        ("cheyne_stokes", [each for each in stretches if each.type == "cheyne_stokes"]),
    ):
        total_s = float(sum(monitored[s.onset_s :][: s.duration_s].sum() for s in found))
        figures[f"{name}_s"] = total_s if known else None
        figures[f"{name}_percent"] = round(100 * total_s / valid_s, 2) if known else None
    return figures | {"periodic_stretches": [each._asdict() for each in stretches]}


def _stretches(
    depth: Samples, frames: Table, events: Sequence[Event], profile: Profile
) -> list[Stretch]:
    obstructed = np.zeros(len(depth), bool)
    for event in events:
        if event.type is EventType.OBSTRUCTIVE_APNEA:
            obstructed[int(event.onset_s) : int(event.onset_s + event.duration_s)] = True
    troughs = [_trough(depth, frames, obstructed, *turns) for turns in _turns(depth)]
    stretches: list[Stretch] = []
    from_s = 0
    for run in _runs(depth, troughs, profile):
        # By the shape of airflow alone, three troughs in a row also come by chance.
        is_sure = profile.is_pediatric or all(trough.is_central for trough in run)
        cycles = sum(_is_cycle(depth, *pair, profile) for pair in pairwise(run))
        if cycles >= (LEAST_CYCLES if is_sure else LEAST_CYCLES + 1):
            stretches.append(_stretch(run, from_s))
            from_s = run[-1].stop_s
    return stretches


def _runs(depth: Samples, troughs: Sequence[_Trough], profile: Profile) -> list[list[_Trough]]:
    """Troughs that follow each other in time. One misshapen swell does not end a run."""
    runs: list[list[_Trough]] = []
    for first, second in pairwise(troughs):
        if not _is_cycle(depth, first, second, profile):
            continue
        if runs:
            run = runs[-1]
            more = [second] if run[-1] is first else [first, second]
            joined = [*run[-2:], *more]
            if (profile.is_pediatric and run[-1] is first) or _keeps_time(joined):
                run += more
                continue
        runs.append([first, second])
    return runs


def _turns(depth: Samples) -> Iterator[tuple[int, int, int]]:
    """For each trough, the seconds of the peak before it, of its bottom and of the peak after."""
    turns: list[int] = []
    extreme_s, extreme, rising = 0, 0.0, True
    for second, value in enumerate(map(float, np.append(depth, np.nan) + NOISE_FLOOR)):
        lost = math.isnan(value)
        if (value > extreme) if rising else (value < extreme):
            extreme_s, extreme = second, value
        elif lost or max(value, extreme) > SWING_RATIO * min(value, extreme):
            if rising and turns:
                yield turns[-2], turns[-1], extreme_s
            turns = [] if lost else [*turns[-1:], extreme_s]
            extreme_s, extreme, rising = second, 0.0 if lost else value, lost or not rising


def _trough(
    depth: Samples,
    frames: Table,
    obstructed: NDArray[np.bool_],
    before_s: int,
    bottom_s: int,
    after_s: int,
) -> _Trough:
    bottom, peak = depth[bottom_s], min(depth[before_s], depth[after_s])
    level = bottom + TROUGH_SHARE * (peak - bottom)
    low = before_s + np.flatnonzero(depth[before_s:after_s] <= level)
    start_s, stop_s = int(low[0]), int(low[-1]) + 1
    # The depth looks back over a breath, so a pause is longer than it shows.
    breath_s = frames["usual_breath_s"][start_s]
    still_s = np.count_nonzero(depth[start_s:stop_s] < PAUSE_SHARE * peak)
    is_pause = bool(still_s and still_s + breath_s > SHORTEST_PAUSE_S + 0.5)
    inside = slice(start_s, max(stop_s - 2, start_s + 1))
    around = np.r_[max(before_s, start_s - 30) : start_s, stop_s : min(after_s + 1, stop_s + 30)]
    belts = (frames[name] for name in ("thorax_effort", "abdomen_effort"))
    shares = [
        np.median(b[inside]) / b[around].mean() for b in belts if b[around].mean() > BELT_WORKING
    ]
    is_central = None
    if obstructed[inside].mean() > 0.5:
        is_central = False
    elif shares and not np.isnan(shares).any():
        flow_share = np.median(depth[inside]) / depth[around].mean()
        is_central = bool(max(shares) < flow_share + EFFORT_MARGIN)
    return _Trough(start_s, stop_s, is_pause, is_central)


def _is_cycle(depth: Samples, first: _Trough, second: _Trough, profile: Profile) -> bool:
    """Whether two troughs and the breathing between them can be part of periodic breathing."""
    swell, cycle_s = depth[first.stop_s : second.start_s], second.middle_s - first.middle_s
    if False in (first.is_central, second.is_central) or np.isnan(swell).any():
        return False
    if profile.is_pediatric and cycle_s < CHEYNE_STOKES_CYCLE_S:
        return first.is_pause and second.is_pause and len(swell) <= LONGEST_BREATHING_S + 2
    return SHORTEST_CYCLE_S <= cycle_s <= LONGEST_CYCLE_S and _waxes_and_wanes(swell)


def _keeps_time(troughs: Sequence[_Trough]) -> bool:
    cycles_s = np.diff([trough.middle_s for trough in troughs])
    return all(max(pair) <= LARGEST_CHANGE * min(pair) for pair in pairwise(cycles_s))


def _waxes_and_wanes(swell: Samples) -> bool:
    """Whether breaths grow and fade evenly. After an obstruction, the first are the deepest."""
    if len(swell) < 8 or not np.ptp(swell):
        return False
    phase = (np.arange(len(swell)) + 0.5) / len(swell)
    skew = np.average(phase, weights=swell) - 0.5
    high = np.flatnonzero(swell >= 0.75 * np.percentile(swell, 90))
    slope_share = min(phase[high[0]], 1 - phase[high[-1]])
    fit = np.corrcoef(swell, np.sin(np.pi * phase))[0, 1]
    return bool(abs(skew) < MOST_SKEW and slope_share >= LEAST_SLOPE_SHARE and fit > LEAST_ARCH_FIT)


def _stretch(run: Sequence[_Trough], from_s: int) -> Stretch:
    cycle_s = round((run[-1].middle_s - run[0].middle_s) / (len(run) - 1))
    onset_s = max(run[0].start_s, from_s)
    kind = "cheyne_stokes" if cycle_s >= CHEYNE_STOKES_CYCLE_S else "periodic_breathing"
    return Stretch(onset_s, run[-1].stop_s - onset_s, kind, cycle_s, len(run))
