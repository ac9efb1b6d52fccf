"""The exam, from a signal to its result, and the prompts of a live one."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from eupnea.dsp.scalogram import FREQUENCIES_HZ
from eupnea.errors import SignalError
from eupnea.exams.hrv.ectopy import Corrected, correct
from eupnea.exams.hrv.indices import (
    BANDS,
    PROTOCOL_S,
    band_indices,
    five_minute_indices,
    scalogram_of,
    time_indices,
)
from eupnea.exams.hrv.intervals import Run, covered_s, find_runs
from eupnea.exams.hrv.kohonen import KohonenMap
from eupnea.exams.hrv.report import report
from eupnea.exams.results import Result
from eupnea.exams.sources import LiveSource, Signal, record_at_rest
from eupnea.exams.waveforms import is_constant
from eupnea.reports import duration, number, write_csv
from eupnea.signals import Kind

INPUT_KINDS = (Kind.ECG, Kind.RR, Kind.PPG)
LONGEST_S = 3600.0
SHORTEST_S = BANDS["hf"].shortest_s
SHORTEST_RUN = 3
LIVE_S = PROTOCOL_S + 5.0
"""The detectors take a few beats to start."""
LEAST_HELD_HZ = 2.0
"""For a channel that holds the latest interval."""
MANY_CORRECTED = 0.05
IRREGULAR = 0.15
"""RMSSD as a share of the mean interval."""
NEEDED = "this exam needs five minutes of ECG, PPG or RR intervals at rest, and at least one"
MAP_NEEDS = "a map needs five minutes of beats, of which at most one is missing"


def normal_beats(signal: Signal) -> Corrected:
    """The corrected intervals, if there are enough for an exam."""
    what = "the table" if signal.beats else f"the {signal.kind.upper()}"
    if signal.duration_s > 5 and _is_flat(signal):
        raise SignalError(f"{what} is flat, so check the sensor: {NEEDED}")
    if signal.duration_s < SHORTEST_S:
        raise SignalError(f"it is too short, at {signal.duration_s:.0f} s: {NEEDED}")
    found = correct(find_runs(signal))
    runs = [run for run in found.runs if len(run.ends_s) >= SHORTEST_RUN]
    if (valid_s := covered_s(runs)) < SHORTEST_S:
        hint = " (for a PPG, give --channel ppg=LABEL)" if signal.unlabelled else ""
        raise SignalError(f"{what} shows only {valid_s:.0f} s of regular beats{hint}: {NEEDED}")
    if np.ptp(np.concatenate([run.intervals_ms for run in runs])) < 1e-3:
        raise SignalError(
            f"the series is flat, with every interval {runs[0].intervals_ms[0]:.0f} ms, as from a "
            f"pacemaker, a test signal or a stuck device: {NEEDED}"
        )
    return Corrected(runs, found.abnormal, found.beats)


def examine(signal: Signal, kohonen: KohonenMap | None = None) -> Result:
    """Measure heart-rate variability.

    Args:
        signal: About five minutes of ECG, PPG or RR intervals at rest.
        kohonen: A clinic's map to place the recording on.
    """
    beats = normal_beats(signal)
    valid_s, picture = covered_s(beats.runs), scalogram_of(beats.runs)
    indices = time_indices(beats.runs) | band_indices(picture, valid_s)
    undefined = {
        name: f"It needs {BANDS.get(name.split('_')[0], BANDS['vlf']).shortest_s:g} s of beats."
        for name, value in indices.items()
        if math.isnan(value)
    }
    shown = BANDS["hf"].high_hz > FREQUENCIES_HZ
    summary: dict[str, Any] = {
        "exam": "hrv",
        **{name: None if name in undefined else value for name, value in indices.items()},
        "heart_rate_bpm": 60_000 / indices["mean_rr_ms"],
        "peak_hz": float(FREQUENCIES_HZ[shown][picture.spectrum[shown].argmax()]),
        "channel": signal.kind.value,
        "duration_s": signal.duration_s,
        "valid_s": valid_s,
        "intervals": sum(len(run.ends_s) for run in beats.runs),
        "corrected_beats": beats.beats,
        "corrected_intervals": len(beats.abnormal.ends_s),
        "gaps": len(beats.runs) - 1,
        "map": None,
        "undefined": undefined,
    }
    if kohonen and (inputs := five_minute_indices(beats.runs)):
        summary["map"] = kohonen.place(inputs)
    elif kohonen:
        undefined["map"] = f"{MAP_NEEDS.capitalize()}."
    summary["warnings"] = signal.warnings + _warnings(summary)
    if signal.kind is Kind.RR and not signal.beats and signal.rate_hz < LEAST_HELD_HZ:
        summary["warnings"].append(
            f"The intervals are sampled at only {signal.rate_hz:.2g} Hz, so beats are lost or "
            "doubled. If the file has a row for each beat, name its column rr_ms."
        )
    summary["spectrum"] = {"hz": FREQUENCIES_HZ.tolist(), "power": picture.spectrum.tolist()}
    return Result(
        summary,
        _headline(summary),
        lambda: report(signal, beats, picture, summary, kohonen),
        {"intervals.csv": partial(_write_intervals, beats.runs)},
    )


def record(source: LiveSource, say: Callable[[str], None]) -> Signal:
    """Record five minutes at rest.

    Args:
        source: The ECG, PPG or RR sensor.
        say: Shows each prompt to the patient.
    """
    say("Lie on your back and rest for five minutes. Breathe as usual, and do not talk or move.")
    prompts = {LIVE_S - 60 * left: f"{left} min to go." for left in (4, 3, 2, 1)}
    return record_at_rest(source, say, prompts, LIVE_S, _is_flat)


def _is_flat(signal: Signal) -> bool:
    return signal.kind is not Kind.RR and is_constant(signal.samples)


def _warnings(summary: dict[str, Any]) -> list[str]:
    valid_s, share = summary["valid_s"], summary["corrected_intervals"] / summary["intervals"]
    lost_s, placed = summary["duration_s"] - valid_s, summary["map"]
    doubts = {
        f"It has {duration(valid_s)} of beats, and the protocol has 5 min. SDNN and VLF power "
        "depend on the length.": not 0.8 <= valid_s / PROTOCOL_S <= 1.2,
        f"{duration(lost_s)} gave no usable beats.": lost_s > max(10, 0.05 * valid_s),
        f"{summary['corrected_beats']} beats were corrected. With so many, the indices are "
        "unreliable: look at the ECG.": share > MANY_CORRECTED,
        "The rhythm is very irregular even after correction. The indices assume sinus rhythm: "
        "look at the ECG.": summary["rmssd_ms"] > IRREGULAR * summary["mean_rr_ms"],
        "These are intervals between pulses. Their RMSSD and HF power tend to exceed an ECG's.": (
            summary["channel"] == Kind.PPG
        ),
        "This recording is unlike those that the map was fitted on: its place says little.": (
            placed and placed["far"]
        ),
        f"It is not placed on the map: {MAP_NEEDS}.": "map" in summary["undefined"],
    }
    return [text for text, holds in doubts.items() if holds]


def _headline(summary: dict[str, Any]) -> dict[str, str]:
    powers = (f"{b.upper()} {number(summary[f'{b}_mean_power'])}" for b in BANDS)
    lines = {
        "Mean interval": number(summary["mean_rr_ms"], 0, "ms"),
        "SDNN": number(summary["sdnn_ms"], 1, "ms"),
        "RMSSD": number(summary["rmssd_ms"], 1, "ms"),
        "pNN50": number(summary["pnn50"], 1, "%"),
        "Mean power": f"{', '.join(powers)} ms²/Hz",
        "Corrected beats": f"{summary['corrected_beats']} of {summary['intervals']}",
    }
    if placed := summary["map"]:
        lines["Region of the map"] = placed["group"]
    return lines


def _write_intervals(runs: list[Run], path: Path) -> None:
    rows: list[tuple[float, float]] = []
    for run in runs:
        rows += zip(run.ends_s.round(4).tolist(), run.intervals_ms.round(4).tolist(), strict=True)
    write_csv(path, ("time_s", "rr_ms"), rows)
