"""The heart-rate variability exam: its correction of ectopic beats, and its two Kohonen maps.

Run `python -m benchmarks.hrv [ectopy|maps]`.
"""

import sys
from itertools import pairwise

import numpy as np
import wfdb

from benchmarks.common import data_path, print_table
from eupnea.errors import SignalError
from eupnea.exams.hrv import INPUT_KINDS, LONGEST_S
from eupnea.exams.hrv.exam import normal_beats
from eupnea.exams.hrv.indices import INDEX_SETS, PROTOCOL_S, time_indices
from eupnea.exams.hrv.intervals import find_runs
from eupnea.exams.sources import FileOptions, read_signal
from eupnea.training.groups.figures import balanced_accuracy, interval
from eupnea.training.groups.maps import hold_out, read_groups

NORMAL, ECTOPIC, UNCLASSIFIED_OR_BLOCKED = "NLRej", "AaJSVEF", "Qx"
SEEDS = range(3)


def ectopy(records: str = "2*.hea") -> None:
    """From the ECG, on each five minutes that the cardiologists marked as sinus rhythm.

    The limits were set on the records below 200, so the others are measured.
    """
    found, spared, errors = [], [], []
    for path in sorted(data_path("mitdb").glob(records)):
        marks = wfdb.rdann(str(path.with_suffix("")), "atr")
        times_s, symbols = marks.sample / marks.fs, np.array(marks.symbol)
        notes = [(t, n) for t, n in zip(times_s, marks.aux_note, strict=True) if n.startswith("(")]
        other = [
            (from_s, until_s)
            for (from_s, note), (until_s, _) in pairwise([*notes, (np.inf, "")])
            if note.strip("\0") != "(N"
        ]
        for from_s in range(0, 1800, PROTOCOL_S):
            until_s = from_s + PROTOCOL_S
            if any(a < until_s and b > from_s for a, b in other):
                continue
            signal = read_signal(path, INPUT_KINDS, PROTOCOL_S, FileOptions(from_s=from_s))
            try:
                beats = normal_beats(signal)
            except SignalError:
                continue
            own = (
                np.isin(symbols, list(NORMAL + ECTOPIC + UNCLASSIFIED_OR_BLOCKED))
                & (times_s > from_s)
                & (times_s < until_s)
            )
            at_s, normal = times_s[own] - from_s, np.isin(symbols[own], list(NORMAL))
            changed = (np.abs(at_s[:, None] - beats.abnormal.ends_s) < 0.15).any(axis=1)
            between_normal = normal[1:] & normal[:-1]
            found += changed[np.isin(symbols[own], list(ECTOPIC))].tolist()
            spared += (~changed[1:][between_normal]).tolist()
            steps_ms = np.diff(np.where(between_normal, 1000 * np.diff(at_s), np.nan))
            true_ms = np.sqrt(np.nanmean(steps_ms**2))
            both = beats.runs, find_runs(signal)
            errors.append([abs(time_indices(runs)["rmssd_ms"] - true_ms) for runs in both])
    median, high = np.percentile(errors, [50, 90], axis=0)
    print_table(
        [f"On {len(errors)} stretches", "Value"],
        [
            ["Ectopic beats corrected", f"{np.mean(found):.1%} of {len(found)}"],
            ["Normal intervals left untouched", f"{np.mean(spared):.2%} of {len(spared)}"],
            ["RMSSD error, median and 90th centile", f"{median[0]:.1f} and {high[0]:.1f} ms"],
            ["The same without correction", f"{median[1]:.1f} and {high[1]:.1f} ms"],
        ],
    )


def maps() -> None:
    rows = []
    for title, longest_s in ("Whole", LONGEST_S), ("First 5 min", PROTOCOL_S):
        groups = read_groups(data_path("hrv-three-class"), {}, longest_s)
        print(title, groups.sizes, *groups.warnings, file=sys.stderr)
        for indices in INDEX_SETS:
            held = [hold_out(groups, indices, seed) for seed in SEEDS]
            by_map = [balanced_accuracy(groups.labels, each.by_map) for each in held]
            by_neighbours = [balanced_accuracy(groups.labels, each.by_neighbours) for each in held]
            low, high = interval(groups.labels, held[0].by_map)
            rows.append(
                [
                    title,
                    indices,
                    f"{np.mean(by_map):.2f} ({min(by_map):.2f} to {max(by_map):.2f})",
                    f"{np.mean(by_neighbours):.2f}",
                    f"{np.mean([each.distances for each in held]):.2f}",
                    f"{(high - low) / 2:.2f}",
                ]
            )
    header = "Series", "Indices", "Map", "Nearest neighbours", "Distance to best unit", "95 %: ±"
    print_table(header, rows)


if __name__ == "__main__":
    for name in sys.argv[1:] or ["ectopy", "maps"]:
        {"ectopy": ectopy, "maps": maps}[name]()
