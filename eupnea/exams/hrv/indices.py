"""The paper's two sets of indices. NaN marks one that the recording is too short for."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from eupnea.dsp.scalogram import FREQUENCIES_HZ, dog_scalogram
from eupnea.exams.hrv.intervals import Run, between, covered_s
from eupnea.signals import Samples

RATE_HZ = 4
PROTOCOL_S = 300
DENSITY_DB = -2.3
"""Against the mean of the scalogram over the three bands: the paper names no reference."""


@dataclass(frozen=True)
class Band:
    """A band of frequencies, and the shortest recording in which it can be measured."""

    low_hz: float
    high_hz: float
    shortest_s: float


BANDS = {"vlf": Band(0.003, 0.04, 240), "lf": Band(0.04, 0.15, 120), "hf": Band(0.15, 0.4, 55)}
TITLES = {
    "mean_rr_ms": "Mean interval (ms)",
    "sdnn_ms": "SDNN (ms)",
    "cv": "Coefficient of variation",
    "pnn50": "pNN50 (%)",
    "rmssd_ms": "RMSSD (ms)",
    **{f"{band}_mean_power": f"{band.upper()} mean power (ms²/Hz)" for band in BANDS},
    **{f"{band}_dynamic_range": f"{band.upper()} dynamic range (ms²/Hz)" for band in BANDS},
    "density": "Density of the scalogram",
}
INDEX_SETS = {"time": tuple(TITLES)[:5], "scalogram": tuple(TITLES)[5:]}


@dataclass(frozen=True)
class Scalogram:
    """The power of the interval series, by frequency and time."""

    times_s: Samples
    power: Samples
    """In ms²/Hz: a row for each of `FREQUENCIES_HZ`, and NaN in gaps."""

    @property
    def spectrum(self) -> Samples:
        """The mean power over time, at each frequency."""
        return np.asarray(np.nanmean(self.power, axis=1))


def time_indices(runs: list[Run]) -> dict[str, float]:
    """The time-domain indices. No difference is taken across a gap."""
    intervals = np.concatenate([run.intervals_ms for run in runs])
    steps = np.concatenate([np.diff(run.intervals_ms) for run in runs])
    mean, sd = float(intervals.mean()), float(intervals.std(ddof=1))
    return {
        "mean_rr_ms": mean,
        "sdnn_ms": sd,
        "cv": sd / mean,
        # Over one more than the steps: without gaps that is the intervals, as is standard.
        "pnn50": 100 * int(np.sum(np.abs(steps) > 50 + 1e-6)) / (len(steps) + 1),
        "rmssd_ms": math.sqrt(np.mean(steps**2)),
    }


def scalogram_of(runs: list[Run]) -> Scalogram:
    """The scalogram of the intervals. Gaps are bridged for the transform, and then blanked."""
    times_s = np.arange(runs[0].ends_s[0], max(run.ends_s[-1] for run in runs), 1 / RATE_HZ)
    series = np.full(len(times_s), np.nan)
    for run in runs:
        if len(run.ends_s) > 1:
            within = (run.ends_s[0] <= times_s) & (times_s <= run.ends_s[-1])
            series[within] = CubicSpline(run.ends_s, run.intervals_ms)(times_s[within])
    known = np.isfinite(series)
    _, power = dog_scalogram(np.interp(times_s, times_s[known], series[known]), RATE_HZ)
    power[:, ~known] = np.nan
    return Scalogram(times_s, power)


def band_indices(picture: Scalogram, valid_s: float) -> dict[str, float]:
    """Each band's mean power and dynamic range, and the density, where `valid_s` is enough."""
    indices, spectrum = dict.fromkeys(INDEX_SETS["scalogram"], math.nan), picture.spectrum
    for name, band in BANDS.items():
        if valid_s >= band.shortest_s:
            powers = spectrum[(band.low_hz <= FREQUENCIES_HZ) & (band.high_hz > FREQUENCIES_HZ)]
            indices[f"{name}_mean_power"] = float(powers.mean())
            indices[f"{name}_dynamic_range"] = float(np.ptp(powers))
    if valid_s >= BANDS["vlf"].shortest_s:
        cells = picture.power[BANDS["hf"].high_hz > FREQUENCIES_HZ]
        cells = cells[np.isfinite(cells)]
        indices["density"] = float(np.mean(cells > cells.mean() * 10 ** (DENSITY_DB / 10)))
    return indices


def five_minute_indices(runs: list[Run]) -> dict[str, float] | None:
    """Each index's median over stretches of five minutes, since some grow with the length."""
    rows = []
    for from_s in np.arange(runs[0].ends_s[0], runs[-1].ends_s[-1], PROTOCOL_S).tolist():
        stretch = between(runs, from_s, from_s + PROTOCOL_S)
        if (valid_s := covered_s(stretch)) >= BANDS["vlf"].shortest_s:
            rows.append(time_indices(stretch) | band_indices(scalogram_of(stretch), valid_s))
    return (
        {name: float(np.median([row[name] for row in rows])) for name in TITLES} if rows else None
    )
