"""`eupnea train spirometry`: the paper's networks on a clinic's loops, measured by person."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eupnea.errors import RecordingError
from eupnea.exams.spirometry.indices import NN1_INPUTS, NN3_INPUTS
from eupnea.exams.spirometry.obstruction import FEV1_PEF_LIMIT
from eupnea.signals import Samples
from eupnea.training.data.people import FOLDS
from eupnea.training.recipe import Job, Trained
from eupnea.training.spirometry.loops import LabelledLoop, read_loops
from eupnea.training.spirometry.network import Network, fit

STRONGEST = 5
LEAST_KNOWN = 0.5
"""An input that fewer of the loops have is left out."""
RESAMPLES = 1000
FEW_PEOPLE = 20
_CANDIDATES = {1: NN1_INPUTS, 2: (*NN1_INPUTS, "fef50_fif50"), None: NN3_INPUTS}
METHODS = {"network": "Network", "logistic": "Logistic regression", "fev1_pef": "FEV1/PEF above 8"}


def train(job: Job, number: int | None) -> Trained:
    """Fit a network on a clinic's loops, and measure it on people left out.

    It is the paper's network of that `number`, or with None that of its six published inputs.
    """
    loops, warnings = read_loops(job.data, job.channels, job.progress, job.read_options)
    folds = _folds(loops, warnings)
    held_out = np.empty((2, len(loops)))
    for fold in range(FOLDS):
        job.progress(f"Fitting fold {fold + 1} of {FOLDS}")
        network = _fit([loop for loop, f in zip(loops, folds, strict=True) if f != fold], number)
        held_out[:, folds == fold] = network.probabilities(
            _rows(loops, network.inputs)[folds == fold]
        )
    job.progress("Fitting on everyone")
    network = _fit(loops, number)
    wanted = _CANDIDATES.get(number, NN1_INPUTS)
    if unknown := sorted(set(wanted) - set(_known(loops, wanted))):
        warnings.append(
            f"Most loops lack {len(unknown)} of the inputs, such as {unknown[0]}, so those are "
            "left out. They need sex, age and height, or an inspiration after the blow."
        )
    flags = [*(held_out >= 0.5), _rows(loops, ["fev1_pef"])[:, 0] > FEV1_PEF_LIMIT]
    summary: dict[str, Any] = {
        "loops": len(loops),
        "people": len({loop.person for loop in loops}),
        "obstructed": sum(loop.obstructed for loop in loops),
        **{name: _agreement(loops, said) for name, said in zip(METHODS, flags, strict=True)},
        "ranking": {name: round(share, 4) for name, share in network.ranking().items()},
        "warnings": warnings,
    }
    card = (
        "# A network for upper airway obstruction\n\n"
        f"{f'NN{number}' if number else 'The six published inputs'} of Bright and others (1998), "
        f"beside logistic regression, fitted on {len(loops)} labelled loops. Use it with "
        "`eupnea exam spirometry --model`. It knows only the kinds of patient, and the sensor, "
        "that it was fitted on.\n"
    )
    return Trained(network.to_onnx(), card, _markdown(summary), summary)


def _folds(loops: Sequence[LabelledLoop], warnings: list[str]) -> Samples:
    """Each loop's fold. A person lies in one fold, and each fold has people of both kinds."""
    obstructed = {loop.person for loop in loops if loop.obstructed}
    others = {loop.person for loop in loops} - obstructed
    if (least := min(len(obstructed), len(others))) < FOLDS:
        raise RecordingError(
            f"fitting needs at least {FOLDS} people with upper airway obstruction and {FOLDS} "
            f"without, and there are {len(obstructed)} and {len(others)}. {' '.join(warnings[:3])}"
        )
    if least < FEW_PEOPLE:
        warnings.append(
            f"With only {least} people of one kind, the figures and the ranking are very uncertain."
        )
    order = {person: i for i, person in enumerate([*sorted(obstructed), *sorted(others)])}
    return np.array([order[loop.person] % FOLDS for loop in loops])


def _fit(loops: Sequence[LabelledLoop], number: int | None) -> Network:
    inputs: Sequence[str]
    if number in (3, 4):
        # Ranked on these loops alone, so that those left out have no say in the choice.
        inputs = [*_fit(loops, 1).ranking()][:STRONGEST] + ["fev1_pef"] * (number == 3)
    else:
        inputs = _CANDIDATES[number]
    inputs = _known(loops, inputs)
    obstructed = np.array([loop.obstructed for loop in loops])
    return fit(_rows(loops, inputs), obstructed, inputs)


def _known(loops: Sequence[LabelledLoop], inputs: Sequence[str]) -> list[str]:
    shares = np.isfinite(_rows(loops, inputs)).mean(axis=0)
    return [name for name, share in zip(inputs, shares, strict=True) if share >= LEAST_KNOWN]


def _rows(loops: Sequence[LabelledLoop], inputs: Sequence[str]) -> Samples:
    return np.array([[loop.inputs[name] for name in inputs] for loop in loops])


def _agreement(loops: Sequence[LabelledLoop], flagged: NDArray[np.bool_]) -> dict[str, Any]:
    """Each figure, and its 95 % interval from resampling people."""
    people, person = np.unique([loop.person for loop in loops], return_inverse=True)
    cells = np.zeros((len(people), 4))
    np.add.at(cells, (person, 2 * np.array([loop.obstructed for loop in loops]) + flagged), 1)
    even = np.full(len(people), 1 / len(people))
    draws = np.random.default_rng(0).multinomial(len(people), even, RESAMPLES)
    counts = np.vstack([np.ones(len(people)), draws]) @ cells
    cleared, false, missed, found = (counts / counts.sum(axis=1, keepdims=True)).T
    chance = (found + missed) * (found + false) + (cleared + false) * (cleared + missed)
    with np.errstate(invalid="ignore", divide="ignore"):
        figures = {
            "kappa": (found + cleared - chance) / (1 - chance),
            "sensitivity": found / (found + missed),
            "specificity": cleared / (cleared + false),
        }
    result: dict[str, Any] = {}
    for name, values in figures.items():
        result[name] = round(float(values[0]), 4)
        result[f"{name}_interval"] = np.nanpercentile(values[1:], [2.5, 97.5]).round(4).tolist()
    return result


def _markdown(summary: dict[str, Any]) -> str:
    lines = [
        f"{summary['loops']} loops of {summary['people']} people, {summary['obstructed']} of them "
        f"obstructed. Each was judged by a model fitted without that person ({FOLDS} folds). "
        "Brackets hold 95 % intervals.",
        "",
        "| Method | κ | Sensitivity | Specificity |",
        "|---|---|---|---|",
    ]
    for method, title in METHODS.items():
        cells = (
            "{:.2f} ({:.2f} to {:.2f})".format(
                summary[method][n], *summary[method][f"{n}_interval"]
            )
            for n in ("kappa", "sensitivity", "specificity")
        )
        lines.append(f"| {title} | {' | '.join(cells)} |")
    lines += ["", "| Rank | Input | Share of the summed weights |", "|---|---|---|"]
    for rank, (name, share) in enumerate(summary["ranking"].items(), 1):
        lines.append(f"| {rank} | `{name}` | {share:.1%} |")
    return "\n".join([*lines, *(f"\nWarning: {text}" for text in summary["warnings"]), ""])
