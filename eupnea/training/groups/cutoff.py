"""`eupnea train airflow`: a cut-off of fuzzy entropy between two groups."""

from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from onnx import helper
from sklearn.metrics import roc_auc_score, roc_curve

from eupnea.errors import RecordingError, SignalError
from eupnea.exams.airflow import INPUT_KINDS, LONGEST_S, CutOff
from eupnea.exams.airflow.cutoff import TASK
from eupnea.exams.airflow.entropies import fuzzy
from eupnea.exams.airflow.protocol import select
from eupnea.exams.sources import FileOptions, Signal
from eupnea.reports import COLOURS, embed_figure, render_page
from eupnea.signals import Samples
from eupnea.training.export import serialised
from eupnea.training.groups import figures
from eupnea.training.groups.folder import FOLDS, Groups, find_labelled, measure_groups
from eupnea.training.recipe import Job, Trained

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KS = (0.025, 0.05, 0.1, 0.2, 0.5, 1.0)
"""In order of the paper's preference, which settles a tie."""
CONTROLS = ("control", "healthy", "normal", "negative", "no", "0")


@dataclass(frozen=True)
class Split:
    """A cut-off on one column of entropies, which parts cases from controls."""

    column: int
    value: float
    sign: int
    """-1 if the cases lie below the value."""
    spread: float

    def scores(self, entropies: Samples) -> Samples:
        """Each row's distance from the cut-off in standard deviations, above 0 for a case."""
        return self.sign * (entropies[:, self.column] - self.value) / self.spread


def find_split(entropies: Samples, cases: NDArray[np.bool_]) -> Split:
    """The k with the largest area under the ROC curve, and there the cut with Youden's best."""
    areas = np.array([roc_auc_score(cases, column) for column in entropies.T])
    column = int(np.abs(areas - 0.5).round(9).argmax())
    sign, values = 1 if areas[column] > 0.5 else -1, entropies[:, column]
    ordered = np.unique(values)
    cuts = (ordered[1:] + ordered[:-1]) / 2 if len(ordered) > 1 else ordered
    called = sign * (values - cuts[:, None]) > 0
    youden = (called[:, cases].mean(axis=1) - called[:, ~cases].mean(axis=1)).round(9)
    best = cuts[youden == youden.max()]
    return Split(column, float(best[len(best) // 2]), sign, float(values.std()) or 1.0)


def train_cutoff(job: Job) -> Trained:
    """Fit the cut-off between the folder's two groups, and measure it on people left out."""
    groups, standardised = _read(job)
    # Sensitivity is for the group that is not named as controls are, or else for the first.
    case = int(groups.names[0].lower().startswith(CONTROLS))
    cases, scores = groups.labels == case, np.empty(len(groups.labels))
    for fitted, left_out in groups.folds():
        split = find_split(groups.values[fitted], cases[fitted])
        scores[left_out] = split.scores(groups.values[left_out])
    guesses = np.where(scores > 0, case, 1 - case)
    split = find_split(groups.values, cases)
    below, above = [groups.names[case], groups.names[1 - case]][:: -split.sign]
    accuracy = figures.balanced_accuracy(groups.labels, guesses)
    cutoff = CutOff(KS[split.column], split.value, below, above, standardised, accuracy)
    false_rates, true_rates, _ = roc_curve(cases, scores)
    summary: dict[str, Any] = {
        "recipe": TASK,
        "groups": groups.sizes,
        "cases": groups.names[case],
        "k": cutoff.k,
        "cutoff": cutoff.value,
        "below": below,
        "form": "standardised" if standardised else "paper",
        "auc": float(roc_auc_score(cases, scores)),
        "sensitivity": float(np.mean(scores[cases] > 0)),
        "specificity": float(np.mean(scores[~cases] <= 0)),
        "balanced_accuracy": accuracy,
        "balanced_accuracy_95": figures.interval(groups.labels, guesses),
        "roc": {"false_positive_rate": false_rates.tolist(), "sensitivity": true_rates.tolist()},
        "by_k": [
            {"k": k, "auc": float(roc_auc_score(cases, split.sign * values))}
            | {"p": figures.mann_whitney(groups, values)[0]["p"]}
            for k, values in zip(KS, groups.values.T, strict=True)
        ],
        "warnings": groups.warnings,
    }
    return _written(groups, cutoff, split, summary)


def _read(job: Job) -> tuple[Groups, bool]:
    """The entropy at each of `KS`, and whether it is standardised."""
    found = find_labelled(job.data)
    if len(names := sorted({each.group for each in found[0]})) != 2:
        raise RecordingError(f"a cut-off needs exactly two groups, not {', '.join(names)}")
    calibrated = set()

    def measure(signal: Signal) -> list[float]:
        selection = select(signal)
        row = [fuzzy(selection, k, standardised=form) for form in (False, True) for k in KS]
        needed = row if selection.calibrated else row[len(KS) :]
        if selection.breaths_per_minute is None or not np.isfinite(needed).all():
            raise SignalError("it does not look like breathing")
        calibrated.add(selection.calibrated)
        return row

    job.progress(f"Measuring {len(found[0])} recordings")
    asked = FileOptions(job.channels, job.read_options)
    groups = measure_groups(found, INPUT_KINDS, LONGEST_S, asked, measure)
    if len(calibrated) > 1:
        groups.warnings.append(
            "Only some recordings have a unit of flow, so all were standardised. "
            "A cut-off holds for one sensor only."
        )
    standardised = False in calibrated
    return replace(groups, values=np.hsplit(groups.values, 2)[standardised]), standardised


def _written(groups: Groups, cutoff: CutOff, split: Split, summary: dict[str, Any]) -> Trained:
    form = "of standardised flow" if cutoff.standardised else "of flow in L/s"
    rule = (
        f"Fuzzy entropy {form} at k = {cutoff.k} is below {cutoff.value:.4f} for "
        f"{cutoff.below}, and above it for {cutoff.above}. It holds for this sensor only."
    )
    method = (
        f"{figures.about_people(groups)} In each of {FOLDS} folds, k and the cut-off were chosen "
        "on three quarters of the people and applied to the rest."
    )
    low, high = summary["balanced_accuracy_95"]
    rows = [
        ("Area under the ROC curve", f"{summary['auc']:.2f}"),
        (f"Sensitivity for {summary['cases']}", f"{summary['sensitivity']:.2f}"),
        ("Specificity", f"{summary['specificity']:.2f}"),
        ("Balanced accuracy", f"{cutoff.balanced_accuracy:.2f} ({low:.2f} to {high:.2f})"),
    ]
    by_k = [(row["k"], f"{row['auc']:.2f}", figures.p_text(row["p"])) for row in summary["by_k"]]
    page = render_page(
        __package__,
        "cutoff.html",
        rule=rule,
        method=method,
        rows=rows,
        by_k=by_k,
        warnings=groups.warnings,
        picture=embed_figure(
            lambda figure: _draw(figure, groups, split, summary),
            "The ROC curve, and each group's entropies about the cut-off",
            height_in=3,
        ),
    )
    table = figures.markdown_table(("On people left out", "Value"), rows)
    text = f"{rule}\n\n{method}\n\n{table}{figures.warning_lines(groups)}"
    card = "# Airflow cut-off\n\nUse it with `eupnea exam airflow --model`. It gives no diagnosis."
    return Trained(_to_onnx(cutoff), card, text, summary, page=page)


def _to_onnx(cutoff: CutOff) -> bytes:
    """`probability` is 1 below the cut-off, and 0 from there up."""
    nodes = [
        helper.make_node("Reshape", ["features", "flat"], ["entropy"]),
        helper.make_node("Less", ["entropy", "cutoff"], ["below"]),
        helper.make_node("Cast", ["below"], ["probability"], to=1),
    ]
    constants = {"flat": np.array([-1]), "cutoff": np.array(cutoff.value, np.float32)}
    about = {"task": TASK, "threshold": 0.5, "inputs": ["fuzzy_entropy"], "cutoff": asdict(cutoff)}
    return serialised(nodes, constants, ["probability"], about)


def _draw(figure: "Figure", groups: Groups, split: Split, summary: dict[str, Any]) -> None:
    roc, dots = figure.subplots(1, 2)
    roc.plot([0, 1], [0, 1], ":", color=COLOURS["muted"])
    roc.plot(*summary["roc"].values(), color=COLOURS["blue"], linewidth=1.5)
    roc.plot(1 - summary["specificity"], summary["sensitivity"], "o", color=COLOURS["red"])
    roc.set(title="ROC curve, on people left out", xlabel="1 - specificity", ylabel="Sensitivity")
    roc.set_aspect("equal")
    jitter = np.random.default_rng(0).uniform(-0.15, 0.15, len(groups.labels))
    dots.plot(groups.labels + jitter, groups.values[:, split.column], ".", color=COLOURS["blue"])
    dots.axhline(split.value, color=COLOURS["red"])
    dots.set_xticks([0, 1], groups.names)
    dots.set(title="Everyone", ylabel=f"Fuzzy entropy at k = {summary['k']}", xlim=(-0.5, 1.5))
