"""The recipe of the shipped apnea classifier, and its card."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from eupnea.signals import AIRFLOW_KINDS, Kind
from eupnea.training.apnea import augment
from eupnea.training.data import datasets
from eupnea.training.data.cases import Case
from eupnea.training.data.examples import Examples, apnea_examples
from eupnea.training.export import to_onnx
from eupnea.training.trees import Family, fit_terms

THRESHOLD = 0.5
WAVE_CASES = 120
SIMULATED_SEEDS = range(1000, 1008)
THERMAL_SEEDS = range(1100, 1124)
RUN_SHARE, THERMAL_SLOP_S = 0.6, 2.0
SIMULATED_S = 1800

AMPLITUDE = Family(
    {
        "energy": -1,
        "excursion_80": -1,
        "steepest_80": -1,
        "travel_80": -1,
        "ripple_80": -1,
        "ripple_90": -1,
        "ripple_95": -1,
    },
    trees=150,
    leaves=6,
    blanked_share=0.1,
)
ENTROPY = Family(
    {"fuzzy_entropy": 0, "sample_entropy": 0, "approximate_entropy": 0},
    trees=30,
    leaves=4,
    bounds=(-0.5, 0.5),  # entropy tells as much of a sensor's noise as of breathing
)
HEART = Family(
    {"ptt_swing_ratio": 0, "dptt_spread_ms": 0, "damp_ratio": 0},
    trees=30,
    leaves=4,
    bounds=(0.0, 1.0),  # learned from simulation alone, so it must never hold an alert back
)
FAMILIES = (AMPLITUDE, ENTROPY, HEART)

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
| Simulator | {thermal} adults with a thermal sensor, mostly in runs of events | Known times | |

## Limits

- It has seen no real child, nasal cannula or thermal sensor, and no real PTT or pulse amplitude.
- No person scored any of its apneas. It learned a CPAP machine's idea of one, which is wider than
  the textbook 90 % drop in flow.
"""


def gather(nights: Sequence[Case], trials: Sequence[Case]) -> list[Examples]:
    """The examples of real nights and trials, and of the cases that are made to go with them."""
    return [apnea_examples(case) for case in _cases(nights, trials)]


def fit(examples: Sequence[Examples]) -> bytes:
    """The content of an ONNX file. The same examples always give the same bytes."""
    return to_onnx(fit_terms(FAMILIES, examples), task="apnea", threshold=THRESHOLD)


def _cases(nights: Sequence[Case], trials: Sequence[Case]) -> Iterator[Case]:
    yield from trials
    for night in nights:
        yield night
        yield from augment.from_real_flow(night, np.random.default_rng(list(night.name.encode())))
    for seed in range(WAVE_CASES):
        yield augment.from_waves(np.random.default_rng(seed))
    for seed in SIMULATED_SEEDS:
        for airflow in AIRFLOW_KINDS:
            yield datasets.simulated("adult", seed, airflow, SIMULATED_S)
            yield datasets.simulated("child", seed, airflow, SIMULATED_S)
    for seed in THERMAL_SEEDS:
        options = {"flow_sensor": "thermal", "run_share": RUN_SHARE}
        case = datasets.simulated("adult", seed, Kind.FLOW, SIMULATED_S, **options)
        # Breaths taper into a run's events and the sensor lags, so no second marks their onset.
        yield replace(case, slop_s=THERMAL_SLOP_S)


def card(nights: Sequence[Case], trials: Sequence[Case]) -> str:
    """The card, in Markdown, of a model that was fitted on these recordings."""
    return _CARD.format(
        threshold=THRESHOLD,
        amplitude=_inputs(AMPLITUDE),
        entropy=_inputs(ENTROPY),
        heart=_inputs(HEART),
        entropy_bounds=_bounds(ENTROPY),
        heart_bounds=_bounds(HEART),
        hours=sum(night.duration_s for night in nights) / 3600,
        sleepers=len({night.person for night in nights}),
        apneas=sum(event.is_apnea for night in nights for event in night.events),
        trials=len(trials),
        volunteers=len({trial.person for trial in trials}),
        holds=sum(bool(trial.events) for trial in trials),
        waves=WAVE_CASES,
        seeds=len(SIMULATED_SEEDS),
        thermal=len(THERMAL_SEEDS),
    )


def _inputs(family: Family) -> str:
    return ", ".join(f"`{name}`" for name in family.directions)


def _bounds(family: Family) -> str:
    return "From {:g} to {:g}".format(*family.bounds) if family.bounds else "Unbounded"
