"""The card of the shipped apnea classifier: what it learned from, and what it has never seen."""

from collections.abc import Sequence

from eupnea.training.apnea import classifier
from eupnea.training.data.cases import Case
from eupnea.training.trees import Family

_CARD = """\
# apnea.onnx

Gives, once a second, the probability that breathing has stopped for long enough to be an apnea. The
monitor raises the alert from {threshold}. `python -m eupnea.training` rebuilds the model and this
card. Its accuracy on people left out of fitting is in `docs/results.md`.

## Inputs

The log-odds are the sum of three sets of boosted trees. Any input may be missing (NaN).

| Inputs | Learned from | Effect on the log-odds |
|---|---|---|
| {amplitude} | Real and simulated airflow | Unbounded, and monotone in each input |
| {entropy} | Real and simulated airflow | {entropy_bounds} |
| {heart} | **Simulation only** | {heart_bounds}: they never hold an alert back |

## Data

| Data | Amount | Labels | Credit and licence |
|---|---|---|---|
| `cpap-flow` | {hours:.0f} h of {sleepers} CPAP users, {apneas} apneas | The machine's flags | \
github.com/joegibes/apnea-score and github.com/CascadePass/CPAP-Exporter; MIT |
| `breath-holds` | {trials} trials of {volunteers} volunteers, {holds} with a hold | \
Model-labelled times: the quietest second of each trial with a hold | Hill, Guy, Chase and \
others; PhysioNet, respiratory-oximetry-apnoea 1.0.0; CC BY 4.0 |
| Inserted pauses | The event-free parts of `cpap-flow`, and {waves} made-up waves | Known times | |
| Simulator | {seeds} adults and {seeds} children, each with a flow sensor and with a cannula | \
Known times | |

## Limits

- It has seen no real child, no real nasal cannula, and no real PTT or pulse amplitude.
- No person scored any of its apneas. It learned a CPAP machine's idea of one, which is wider than
  the textbook 90 % drop in flow.
"""


def apnea_card(nights: Sequence[Case], trials: Sequence[Case]) -> str:
    """The card, in Markdown, of a model that was fitted on these recordings."""
    return _CARD.format(
        threshold=classifier.THRESHOLD,
        amplitude=_inputs(classifier.AMPLITUDE),
        entropy=_inputs(classifier.ENTROPY),
        heart=_inputs(classifier.HEART),
        entropy_bounds=_bounds(classifier.ENTROPY),
        heart_bounds=_bounds(classifier.HEART),
        hours=sum(night.duration_s for night in nights) / 3600,
        sleepers=len({night.person for night in nights}),
        apneas=sum(event.is_apnea for night in nights for event in night.events),
        trials=len(trials),
        volunteers=len({trial.person for trial in trials}),
        holds=sum(bool(trial.events) for trial in trials),
        waves=classifier.WAVE_CASES,
        seeds=len(classifier.SIMULATED_SEEDS),
    )


def _inputs(family: Family) -> str:
    return ", ".join(f"`{name}`" for name in family.directions)


def _bounds(family: Family) -> str:
    return "From {:g} to {:g}".format(*family.bounds) if family.bounds else "Unbounded"
