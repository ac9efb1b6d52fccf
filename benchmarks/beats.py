"""Accuracy of the beat detectors on public recordings, beside SleepECG.

The first, third, ... record of each set and the first half of each noise are for tuning, and
`--tuning` shows those. The figures come from the other half.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import sleepecg
import wfdb
from numpy.typing import NDArray
from scipy.signal import butter, resample_poly, sosfiltfilt

from benchmarks.common import data_path, print_table
from eupnea.dsp.heart.r_peaks import detect_r_peaks
from eupnea.dsp.heart.stage import measure_beats
from eupnea.signals import Samples
from eupnea.training.data.labels import BEAT_SYMBOLS
from eupnea.training.evaluation.matching import matched_beats

MITDB_HZ = 360
BIDMC_HZ = 125
CHILD_SPEED = 1.6  # adults played this fast have the heart rates of young children
NOISES = ("bw", "ma", "em")
NOISE_SHARE = 0.5  # of the ECG's standard deviation

# A beat is clean if it and its neighbours have the record's usual shape (Orphanidou 2015).
CLEAN_CORRELATION = 0.86
CLEAN_NEIGHBOURS = 2

Detect = Callable[[Samples, float], NDArray[np.int64]]
DETECTORS: tuple[Detect, ...] = (detect_r_peaks, sleepecg.detect_heartbeats)


@dataclass(frozen=True)
class Case:
    name: str
    ecg: Samples
    rate_hz: float
    beats_s: Samples


def records(folder: str, *, tuning: bool) -> list[Path]:
    names = sorted(path.with_suffix("") for path in data_path(folder).glob("*.hea"))
    return names[0 if tuning else 1 :: 2]


def tally(detect: Detect, case: Case) -> NDArray[np.int64]:
    """The beats that are found, missed and extra."""
    found_s = detect(case.ecg, case.rate_hz) / case.rate_hz
    matches = matched_beats(case.beats_s, found_s)
    return np.array([matches, len(case.beats_s) - matches, len(found_s) - matches])


def mitdb(lead: int, *, tuning: bool) -> list[Case]:
    cases = []
    for path in records("mitdb", tuning=tuning):
        marks = wfdb.rdann(str(path), "atr")
        beats_s = marks.sample[np.isin(marks.symbol, BEAT_SYMBOLS)] / MITDB_HZ
        ecg = wfdb.rdrecord(str(path), channels=[lead]).p_signal[:, 0]
        cases.append(Case(path.name, ecg, MITDB_HZ, beats_s))
    return cases


def half_of_noise(name: str, *, tuning: bool) -> Samples:
    halves = np.split(wfdb.rdrecord(str(data_path("nstdb") / name)).p_signal[:, 0], 2)
    return halves[0 if tuning else 1]


def with_noise(cases: list[Case], name: str, *, tuning: bool) -> list[Case]:
    half = half_of_noise(name, tuning=tuning)
    noise = np.concatenate([half, half[::-1]])  # mirrored, so that the join is no step
    noise = NOISE_SHARE * (noise - noise.mean()) / noise.std()
    return [Case(c.name, c.ecg + c.ecg.std() * noise, c.rate_hz, c.beats_s) for c in cases]


def conditions(*, tuning: bool) -> Iterator[tuple[str, list[Case]]]:
    cases = mitdb(0, tuning=tuning)
    yield "First lead", cases
    for name in NOISES:
        yield f"With `{name}` noise", with_noise(cases, name, tuning=tuning)
    yield "Second lead", mitdb(1, tuning=tuning)
    for rate_hz in (100, 1000):
        resampled = [
            Case(c.name, resample_poly(c.ecg, rate_hz, MITDB_HZ), rate_hz, c.beats_s) for c in cases
        ]
        yield f"Resampled to {rate_hz} Hz", resampled
    faster = [Case(c.name, c.ecg, CHILD_SPEED * MITDB_HZ, c.beats_s / CHILD_SPEED) for c in cases]
    yield f"Played {CHILD_SPEED} times as fast", faster


def print_r_peaks(*, tuning: bool) -> None:
    rows = []
    for name, cases in conditions(tuning=tuning):
        row = [name]
        for detect in DETECTORS:
            found, missed, extra = sum(tally(detect, case) for case in cases)
            row += [f"{2 * found / (2 * found + missed + extra):.4f}", f"{missed} / {extra}"]
        rows.append(row)
    header = (f"mitdb, {found + missed} beats", "F1", "Missed / extra", "SleepECG F1")
    print_table((*header, "Missed / extra"), rows)


def print_false_beats(*, tuning: bool) -> None:
    rows = []
    for name in NOISES:
        noise = half_of_noise(name, tuning=tuning)
        minutes = len(noise) / MITDB_HZ / 60
        rows.append([f"`{name}`", *(f"{len(d(noise, MITDB_HZ)) / minutes:.0f}" for d in DETECTORS)])
    print_table(("Noise alone", "False beats a minute", "SleepECG"), rows)


def band_passed(x: Samples, low_hz: float, high_hz: float) -> Samples:
    sections = butter(2, (low_hz, high_hz), "bandpass", fs=BIDMC_HZ, output="sos")
    return np.asarray(sosfiltfilt(sections, np.nan_to_num(x, nan=np.nanmean(x))))


def windows(x: Samples, starts: NDArray[np.int64], length: int) -> Samples:
    return x[np.clip(starts[:, None] + np.arange(length), 0, len(x) - 1)]


def has_usual_shape(x: Samples, starts: NDArray[np.int64], length: int) -> NDArray[np.bool_]:
    shapes = windows(x, starts, length)
    shapes -= shapes.mean(axis=1, keepdims=True)
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-12
    usual = np.median(shapes, axis=0)
    return np.asarray(shapes @ usual / np.linalg.norm(usual) >= CLEAN_CORRELATION)


def reference_beats(ecg: Samples, ppg: Samples) -> tuple[Samples, NDArray[np.bool_], float]:
    """R peaks, which of them are clean, and the delay of the PPG's peak: all without our code."""
    r = sleepecg.detect_heartbeats(np.nan_to_num(ecg), BIDMC_HZ)
    interval = int(np.median(np.diff(r)))
    ppg = band_passed(ppg, 0.5, 8.0)
    # The monitor's delay puts the pulse's foot 0.45 to 0.68 s after its R peak, and its peak later.
    earliest, span = int(0.5 * BIDMC_HZ), int(0.5 * BIDMC_HZ)
    delay = earliest + int(np.median(windows(ppg, r + earliest, span), axis=0).argmax())
    usual = has_usual_shape(ppg, r + delay - interval // 2, interval)
    usual &= has_usual_shape(band_passed(ecg, 5.0, 30.0), r - 12, 25)
    run = 2 * CLEAN_NEIGHBOURS + 1
    return r / BIDMC_HZ, np.convolve(usual, np.ones(run), "same") == run, delay / BIDMC_HZ


def tally_pulses(path: Path, speed: float) -> NDArray[np.int64]:
    """Beats; those with a PTT; clean beats; those with a PTT, with no pulse, with extra pulses."""
    ecg, ppg = wfdb.rdrecord(str(path), channel_names=["II", "PLETH"]).p_signal.T
    r_s, clean, delay_s = reference_beats(ecg, ppg)
    beats = measure_beats(ecg, ppg, speed * BIDMC_HZ, speed * BIDMC_HZ)
    beats["r_s"] *= speed
    beats["pulse_s"] *= speed
    # Each R peak owns the pulses that are nearest to where its own is due.
    borders_s = (r_s[1:] + r_s[:-1]) / 2
    pulses_s = beats["pulse_s"][~np.isnan(beats["pulse_s"])]
    pulses = np.bincount(np.searchsorted(borders_s, pulses_s - delay_s), minlength=len(r_s))
    pairs = beats[~np.isnan(beats["ptt_ms"])]
    owner = np.searchsorted(borders_s, pairs["pulse_s"] - delay_s)
    timed = np.zeros(len(r_s), bool)
    # The nearest reference beat will do: SleepECG marks a tall P wave in place of its R peak.
    timed[owner[owner == np.searchsorted(borders_s, pairs["r_s"])]] = True
    missed, extra = (pulses[clean] == 0).sum(), np.maximum(pulses[clean] - 1, 0).sum()
    return np.array([len(r_s), timed.sum(), clean.sum(), timed[clean].sum(), missed, extra])


def print_pulses(*, tuning: bool) -> None:
    rows = []
    for speed in (1, CHILD_SPEED):
        tallies = sum(tally_pulses(path, speed) for path in records("bidmc", tuning=tuning))
        beats, timed, clean, clean_timed, missed, extra = tallies
        shares = (f"{clean_timed / clean:.1%}", f"{timed / beats:.1%}")
        errors = (f"{missed} / {extra}", f"{200 * (missed + extra) / clean:.2f}")
        rows.append((f"Speed {speed}", *shares, *errors))
    header = (f"bidmc, {clean} clean beats of {beats}", "Clean with a PTT", "All with a PTT")
    print_table((*header, "Clean pulses missed / extra", "In 200"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true", help="measure the tuning half instead")
    tuning = parser.parse_args().tuning
    print("The tuning half: no figure to report.\n" if tuning else "The half left out of tuning.\n")
    print_r_peaks(tuning=tuning)
    print_false_beats(tuning=tuning)
    print_pulses(tuning=tuning)


if __name__ == "__main__":
    main()
