"""The intervals between beats, from an ECG, a PPG, a table or a channel that holds the latest."""

import math
from dataclasses import dataclass

import numpy as np

from eupnea.dsp.heart.pulses import detect_pulses
from eupnea.dsp.heart.r_peaks import r_peak_detector
from eupnea.dsp.rhythm.intervals import HeldIntervals
from eupnea.exams.sources import Signal
from eupnea.signals import Kind, Samples, samples_before

EXACT_SLACK_S = 0.25
ROUNDED_SLACK_S = 1.5


@dataclass(frozen=True)
class Run:
    """Intervals that follow one another without a gap."""

    ends_s: Samples
    intervals_ms: Samples


def find_runs(signal: Signal) -> list[Run]:
    """The intervals between a signal's beats, split at its gaps and not yet corrected."""
    if signal.kind is Kind.RR:
        return _runs(*(_listed(signal) or _held(signal)))
    if signal.kind is Kind.PPG:
        peaks = detect_pulses(signal.samples, signal.rate_hz)
    else:
        # Unlike `detect_r_peaks`, the detector times each peak between samples.
        detector = r_peak_detector(signal.rate_hz)
        peaks = np.concatenate([detector.push(signal.samples), detector.finish()])
    return _runs(peaks["time_s"], peaks["interval_ms"])


def between(runs: list[Run], from_s: float, until_s: float) -> list[Run]:
    """The parts of `runs` whose intervals end from `from_s` to before `until_s`."""
    cuts = [(run, slice(*np.searchsorted(run.ends_s, [from_s, until_s]))) for run in runs]
    return [Run(r.ends_s[cut], r.intervals_ms[cut]) for r, cut in cuts if cut.stop > cut.start]


def covered_s(runs: list[Run]) -> float:
    """The total length of the intervals."""
    return float(sum(run.intervals_ms.sum() for run in runs) / 1000)


def _listed(signal: Signal) -> tuple[Samples, Samples] | None:
    """The ends and lengths of the intervals, if the file has a row for each beat, or else None."""
    if signal.beats is None:
        return None
    ends_s, intervals_s = signal.beats
    if np.nansum(intervals_s) > 2 * signal.duration_s + 10:
        return None
    return ends_s, np.round(1000 * intervals_s, 9)


def _held(signal: Signal) -> tuple[Samples, Samples]:
    seconds = math.ceil(signal.duration_s)
    samples = np.full(samples_before(seconds, signal.rate_hz), np.nan)
    samples[: len(signal.samples)] = signal.samples
    found, _ = HeldIntervals(signal.rate_hz).push(seconds, samples)
    return found["end_s"], found["interval_ms"]


def _runs(ends_s: Samples, intervals_ms: Samples) -> list[Run]:
    """Split intervals at a missing one, and where more time passes than they explain."""
    # A table may time an interval at either end, and to the nearest second.
    unexplained_s = np.diff(ends_s) - np.maximum(intervals_ms[1:], intervals_ms[:-1]) / 1000
    known_s = unexplained_s[np.isfinite(unexplained_s)]
    exact = not len(known_s) or np.percentile(known_s, 90) < 0.02
    breaks = np.flatnonzero(~(unexplained_s <= (EXACT_SLACK_S if exact else ROUNDED_SLACK_S))) + 1
    runs = []
    for ends, intervals in zip(
        np.split(ends_s, breaks), np.split(intervals_ms, breaks), strict=True
    ):
        if len(intervals) and np.isfinite(intervals[0]):
            runs.append(Run(ends[0] + (np.cumsum(intervals) - intervals[0]) / 1000, intervals))
    return runs
