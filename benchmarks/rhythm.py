"""Minutes with apnea from heart rhythm alone, on people left out of fitting, beside a baseline.

Every figure of eupnea's comes from the monitor, with a model that was fitted without that person.
Run from the project's root: python -m benchmarks.rhythm
"""

import argparse
from collections.abc import Sequence

import lightgbm
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter
from scipy.stats import rankdata

from benchmarks.common import best_time_s, data_path, print_table
from eupnea.dsp.rhythm.stage import Rhythm
from eupnea.models import SHIPPED_DIR, Model, parse_model
from eupnea.recordings import choose_channels, open_recording
from eupnea.signals import Kind, Samples
from eupnea.training.data import datasets
from eupnea.training.data.cases import Case
from eupnea.training.data.indirect import scored_minutes
from eupnea.training.data.labels import read_events
from eupnea.training.data.sheets import read_rows
from eupnea.training.rhythm import fitting as rhythm
from eupnea.training.rhythm.examples import night_of, shipped_cases

FOLDS = 5
HEADER = ("Data", "People", "Method", "Accuracy", "AUC", "Sensitivity", "Specificity", "Cal. error")


def ranks(cases: Sequence[Case]) -> dict[str, int]:
    """People in order of their share of apnea, so that dealing them out gives even folds."""
    held: dict[str, list[bool]] = {}
    for case in cases:
        held.setdefault(case.person, []).extend(scored_minutes(case).values())
    ordered = sorted(held, key=lambda person: (np.mean(held[person]), person))
    return {person: rank for rank, person in enumerate(ordered)}


def labels_of(case: Case) -> Samples:
    return np.array(list(scored_minutes(case).values()), float)


def monitored(case: Case, model: Model | None) -> Samples:
    """The probability of each scored minute. An empty one counts as 0."""
    minutes = dict(case.monitored(model).minutes.tolist())
    return np.nan_to_num([minutes.get(onset_s, 0.0) for onset_s in scored_minutes(case)])


def plain_features(case: Case) -> Samples:
    """The usual measures of heart-rate variability, on the minute and on the five around it."""
    (rr,) = case.signals.values()
    onsets_s = np.array(list(scored_minutes(case)))
    known = np.flatnonzero((rr > 300) & (rr < 2000))
    x = np.interp(np.arange(-1200, 10 * onsets_s.max() + 1800, 5), known, rr[known])
    usual = median_filter(x, 21)
    x = np.where(np.abs(x / usual - 1) < 0.25, x, usual)
    columns = []
    for length_s in 60, 180, 300:
        rows = sliding_window_view(x, 2 * length_s)[2 * (onsets_s + 150) - length_s]
        mean, steps = rows.mean(axis=1), np.abs(rows[:, 2:] - rows[:, :-2])
        rows = rows - mean[:, None]
        power = np.abs(np.fft.rfft(rows * np.hanning(2 * length_s))) ** 2 + 1
        edges = np.ceil(np.array([0.005, 0.02, 0.04, 0.08, 0.15, 0.25, 0.4]) * length_s)
        bands = np.add.reduceat(power, edges.astype(int), axis=1)
        columns += [mean, rows.std(axis=1), *np.percentile(rows, [5, 25, 75, 95], axis=1)]
        columns += [np.sqrt((steps**2).mean(axis=1)), (steps > 50).mean(axis=1)]
        columns += [*bands.T, *(bands.T / bands.sum(axis=1))]
    return np.column_stack(columns)


def baseline(cases: Sequence[Case], rank: dict[str, int]) -> dict[str, Samples]:
    """Boosted trees with their default settings, cross-validated within one data set."""
    features, found = {case.name: plain_features(case) for case in cases}, {}
    for fold in range(FOLDS):
        others = [case for case in cases if rank[case.person] % FOLDS != fold]
        data = lightgbm.Dataset(
            np.vstack([features[case.name] for case in others]),
            np.concatenate([labels_of(case) for case in others]),
        )
        trees = lightgbm.train({"objective": "binary", "num_threads": 1, "verbose": -1}, data)
        for case in cases:
            if rank[case.person] % FOLDS == fold:
                found[case.name] = np.asarray(trees.predict(features[case.name], num_threads=1))
    return found


def figures(cases: Sequence[Case], found: dict[str, Samples]) -> list[str]:
    held = np.concatenate([labels_of(case) for case in cases]) > 0
    probability = np.concatenate([found[case.name] for case in cases])
    called = probability >= 0.5
    auc = (rankdata(probability)[held].mean() - (held.sum() + 1) / 2) / (~held).sum()
    tenths = np.minimum(probability * 10, 9).astype(int)
    error = np.abs(np.bincount(tenths, probability - held)).sum() / len(held)
    accuracy, *rates = (
        f"{100 * right.mean():.1f} %" for right in (called == held, called[held], ~called[~held])
    )
    return [accuracy, f"{auc:.3f}", *rates, f"{error:.3f}"]


def pulse_cases() -> list[Case]:
    cases = []
    for path in sorted(data_path("scored-events").glob("*.edf")):
        tracks = choose_channels(open_recording(path))
        if pulse := {c: track.read() for c, track in tracks.items() if c.kind is Kind.PULSE}:
            events = read_events(path.with_suffix(".events.csv"))
            cases.append(Case(path.stem, path.stem, pulse, events))
    return cases


def print_pulse_alone() -> None:
    pulses = pulse_cases()
    found = {case.name: monitored(case, None) for case in pulses}
    print_table(HEADER, [("scored-events, pulse", len(pulses), "shipped", *figures(pulses, found))])
    probability = np.concatenate(list(found.values()))
    held = np.concatenate([labels_of(case) for case in pulses])
    sure = (probability > 0) & (np.abs(probability - 0.5) > 0.4)
    right = np.mean((probability >= 0.5)[sure] == held[sure])
    print(f"{held.mean():.0%} of these minutes hold an event.", end=" ")
    print(f"{sure.mean():.0%} get under 0.1 or over 0.9, and {right:.0%} of those are right.\n")


def print_cost(case: Case, model: Model) -> None:
    (rr,) = case.signals.values()

    def eight_hours() -> None:
        stage = Rhythm(10)
        for block in rr[:288_000].reshape(48, -1):
            stage.push(600, block)

    inputs = np.zeros((480, len(model.inputs)), np.float32)
    print(f"Eight hours: features {best_time_s(eight_hours, 2):.2f} s, ", end="")
    print(f"model {best_time_s(lambda: model.run(inputs), 2):.2f} s.")


def cross_validated(sets: dict[str, list[Case]]) -> tuple[dict[str, int], dict[str, Samples]]:
    """Each person's rank, and each night's minutes from a model fitted on the other folds."""
    cases = [case for part in sets.values() for case in part]
    rank = {person: i for part in sets.values() for person, i in ranks(part).items()}
    nights, found = [night_of(case) for case in cases], {}
    for fold in range(FOLDS):
        others = [night for night in nights if rank[night.person] % FOLDS != fold]
        model = parse_model(rhythm.fit_nights(others), f"fold {fold}")
        found |= {c.name: monitored(c, model) for c in cases if rank[c.person] % FOLDS == fold}
    return rank, found


def people_in(cases: Sequence[Case]) -> int:
    return len({case.person for case in cases})


def print_fitted_sets(sets: dict[str, list[Case]]) -> None:
    rank, ours = cross_validated(sets)
    for name, part in sets.items():
        methods = {"eupnea": ours, "baseline": baseline(part, rank)}
        # Settings were chosen by the results of the other two thirds.
        apart = [case for case in part if rank[case.person] % 3 == 1]
        rows = [
            (name, f"{people_in(group)} {who}", method, *figures(group, found))
            for who, group in (("(all)", part), ("(kept apart)", apart))
            for method, found in methods.items()
        ]
        print_table(HEADER, rows)


def print_slpdb(sets: dict[str, list[Case]]) -> None:
    """The shipped model, which never saw slpdb; then what learning from it does to every set."""
    cases = datasets.slpdb(data_path())
    shipped = {case.name: monitored(case, None) for case in cases}
    print_table(HEADER, [("slpdb", people_in(cases), "shipped", *figures(cases, shipped))])
    print_found_by_type(cases, shipped)
    sets = sets | {"slpdb": cases}
    rank, found = cross_validated(sets)
    rows = [(n, people_in(part), "with slpdb", *figures(part, found)) for n, part in sets.items()]
    rows.append(("slpdb", people_in(cases), "baseline", *figures(cases, baseline(cases, rank))))
    print_table(HEADER, rows)


def print_found_by_type(cases: Sequence[Case], found: dict[str, Samples]) -> None:
    """How many of slpdb's minutes with an apnea are found, and how many with hypopneas alone."""
    called: dict[str, list[bool]] = {"an apnea": [], "hypopneas alone": []}
    for case in cases:
        epochs = read_rows(data_path("slpdb", f"{case.name}.epochs.csv"))
        with_apnea = {int(row["onset_s"]) // 60 for row in epochs if "apnea" in row["events"]}
        for (onset_s, held), p in zip(scored_minutes(case).items(), found[case.name], strict=True):
            if held:
                holds = "an apnea" if onset_s // 60 in with_apnea else "hypopneas alone"
                called[holds].append(p >= 0.5)
    rows = [(holds, len(hits), f"{np.mean(hits):.0%}") for holds, hits in called.items()]
    print_table(("Minutes with", "Count", "Found"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.rhythm", description=__doc__)
    parser.add_argument("--slpdb", action="store_true", help="give the tables of slpdb instead")
    options = parser.parse_args()
    cases = shipped_cases(data_path())
    sets = {
        "apnea-ecg": [case for case in cases if case.person.startswith("apnea-ecg")],
        "hugcdn-oxi": [case for case in cases if not case.person.startswith("apnea-ecg")],
    }
    if options.slpdb:
        print_slpdb(sets)
        return
    print_fitted_sets(sets)
    print_pulse_alone()
    print_cost(cases[0], parse_model((SHIPPED_DIR / "rhythm.onnx").read_bytes(), "shipped"))


if __name__ == "__main__":
    main()
