"""The protocol of Barbosa (2009) on simulated children. It tests the code; it is not accuracy.

Run as `python -m benchmarks.thesis`. It takes a few minutes.
"""

import argparse
from collections import defaultdict
from functools import partial

import numpy as np

from benchmarks.common import print_table
from eupnea.devices.simulator import EVENT_TYPES, SimulatedPatient
from eupnea.dsp.heart.history import BEAT_MEAN_FIELDS
from eupnea.signals import Kind
from eupnea.training.apnea import thesis
from eupnea.training.data.cases import Case, Reference
from eupnea.training.data.examples import Examples
from eupnea.training.evaluation.matching import (
    Tally,
    alert_delays_s,
    count_apneas,
    leave_person_out,
)

RATES_HZ = {Kind.CANNULA: 100.0, Kind.ECG: 200.0, Kind.PPG: 100.0}
EVENTS_PER_HOUR = (10, 60, 25, 35)
"""Four children, as in the thesis: one mild, one moderate and two severe."""

FIRST_SEED = 2000
"""The shipped model was fitted on other seeds."""

TRAINING_SHARE = 0.6
THESIS_CORRELATIONS = {"dPTT": 0.30, "dAMP": -0.24, "Energy": -0.55, "Ratio": -0.30}
SPLITS = ("each child, 60/40", "pooled, 60/40", "by person")


def child(seed: int, events_per_hour: float, duration_s: int) -> Case:
    patient = SimulatedPatient("child", seed, rates_hz=RATES_HZ, events_per_hour=events_per_hour)
    blocks = patient.advance(duration_s)
    signals = {c: block.samples for c, block in zip(patient.channels, blocks, strict=True)}
    events = [
        Reference(episode.onset_s, episode.duration_s, episode.type)
        for episode in patient.episodes(duration_s)
        if episode.type in EVENT_TYPES or episode.sensor == Kind.CANNULA
    ]
    return Case(f"child {seed}", f"child {seed}", signals, events, profile="child")


def whole_windows(case: Case) -> Examples:
    part = thesis.windows(case)
    kept = np.all([~np.isnan(part.frames[name]) for name in BEAT_MEAN_FIELDS], axis=0)
    return Examples(part.person, part.frames[kept], part.labels[kept], part.weights[kept])


def sensitivity_specificity(probability: np.ndarray, labels: np.ndarray) -> list[float]:
    right = (probability >= thesis.THRESHOLD) == labels
    return [100 * right[labels == k].mean() if (labels == k).any() else np.nan for k in (1, 0)]


def splits(people: np.ndarray, seed: int):
    """Each split's name, and which windows it trains and validates on."""
    rng = np.random.default_rng(seed)
    drawn = np.zeros(len(people), bool)
    for person in np.unique(people):
        own = people == person
        drawn[own] = rng.permutation(own.sum()) < TRAINING_SHARE * own.sum()
        yield SPLITS[0], own & drawn, own & ~drawn
    yield SPLITS[1], drawn, ~drawn
    left_out = people == np.unique(people)[seed % len(EVENTS_PER_HOUR)]
    yield SPLITS[2], ~left_out, left_out


def print_correlations(parts: list[Examples], frames: np.ndarray, labels: np.ndarray) -> None:
    rows = []
    for name, (title, r) in zip(BEAT_MEAN_FIELDS, THESIS_CORRELATIONS.items(), strict=True):
        each = [np.corrcoef(part.frames[name], part.labels)[0, 1] for part in parts]
        pooled = np.corrcoef(frames[name], labels)[0, 1]
        rows.append((title, f"{r:+.2f}", f"{pooled:+.2f}", f"{min(each):+.2f} to {max(each):+.2f}"))
    print_table(("Feature", "Thesis, real", "Simulated, pooled", "Simulated, by child"), rows)


def print_protocol(people: np.ndarray, frames: np.ndarray, labels: np.ndarray, fits: int) -> None:
    figures = defaultdict(list)
    rows = [(number, layout) for number in thesis.NETWORKS for layout in thesis.LAYOUTS]
    for number, layout in rows:
        for seed in range(fits):
            for split, training, validation in splits(people, seed):
                network = thesis.fit_network(
                    thesis.NETWORKS[number], frames[training], labels[training], layout, seed=seed
                )
                for phase, chosen in ("training", training), ("validation", validation):
                    found = sensitivity_specificity(network.predict(frames[chosen]), labels[chosen])
                    figures[number, layout, split, phase].append(found)
    columns = [(split, phase) for split in SPLITS for phase in ("training", "validation")]

    def cells(row: tuple) -> list[str]:
        return ["{:.0f} / {:.0f}".format(*np.nanmean(figures[*row, *c], axis=0)) for c in columns]

    print(f"Sensitivity / specificity on windows, in %, as the mean of {fits} fits:\n")
    print_table(
        ("Network", "Layout", *(f"{split}: {phase}".capitalize() for split, phase in columns)),
        ((row[0], list(row[1]), *cells(row)) for row in rows),
    )


def print_live(cases: list[Case]) -> None:
    """Whole nights through the monitor, each with a network that was fitted on the others."""
    examples = [thesis.windows(case, thesis.RECIPE_STRIDE_BEATS) for case in cases]
    runs = {"Shipped model": [(case, None) for case in cases]} | {
        f"Network {number}": leave_person_out(cases, examples, partial(thesis.fit, number))
        for number in thesis.NETWORKS
    }
    rows = []
    for name, pairs in runs.items():
        tally, delays_s, by_model = Tally(), [], []
        for case, model in pairs:
            night = case.monitored(model)
            reported = [
                Reference(e.onset_s, e.duration_s, e.type) for e in night.events if e.type.is_apnea
            ]
            raised = [a for a in night.alerts if (a.kind, a.state) == ("apnea", "raised")]
            tally += count_apneas(case, reported)
            delays_s += alert_delays_s([e for e in case.events if e.is_apnea], raised)
            by_model += [alert.evidence["source"].startswith("model") for alert in raised]
        rows.append(
            (
                name,
                f"{tally.found} of {tally.apneas}",
                f"{tally.extra / tally.hours:.1f}",
                f"{np.median(delays_s):.1f} s",
                f"{sum(by_model)} of {len(by_model)}",
            )
        )
    header = "Apneas found", "Extra an hour", "Median delay", "Alerts by the model, not the rule"
    print_table(("In the monitor", *header), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=3.0, help="of each child")
    parser.add_argument("--fits", type=int, default=10)
    options = parser.parse_args()
    cases = [
        child(seed, rate, round(3600 * options.hours))
        for seed, rate in enumerate(EVENTS_PER_HOUR, FIRST_SEED)
    ]
    parts = [whole_windows(case) for case in cases]
    frames = np.concatenate([part.frames for part in parts])
    labels = np.concatenate([part.labels for part in parts])
    people = np.concatenate([[part.person] * len(part.labels) for part in parts])
    apneas = [sum(event.type == "obstructive_apnea" for event in case.events) for case in cases]
    print(
        f"SIMULATION, not accuracy: children with {apneas} obstructive apneas in {options.hours:g} "
        f"h each; {len(labels)} windows, {labels.sum():.0f} apneic.\n"
    )
    print_correlations(parts, frames, labels)
    print_live(cases)
    print_protocol(people, frames, labels, options.fits)


if __name__ == "__main__":
    main()
