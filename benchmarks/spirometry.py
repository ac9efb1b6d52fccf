"""The spirometry exam on real healthy loops, on those loops limited, and on simulated ones.

The simulation was shaped with the odd rows of `subjects.csv` in view. The even rows are held out.
"""

import argparse
import csv
from dataclasses import replace

import numpy as np

from benchmarks.common import data_path, print_table
from eupnea.errors import SignalError
from eupnea.exams.sources import FileOptions, Signal, read_signal
from eupnea.exams.spirometry import Person, analyse, examine
from eupnea.signals import Kind
from eupnea.training.spirometry.lungs import GROUPS, simulate


def real_loops(rows=slice(None)):
    """Each loop's signal, person and row of `subjects.csv`."""
    with data_path("spirometry", "subjects.csv").open() as file:
        subjects = list(csv.DictReader(file))[rows]
    for row in subjects:
        path = data_path("spirometry", "loops", f"{row['subject']}.csv")
        sex = {"F": "female", "M": "male"}[row["sex"]]
        person = Person(sex, float(row["age_y"]), float(row["height_cm"]))
        yield read_signal(path, [Kind.FLOW], 60, FileOptions()), person, row


def limited(signal, share=0.5):
    """The same volumes in the same order, with flow either way held to `share` of PEF."""
    ceiling = share * signal.samples.max()
    flow = np.clip(signal.samples, -ceiling, ceiling)
    times = np.cumsum(np.maximum(np.abs(signal.samples) / ceiling, 1))
    flow = np.interp(np.arange(times[0], times[-1]), times, flow)
    return Signal(signal.name, Kind.FLOW, signal.rate_hz, flow, "L/s")


def rounded(signal, share=0.5):
    """As `limited`, but flow nears its ceiling gradually."""
    ceiling = share * signal.samples.max()
    size = np.maximum(np.abs(signal.samples) / ceiling, 1e-9)
    times = np.cumsum(size / np.tanh(size))
    flow = ceiling * np.tanh(signal.samples / ceiling)
    return replace(signal, samples=np.interp(np.arange(times[0], times[-1]), times, flow))


def with_offset(loops, rest_s, offset_lps=0.1):
    """How many loops keep FEV1 within 50 mL and FVC within 100 mL when the zero is off."""
    kept = np.zeros(2, int)
    for signal, _, _ in loops:
        flow = np.pad(signal.samples, round(rest_s * signal.rate_hz)) + offset_lps
        true, found = analyse(signal), analyse(replace(signal, samples=flow))
        errors_l = found.fev1.value_l - true.fev1.value_l, found.fvc.value_l - true.fvc.value_l
        kept += np.abs(errors_l) <= (0.05, 0.1)
    return [rest_s, len(loops), *kept]


def flagged(title, cases):
    summaries, refused = [], 0
    for signal, person in cases:
        try:
            summaries.append(examine(signal, person).summary)
        except SignalError:
            refused += 1
    votes = [
        (s["upper_airway_probability"] >= 0.5, s["logistic_probability"] >= 0.5, s["fev1_pef_flag"])
        for s in summaries
    ]
    counts = [f"{n} ({n / len(votes):.0%})" for n in np.sum(votes, axis=0)]
    return [title, len(votes), *counts, refused]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seen-only", action="store_true", help="keep the held-out half unseen")
    halves = {"seen": slice(0, None, 2), "held out": slice(1, None, 2)}
    errors, flags = [], []
    for half, rows in list(halves.items())[: 1 if parser.parse_args().seen_only else 2]:
        loops = list(real_loops(rows))
        pairs = [(examine(signal, person).summary, row) for signal, person, row in loops]
        fev1_ml = np.abs([1000 * (s["fev1_l"] - float(r["recomputed_fev1_l"])) for s, r in pairs])
        pef = np.abs([100 * (s["pef_lps"] / float(r["pef_lps"]) - 1) for s, r in pairs])
        within = np.sum(fev1_ml <= 50), f"{fev1_ml.max():.0f}", np.sum(pef <= 2), f"{pef.max():.1f}"
        errors.append([half, len(loops), *within])
        for title, change in ("Healthy", lambda signal: signal), ("Limited", limited):
            flags.append(flagged(f"{title}, {half}", [(change(s), p) for s, p, _ in loops]))
            nobody = [(change(signal), None) for signal, _, _ in loops]
            flags.append(flagged(f"{title}, {half}, no sex, age or height", nobody))
        flags.append(flagged(f"Rounded, {half}", [(rounded(s), p) for s, p, _ in loops]))
    for group in GROUPS:
        cases = [(case.signal, case.person) for case in simulate(group, 300, seed=1)]
        flags.append(flagged(f"Simulated {group}", cases))
    header = ["Half", "Loops", "FEV1 within 50 mL", "Worst (mL)", "PEF within 2 %", "Worst (%)"]
    print_table(header, errors)
    print_table(["Loops", "Count", "Network", "Regression", "FEV1/PEF", "Refused"], flags)
    offsets = [with_offset(loops, rest_s) for rest_s in (3, 0)]
    print(f"With the zero off by 0.1 L/s ({half}):")
    print_table(["Rest (s)", "Loops", "FEV1 within 50 mL", "FVC within 100 mL"], offsets)


if __name__ == "__main__":
    main()
