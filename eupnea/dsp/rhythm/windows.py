"""Measures of the last minutes of a tachogram.

Each apnea slows the heart and its end speeds it up, so a run of them makes a slow, lopsided cycle
(Guilleminault and others 1984), in step with which the swing from breathing fades and returns.
Quiet sleep shows the opposite: a steady level, and one sharp peak at the breathing rate.
"""

import functools

import numpy as np
from numpy import fft

from eupnea.dsp.rhythm.intervals import TACHOGRAM_HZ
from eupnea.signals import Samples

WINDOWS_S = (60, 120, 300)
LEAST_KNOWN_SHARE = 0.4
BAND_EDGES_HZ = (0.008, 0.02, 0.035, 0.06, 0.1, 0.15, 0.25, 0.4, 0.7)
_FLOOR = 1e-3  # of the log interval: finer than this is rounding


def measure_windows(tachograms: Samples) -> tuple[list[str], Samples]:
    """Names, and a row of those measures for each row: the last `max(WINDOWS_S)` of a tachogram."""
    known = ~np.isnan(tachograms)
    filled = _filled(tachograms, known)
    slow = _smooth(_smooth(filled, 4.5), 3.5)
    breathing = filled - slow
    depth = np.sqrt(np.abs(_smooth(breathing**2, 6.5)) + _FLOOR**2)
    names, measures = [], []
    for window_s in WINDOWS_S:
        last = np.s_[:, -window_s * TACHOGRAM_HZ :]
        once_a_second = np.s_[:, -window_s * TACHOGRAM_HZ :: TACHOGRAM_HZ]
        found = {
            **_spectrum(filled[last]),
            **_cycle(slow[once_a_second], np.log(depth[once_a_second])),
        }
        enough = _mean(known[last]) >= LEAST_KNOWN_SHARE
        names += [f"rr_{name}_{window_s}" for name in found]
        measures.append(np.where(enough, list(found.values()), np.nan))
    return names, np.concatenate(measures).T


def _filled(rows: Samples, known: np.ndarray) -> Samples:
    """Unknown values repeat the last known one, or at the start of a row the first."""
    if known.all():
        return rows
    index = np.where(known, np.arange(rows.shape[1]), known.argmax(axis=1)[:, None])
    return np.nan_to_num(np.take_along_axis(rows, np.maximum.accumulate(index, axis=1), axis=1))


def _smooth(rows: Samples, length_s: float) -> Samples:
    """A centred mean, mirrored at the ends. Importing scipy's would add a sixth to start-up."""
    width = round(length_s * TACHOGRAM_HZ)
    before, after = rows[:, : width // 2 + 1], rows[:, rows.shape[1] - (width - 1) // 2 :]
    sums: Samples = np.concatenate((before[:, ::-1], rows, after[:, ::-1]), axis=1).cumsum(axis=1)
    return (sums[:, width:] - sums[:, :-width]) / width


def _centred(rows: Samples) -> Samples:
    return rows - _mean(rows)[:, None]


def _mean(rows: np.ndarray) -> Samples:
    """The mean of each row. On the one row of a live bed, `mean` spends most time in Python."""
    means: Samples = np.add.reduce(rows, axis=1) / rows.shape[1]
    return means


@functools.cache
def _grid(count: int) -> tuple[Samples, np.ndarray, np.ndarray]:
    """The taper of a window, the frequencies of its spectrum, and where the bands start."""
    hz = fft.rfftfreq(count, 1 / TACHOGRAM_HZ)
    return np.sin(np.pi * (np.arange(count) + 0.5) / count), hz, np.searchsorted(hz, BAND_EDGES_HZ)


def _spectrum(rows: Samples) -> dict[str, Samples]:
    count = rows.shape[1]
    taper, hz, edges = _grid(count)
    power = (np.abs(fft.rfft(_centred(rows) * taper)) ** 2 + _FLOOR**2) / count**2
    bands = np.add.reduceat(power, edges, axis=1)[:, :-1]
    total = bands.sum(axis=1)
    breaths = power[:, edges[5] : edges[-1]] * hz[edges[5] : edges[-1]]
    shares = breaths / breaths.sum(axis=1, keepdims=True)
    return {
        "power": np.log(total),
        "cycle_power": np.log(bands[:, :3].sum(axis=1)),
        "breath_power": np.log(bands[:, 5:].sum(axis=1)),
        **{f"band{i}": share for i, share in enumerate(np.log(bands.T / total))},
        "breath_hz": hz[edges[5] + shares.argmax(axis=1)],
        "breath_entropy": -(shares * np.log(shares)).sum(axis=1) / np.log(shares.shape[1]),
    }


def _cycle(slow: Samples, log_depth: Samples) -> dict[str, Samples]:
    """From the level and the depth of the swing from breathing, both once a second."""
    level = _mean(slow)
    slow, depth = _centred(slow), _centred(log_depth)
    slope = slow[:, 5:] - slow[:, :-5]
    slow_z, depth_z, slope_z = (x / _spread(x)[:, None] for x in (slow, depth, slope))
    measures = {
        "level": level,
        "drop": np.log(np.maximum((slow[:, :-10] - slow[:, 10:]).max(axis=1), _FLOOR)),
        "travel": np.log(_mean(np.abs(slope)) + _FLOOR),
        "skew": _mean(slow_z * slow_z * slow_z),
        "slope_skew": _mean(slope_z * slope_z * slope_z),
        "slope_evenness": _mean(np.abs(slope_z)),
        "depth_spread": _spread(depth),
        "depth_low": depth.min(axis=1),
        "depth_before": _mean(depth_z[:, :-8] * slow_z[:, 8:]),
        "depth_with": _mean(depth_z * slow_z),
        "depth_after": _mean(depth_z[:, 8:] * slow_z[:, :-8]),
    }
    if slow.shape[1] == max(WINDOWS_S):
        for name, rows in ("slope", slope_z), ("depth", depth_z):
            likeness = fft.irfft(np.abs(fft.rfft(rows, 400)) ** 2)[:, :100] / rows.shape[1]
            measures[f"{name}_repeat"] = likeness[:, 25:].max(axis=1)
            measures[f"{name}_period_s"] = likeness[:, 25:].argmax(axis=1) + 25.0
            measures[f"{name}_reversal"] = likeness[:, 10:50].min(axis=1)
    return measures


def _spread(rows: Samples) -> Samples:
    return np.asarray(np.sqrt(_mean(rows * rows) + _FLOOR**2))
