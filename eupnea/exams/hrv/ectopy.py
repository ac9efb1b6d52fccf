"""Corrects the intervals of ectopic, missed and extra beats. The paper does not say how.

A limit is the larger of a share of the local interval and a multiple of the person's own spread,
so a strong but smooth sinus arrhythmia is left alone.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from eupnea.exams.hrv.intervals import Run
from eupnea.exams.waveforms import true_runs
from eupnea.signals import Samples

LOCAL_BEATS = 11
SPREAD_BEATS = 91
SD_PER_MEDIAN = 1.4826
FAR_SHARE, FAR_SPREADS, ALWAYS_FAR_SHARE = 0.2, 5.0, 0.7
EARLY_SHARE, EARLY_SPREADS, ALWAYS_EARLY_SHARE = 0.08, 3.5, 0.3
LONGEST_REPAIR_S = 5.0
"""A longer spell of abnormal intervals becomes a gap."""


@dataclass(frozen=True)
class Corrected:
    """The runs of normal intervals, and what was corrected to get them."""

    runs: list[Run]
    abnormal: Run
    """The intervals that were replaced or left out, as they were measured."""
    beats: int
    """An ectopic beat spoils two intervals, and counts once."""


def correct(runs: list[Run]) -> Corrected:
    """Replace abnormal intervals by interpolated ones, or by a gap where that cannot be done."""
    corrected, abnormal, beats = [], [np.empty((2, 0))], 0
    for run in runs:
        odd = _abnormal(run.intervals_ms)
        spells = true_runs(odd)
        corrected += _repaired(run, spells)
        abnormal.append(np.array([run.ends_s[odd], run.intervals_ms[odd]]))
        beats += sum(math.ceil((stop - start) / 2) for start, stop in spells)
    return Corrected(corrected, Run(*np.hstack(abnormal)), beats)


def _abnormal(rr: Samples) -> NDArray[np.bool_]:
    # An early beat and its pause average out, so pairs give the level even in bigeminy.
    pairs = (rr + np.append(rr[1:], rr[-2:][0])) / 2
    local = median_filter(pairs, LOCAL_BEATS, mode="mirror")

    def limit(changes: Samples, share: float, spreads: float, always: float) -> Samples:
        nearby = median_filter(np.abs(changes), SPREAD_BEATS, mode="reflect")
        spread = SD_PER_MEDIAN * np.maximum(nearby, np.median(np.abs(changes)))
        return np.asarray(np.clip(spreads * spread, share * local, always * local))

    off = rr - local
    fall, rise = -np.diff(rr, prepend=local[0]), np.diff(rr, append=local[-1])
    step = limit(fall, EARLY_SHARE, EARLY_SPREADS, ALWAYS_EARLY_SHARE)
    short = off < -EARLY_SHARE * local
    begins, ends = short & (fall > step), short & (rise > np.maximum(step, 2 * EARLY_SHARE * local))
    couplet = np.append(begins[:-1] & ends[1:], False)
    early = (begins & ends) | couplet | np.roll(couplet, 1)
    pause = np.append(False, early[:-1]) & (off > EARLY_SHARE / 2 * local)
    far = np.abs(off) > limit(off, FAR_SHARE, FAR_SPREADS, ALWAYS_FAR_SHARE)
    # A deep breath takes the interval far as well, but gradually. A far spell needs a jump.
    spell = np.cumsum(np.diff(far, prepend=False))
    jumps = far & (np.maximum(np.abs(fall), np.abs(rise)) > np.maximum(step, FAR_SHARE * local))
    return np.asarray(early | pause | (far & np.isin(spell, spell[jumps])))


def _repaired(run: Run, spells: list[tuple[int, int]]) -> list[Run]:
    """The run with each spell replaced by as many intervals as fit, between its neighbours."""
    beats = np.array([run.ends_s, run.intervals_ms])
    pieces: list[list[Samples]] = [[]]
    done = 0
    for start, stop in spells:
        pieces[-1].append(beats[:, done:start])
        length_ms, done = run.intervals_ms[start:stop].sum(), stop
        if start == 0 or stop == beats.shape[1] or length_ms > 1000 * LONGEST_REPAIR_S:
            pieces.append([])
            continue
        before_ms, after_ms = run.intervals_ms[[start - 1, stop]]
        count = round(2 * length_ms / (before_ms + after_ms))
        ends_s = np.linspace(run.ends_s[start - 1], run.ends_s[stop - 1], count + 1)[1:]
        pieces[-1].append(np.array([ends_s, np.linspace(before_ms, after_ms, count + 2)[1:-1]]))
    pieces[-1].append(beats[:, done:])
    return [Run(*joined) for piece in pieces if (joined := np.hstack(piece)).size]
