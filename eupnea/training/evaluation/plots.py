"""The ROC, calibration and Bland-Altman plots of a study."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eupnea.training.evaluation.agreement import Agreement
from eupnea.training.evaluation.measures import pooled_minutes

CALIBRATION_BINS = 10
_BLUE, _GREY, _RED = "#1f6fb2", "#777777", "#b3261e"


def draw_plots(results: Sequence[Agreement], summary: dict[str, Any], folder: Path) -> list[Path]:
    """Write the plots that the labels allow, in place of those of an earlier run in `folder`."""
    written = []
    for name, draw, needed in (
        ("roc", _roc, "minutes_auc"),
        ("calibration", _calibration, "minutes_accuracy"),
        ("bland-altman", _bland_altman, "index_error"),
    ):
        path = folder / f"{name}.png"
        path.unlink(missing_ok=True)
        if needed in summary["measures"]:
            figure = Figure(figsize=(6, 5.4), dpi=130, layout="constrained")
            axes = figure.subplots()
            axes.grid(color="#eeeeee")
            axes.set_axisbelow(True)
            axes.spines[["top", "right"]].set_visible(False)
            draw(axes, results, summary["measures"][needed]["value"])
            note = f"{len(results)} nights of {len(summary['people'])} people; {summary['method']}"
            if seen := summary["held_out"] is False:
                note = "Fitted on these recordings: not accuracy"
            figure.supxlabel(note, fontsize=9, color=_RED if seen else _GREY)
            figure.savefig(path)
            written.append(path)
    return written


def _roc(axes: Axes, results: Sequence[Agreement], auc: float) -> None:
    labels, probabilities = pooled_minutes(results)
    _, ranks = np.unique(-probabilities, return_inverse=True)
    found, false = (np.append(0, np.bincount(ranks, x).cumsum()) for x in (labels, 1 - labels))
    called = probabilities >= 0.5
    axes.plot([0, 1], [0, 1], ":", color=_GREY, label="Chance")
    axes.plot(false / false[-1], found / found[-1], color=_BLUE, label=f"AUC {auc:.3f}")
    point = called[labels == 0].mean(), called[labels == 1].mean()
    axes.plot(*point, "o", color=_BLUE, label="At a probability of 0.5")
    axes.set(
        title="ROC of minutes",
        xlabel="Share of normal minutes that are called",
        ylabel="Share of minutes with an event that are called",
    )
    axes.legend(loc="lower right")


def _calibration(axes: Axes, results: Sequence[Agreement], _accuracy: float) -> None:
    labels, probabilities = pooled_minutes(results)
    bins = np.minimum(probabilities * CALIBRATION_BINS, CALIBRATION_BINS - 1).astype(int)
    groups = [bins == index for index in np.unique(bins)]
    points = [(probabilities[group].mean(), labels[group].mean()) for group in groups]
    brier = np.mean((probabilities - labels) ** 2)
    axes.plot([0, 1], [0, 1], ":", color=_GREY, label="Perfect")
    axes.plot(*np.transpose(points), "o-", color=_BLUE, label=f"Brier score {brier:.3f}")
    for point, group in zip(points, groups, strict=True):
        text = str(group.sum())
        axes.annotate(text, point, (0, 7), textcoords="offset points", ha="center", fontsize=8)
    axes.set(
        title="Calibration of minutes, with the count in each tenth",
        xlabel="Probability given",
        ylabel="Share that hold an event",
        ylim=(-0.05, 1.08),
    )
    axes.legend(loc="upper left")


def _bland_altman(axes: Axes, results: Sequence[Agreement], error: float) -> None:
    pairs = np.array([(result.reported_index, result.scored_index) for result in results])
    reported, scored = pairs[np.isfinite(pairs).all(axis=1)].T
    differences = reported - scored
    bias = differences.mean()
    axes.plot((reported + scored) / 2, differences, "o", color=_BLUE, alpha=0.7, label="A night")
    axes.axhline(bias, color=_BLUE, label=f"Bias {bias:+.1f}")
    if len(differences) > 1:
        low, high = bias + np.array([-1.96, 1.96]) * differences.std(ddof=1)
        axes.axhline(low, linestyle="--", color=_GREY, label=f"Limits {low:+.1f} to {high:+.1f}")
        axes.axhline(high, linestyle="--", color=_GREY)
    axes.set(
        title=f"Events an hour (Bland-Altman); mean error {error:.1f}",
        xlabel="Mean of reported and scored",
        ylabel="Reported less scored",
    )
    axes.margins(y=0.12)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=3, frameon=False)
