"""The recipe of the model that scores minutes from heart rhythm alone."""

from collections.abc import Sequence

import lightgbm
import numpy as np

from eupnea.errors import RecordingError
from eupnea.monitor.indirect.features import Matrix
from eupnea.signals import Samples
from eupnea.training.data.cases import Case
from eupnea.training.data.indirect import scored_minutes
from eupnea.training.recipe import Recipe
from eupnea.training.rhythm.examples import (
    BEAT_INPUTS,
    PULSE_INPUTS,
    Night,
    night_of,
    shipped_cases,
)
from eupnea.training.rhythm.export import Blend, rhythm_to_onnx
from eupnea.training.rhythm.network import FIELD, STEPS, STRETCH_MINUTES, STRETCHES, fit_network
from eupnea.training.trees import REPEATABLE

THRESHOLD = 0.5
BEAT_TREES, PULSE_TREES = 250, 120
TREES_SHARE, NETWORK_SHARE = 0.6, 0.4
OFFSET = 0.35
"""In log-odds. Without it, people who were left out of fitting get too few apneas."""

PULSE_SHARE = 0.7
"""These trees learn from a made-up oximeter, so they are trusted less than they would like."""

MOST_PASSES = 8
"""Over the minutes, for a network: it would learn a few nights by heart."""

_SETTINGS = REPEATABLE | {
    "learning_rate": 0.1,
    "num_leaves": 20,
    "max_bin": 31,
    "feature_fraction": 0.15,
    "extra_trees": True,
    "lambda_l2": 30.0,
}

_CARD = """\
# rhythm.onnx

Gives, once a minute, the probability that the minute which ended 120 s ago held an apnea or a
hypopnea, from heart rhythm alone. `docs/results.md` has the shipped model's accuracy
on people left out of fitting.

## Inputs

| Source | Judged by |
|---|---|
| Beats (`rr`, ECG or PPG) | A small network on {field_s} s of intervals, and trees on \
{beat_inputs} measures |
| A pulse rate | Trees on {pulse_inputs} measures. Where the data have beats, they learn from a \
pulse rate that is computed from those |

## Data

{nights} nights of {people} people: {minutes} scored minutes, {held} of them with an event.
{credits}
## Limits

- It tells minutes, and not single events: a count from it is a rough one.
- It misses apneas that barely move the heart. Leg movements and arousals can look like apneas.
- Atrial fibrillation, a pacemaker or autonomic neuropathy hide what it looks for.
"""

_CREDITS = """
| Data | Labels | Credit and licence |
|---|---|---|
| `apnea-ecg` | Minutes scored by experts | Penzel, Moody, Mark, Goldberger and Peter 2000; \
PhysioNet; ODC-By 1.0 |
| `hugcdn-oxi` | Minutes scored from polysomnography | Juliá-Serdá, Navarro-Esteva and \
Ravelo-García 2023; CC BY 4.0 |

All are adults, and all intervals come from an ECG. It has seen no child and no real oximeter.
"""


def fit(cases: Sequence[Case]) -> bytes:
    """The content of an ONNX file. The same cases always give the same bytes."""
    return fit_nights([night_of(case) for case in cases])


def fit_nights(nights: Sequence[Night]) -> bytes:
    """Fit the trees and the network on measured nights, and give the ONNX file.

    If the nights have too few beats to learn from, the pulse-rate trees judge every minute.
    """
    labels = np.concatenate([night.labels for night in nights] or [np.empty(0)])
    if not {0, 1} <= set(labels.tolist()):
        raise RecordingError(
            "the rhythm recipe needs a valid heart rhythm in minutes with events, and in others"
        )
    rows = np.vstack([night.pulse_rows for night in nights])
    pulse = Blend(_boost(rows, labels, PULSE_INPUTS, PULSE_TREES), PULSE_SHARE)
    labels[np.concatenate([night.coarse for night in nights])] = np.nan
    if not {0, 1} <= set(labels.tolist()):
        return rhythm_to_onnx(pulse, pulse, THRESHOLD)
    trees = _boost(np.vstack([n.beat_rows for n in nights]), labels, BEAT_INPUTS, BEAT_TREES)
    a_step = STRETCHES * STRETCH_MINUTES
    steps = min(STEPS, MOST_PASSES * int((labels >= 0).sum()) // a_step)
    network = fit_network(nights, 0, steps)
    beats = Blend(trees, TREES_SHARE, OFFSET, network, NETWORK_SHARE)
    return rhythm_to_onnx(beats, pulse, THRESHOLD)


def _boost(rows: Matrix, labels: Samples, inputs: list[str], trees: int) -> lightgbm.Booster:
    scored = ~np.isnan(labels)
    data = lightgbm.Dataset(rows[scored], labels[scored], feature_name=inputs)
    settings = _SETTINGS | {"min_data_in_leaf": min(80, max(int(scored.sum()) // 20, 1))}
    return lightgbm.train(settings, data, trees)


def card(cases: Sequence[Case]) -> str:
    """The card, in Markdown, of a model that was fitted on these cases."""
    labels = [held for case in cases for held in scored_minutes(case).values()]
    public = any(case.person.startswith("apnea-ecg ") for case in cases)
    return _CARD.format(
        field_s=FIELD // 2,
        beat_inputs=len(BEAT_INPUTS),
        pulse_inputs=len(PULSE_INPUTS),
        nights=len(cases),
        people=len({case.person for case in cases}),
        minutes=len(labels),
        held=sum(labels),
        credits=_CREDITS if public else "",
    )


RECIPE = Recipe(fit, card, shipped_cases)
