"""`eupnea train hrv`: a Kohonen map of labelled groups, its quality and its page."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.metrics import confusion_matrix

from eupnea.errors import RecordingError, SignalError
from eupnea.exams.hrv import INPUT_KINDS, LONGEST_S
from eupnea.exams.hrv.exam import MAP_NEEDS, normal_beats
from eupnea.exams.hrv.indices import INDEX_SETS, TITLES, five_minute_indices
from eupnea.exams.hrv.kohonen import map_of
from eupnea.exams.sources import FileOptions, Signal
from eupnea.models import parse_model
from eupnea.recordings import ReadOptions
from eupnea.reports import render_page
from eupnea.signals import Samples
from eupnea.training.groups import figures
from eupnea.training.groups.folder import FOLDS, Groups, Indexes, find_labelled, measure_groups
from eupnea.training.groups.som import fit_map
from eupnea.training.recipe import Job, Trained

NEIGHBOURS = 5
MOST_GROUPS = 12


@dataclass(frozen=True)
class HeldOut:
    """Each person's guessed group and distance to the map, from the fold that left them out."""

    by_map: Indexes
    by_neighbours: Indexes
    distances: Samples


def read_groups(
    folder: Path,
    channels: Mapping[str, str],
    longest_s: float = LONGEST_S,
    options: ReadOptions | None = None,
) -> Groups:
    """Measure the heart-rate variability of a labelled folder: a column for each of `TITLES`."""

    def measure(signal: Signal) -> list[float]:
        if not (indices := five_minute_indices(normal_beats(signal).runs)):
            raise SignalError(MAP_NEEDS)
        return [indices[name] for name in TITLES]

    found = find_labelled(folder)
    if (count := len({each.group for each in found[0]})) > MOST_GROUPS:
        raise RecordingError(f"{folder} has {count} groups, and a map shows at most {MOST_GROUPS}")
    asked = FileOptions(channels, options or ReadOptions())
    return measure_groups(found, INPUT_KINDS, longest_s, asked, measure)


def hold_out(groups: Groups, indices: str, seed: int = 0) -> HeldOut:
    """Guess each person's group by a map, and by nearest neighbours, fitted without them."""
    values, count = _columns(groups, indices), len(groups.labels)
    held = HeldOut(np.empty(count, np.intp), np.empty(count, np.intp), np.empty(count))
    for kept, left_out in groups.folds(seed):
        labels = groups.labels[kept]
        fitted = fit_map(values[kept], labels, INDEX_SETS[indices], seed)
        units, held.distances[left_out] = fitted.match(values[left_out])
        held.by_map[left_out] = fitted.regions[units]
        apart = cdist(fitted.scaling(values[left_out]), fitted.scaling(values[kept]))
        ballots = np.eye(len(groups.names))[labels] / np.bincount(labels)[labels, None]
        nearest = apart.argsort(axis=1)[:, :NEIGHBOURS]
        held.by_neighbours[left_out] = ballots[nearest].sum(axis=1).argmax(axis=1)
    return held


def train_map(indices: str, job: Job) -> Trained:
    """Fit a map of the folder's groups on the set `indices`, and measure it on people left out."""
    job.progress("Measuring the recordings")
    groups = read_groups(job.data, job.channels, options=job.read_options)
    job.progress(f"Fitting {FOLDS} maps, each without a quarter of the people")
    held = hold_out(groups, indices)
    job.progress("Fitting on everyone")
    values, labels = _columns(groups, indices), groups.labels
    fitted = fit_map(values, labels, INDEX_SETS[indices])
    units, distances = fitted.match(values)
    summary: dict[str, Any] = {
        "recipe": f"hrv-{indices}",
        "groups": groups.sizes,
        "balanced_accuracy": figures.balanced_accuracy(labels, held.by_map),
        "balanced_accuracy_95": figures.interval(labels, held.by_map),
        "neighbours_balanced_accuracy": figures.balanced_accuracy(labels, held.by_neighbours),
        "classification_error": float(np.mean(held.by_map != labels)),
        "confusion": confusion_matrix(labels, held.by_map).tolist(),
        "held_out_quantisation_error": float(held.distances.mean()),
        "quantisation_error": float(distances.mean()),
        "topographic_error": fitted.topographic_error(values),
        "medians": {
            name: {g: float(np.median(column[labels == i])) for i, g in enumerate(groups.names)}
            for name, column in zip(TITLES, groups.values.T, strict=True)
        },
        "mann_whitney": {
            name: figures.mann_whitney(groups, column)
            for name, column in zip(TITLES, groups.values.T, strict=True)
        },
        "warnings": groups.warnings,
    }
    about = {
        "indices": indices,
        "groups": groups.names,
        "regions": fitted.regions.tolist(),
        "distance_matrix": fitted.distance_matrix.round(4).tolist(),
        "hits": sorted(zip(units.tolist(), labels.tolist(), strict=True)),
        "far": float(np.percentile(held.distances, 95)),
        "balanced_accuracy": summary["balanced_accuracy"],
    }
    content = fitted.to_onnx({"inputs": INDEX_SETS[indices], "map": about})
    return _written(content, indices, groups, summary)


def _columns(groups: Groups, indices: str) -> Samples:
    return groups.values[:, [list(TITLES).index(name) for name in INDEX_SETS[indices]]]


def _written(content: bytes, indices: str, groups: Groups, summary: dict[str, Any]) -> Trained:
    method = (
        f"{figures.about_people(groups)} Each of {FOLDS} maps was fitted on three quarters of "
        "them and judged on the rest. Distances are in standard deviations of the log indices."
    )
    tables = _tables(groups, summary)
    picture = map_of(parse_model(content, "map"), Path("map")).picture()
    page = render_page(
        __package__,
        "map.html",
        indices=indices,
        method=method,
        picture=picture,
        tables=tables,
        warnings=groups.warnings,
    )
    text = "\n".join([f"{method}\n", *(figures.markdown_table(*table) for table in tables)])
    card = (
        f"# Kohonen map of the {indices} indices\n\nUse it with `eupnea exam hrv --model`. "
        f"It takes {', '.join(INDEX_SETS[indices])}, and gives no diagnosis."
    )
    return Trained(content, card, text + figures.warning_lines(groups), summary, page=page)


def _tables(groups: Groups, s: dict[str, Any]) -> list[tuple[list[str], list[list[object]]]]:
    low, high = s["balanced_accuracy_95"]
    quality: list[list[object]] = [
        ["Balanced accuracy, left out", f"{s['balanced_accuracy']:.2f} ({low:.2f} to {high:.2f})"],
        [
            f"The same by {NEIGHBOURS} nearest neighbours",
            f"{s['neighbours_balanced_accuracy']:.2f}",
        ],
        ["The same by chance", f"{1 / len(groups.names):.2f}"],
        ["Classification error, left out", f"{s['classification_error']:.2f}"],
        ["Distance to the best unit, left out", f"{s['held_out_quantisation_error']:.2f}"],
        ["Distance to the best unit, fitted", f"{s['quantisation_error']:.2f}"],
        ["Topographic error, fitted", f"{s['topographic_error']:.2f}"],
    ]
    pairs = [" / ".join(test["groups"]) for test in s["mann_whitney"]["cv"]]
    return [
        (["Quality", "Value"], quality),
        (
            ["Group, and where it was placed", *groups.names],
            [[name, *row] for name, row in zip(groups.names, s["confusion"], strict=True)],
        ),
        (
            ["Median", *groups.names],
            [[TITLES[n], *map(_rounded, each.values())] for n, each in s["medians"].items()],
        ),
        (
            ["Mann-Whitney p, uncorrected", *pairs],
            [
                [TITLES[name], *(figures.p_text(test["p"]) for test in tests)]
                for name, tests in s["mann_whitney"].items()
            ],
        ),
    ]


def _rounded(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"
