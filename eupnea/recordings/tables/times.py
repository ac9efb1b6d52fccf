"""The times that a table's rows state, with those that cannot be meant put right."""

import math
from itertools import islice

import numpy as np

from eupnea.errors import RecordingError
from eupnea.recordings.tables.spool import LINE, TIME_S, Spool
from eupnea.signals import Samples

STRAY_S = 12 * 3600
"""A row this far from both its neighbours has a damaged time."""


def timed_rows(piece: Samples) -> Samples:
    return piece[:, ~np.isnan(piece[TIME_S])]


def usual_step(spool: Spool) -> float:
    """The usual difference between one stated time and the next."""
    steps = (np.diff(np.unique(timed_rows(piece)[TIME_S])) for piece in spool)
    medians = [np.quantile(each, 0.5, method="lower") for each in steps if len(each)]
    if not medians:
        raise RecordingError("it needs at least two rows with different times")
    return float(np.median(medians))


def drop_strays(spool: Spool) -> list[str]:
    """Takes impossible times out. Returns a warning about all rows that have no time."""
    count = first_line = 0
    for index, piece in enumerate(spool):
        rows = np.flatnonzero(~np.isnan(piece[TIME_S]))
        far = np.abs(np.diff(piece[TIME_S, rows])) > STRAY_S
        if far.any() and far.mean() < 0.5:
            piece[TIME_S, rows[np.r_[True, far] & np.r_[far, True]]] = np.nan
            spool.write(index, piece)
        lines = piece[LINE, np.isnan(piece[TIME_S])]
        count, first_line = count + len(lines), first_line or int(lines[:1].sum())
    warning = f"Rows without a usable time are left out: {count}, the first at line {first_line}."
    return [warning] if count else []


def gather_bursts(spool: Spool) -> None:
    """Rows that were timed as their packet arrived all take the time of its first."""
    steps_s = np.diff(np.concatenate([timed_rows(piece)[TIME_S] for piece in islice(spool, 3)]))
    if len(steps_s) < 20 or (steps_s < 0).any() or not 0 < (within_s := np.median(steps_s)) < 0.02:
        return
    between_s = steps_s[steps_s > 5 * within_s]
    if len(between_s) < 5 or (apart_s := np.median(between_s)) > 2:
        return
    if within_s * len(steps_s) > 0.3 * apart_s * len(between_s):
        return
    last_s = burst_s = -math.inf
    for index, piece in enumerate(spool):
        if len(rows := np.flatnonzero(~np.isnan(piece[TIME_S]))):
            times_s = piece[TIME_S, rows]
            begins = np.abs(np.diff(times_s, prepend=last_s)) > apart_s / 3
            piece[TIME_S, rows] = np.append(burst_s, times_s[begins])[np.cumsum(begins)]
            last_s, burst_s = times_s[-1], piece[TIME_S, rows[-1]]
            spool.write(index, piece)
