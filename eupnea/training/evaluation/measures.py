"""The measures of accuracy, pooled over nights, with intervals by bootstrap over people."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from eupnea.messages.bodies import round_or_none
from eupnea.monitor import AlarmKind
from eupnea.signals import Samples
from eupnea.training.evaluation.outcome import Matches, Outcome

DRAWS = 1000

TITLES = {
    "apneas_found": "Apneas found",
    "extra_per_hour": "Extra apneas an hour",
    "event_f1": "Event F1",
    "index_error": "Index error, events an hour",
    "minutes_accuracy": "Minutes: accuracy",
    "minutes_auc": "Minutes: AUC",
    "beat_f1": "Beat F1",
    "alert_delay_s": "Alert delay: median, s",
    "alert_delay_95_s": "Alert delay: 95th percentile, s",
    "suspected_delay_s": "Delay without airflow: median, s",
}

Statistic = Callable[[Samples], float]
"""A measure, given how many times each night counts."""

Estimate = dict[str, float | None]
"""`value`, and the `low` and `high` ends of its 95 % interval. None where undefined."""


def resample(outcomes: Sequence[Outcome]) -> dict[str, Samples]:
    """Each measure that the labels allow: its value, then its value in each draw of people.

    The same people always give the same draws, so two results can be subtracted.
    """
    names, person = np.unique([outcome.person for outcome in outcomes], return_inverse=True)
    people = len(names)
    draws = np.random.default_rng(0).multinomial(people, [1 / people] * people, DRAWS)
    weights = np.vstack((np.ones(people), draws))[:, person]
    resampled = {}
    with np.errstate(invalid="ignore", divide="ignore"):
        for key, statistic in _statistics(outcomes).items():
            if math.isfinite(statistic(weights[0])):
                values = resampled[key] = np.array([statistic(row) for row in weights])
                if not all(math.isfinite(statistic(1.0 * (person != p))) for p in range(people)):
                    values[1:] = np.nan  # it rests on one person, so it has no interval
    return resampled


def estimate(resampled: Samples) -> Estimate:
    draws = resampled[1:][np.isfinite(resampled[1:])]
    low, high = np.percentile(draws, [2.5, 97.5]) if len(draws) else (math.nan, math.nan)
    return {
        "value": round_or_none(resampled[0], 4),
        "low": round_or_none(low, 4),
        "high": round_or_none(high, 4),
    }


def pooled_minutes(outcomes: Sequence[Outcome]) -> tuple[Samples, Samples]:
    """The label and the probability of every scored minute."""
    return (
        np.concatenate([outcome.minute_labels for outcome in outcomes]),
        np.concatenate([outcome.minute_probabilities for outcome in outcomes]),
    )


def _statistics(outcomes: Sequence[Outcome]) -> dict[str, Statistic]:
    apneas = [outcome.apneas for outcome in outcomes]
    errors = np.array([abs(o.reported_index - o.scored_index) for o in outcomes])
    right = [((o.minute_probabilities >= 0.5) == o.minute_labels).sum() for o in outcomes]
    return {
        "apneas_found": _ratio([a.found for a in apneas], [a.apneas for a in apneas]),
        "extra_per_hour": _ratio([a.extra for a in apneas], [a.hours for a in apneas]),
        "event_f1": _f1([outcome.events for outcome in outcomes]),
        "index_error": _ratio(np.nan_to_num(errors).tolist(), np.isfinite(errors).tolist()),
        "minutes_accuracy": _ratio(right, [len(outcome.minute_labels) for outcome in outcomes]),
        "minutes_auc": _auc(outcomes),
        "beat_f1": _f1([outcome.beats for outcome in outcomes]),
        "alert_delay_s": _delay(outcomes, AlarmKind.APNEA, 50),
        "alert_delay_95_s": _delay(outcomes, AlarmKind.APNEA, 95),
        "suspected_delay_s": _delay(outcomes, AlarmKind.SUSPECTED_APNEA, 50),
    }


def _ratio(parts: Sequence[float], wholes: Sequence[float]) -> Statistic:
    above, below = np.array(parts, float), np.array(wholes, float)
    return lambda weights: float(np.divide(weights @ above, weights @ below))


def _f1(matches: Sequence[Matches]) -> Statistic:
    return _ratio([2 * m.matched for m in matches], [m.scored + m.reported for m in matches])


def _auc(outcomes: Sequence[Outcome]) -> Statistic:
    labels, probabilities = pooled_minutes(outcomes)
    _, ranks = np.unique(probabilities, return_inverse=True)
    counts = [len(outcome.minute_labels) for outcome in outcomes]

    def auc(weights: Samples) -> float:
        each = np.repeat(weights, counts)
        held, free = np.bincount(ranks, each * labels), np.bincount(ranks, each * (1 - labels))
        return float(np.divide(held @ (free.cumsum() - free / 2), held.sum() * free.sum()))

    return auc


def _delay(outcomes: Sequence[Outcome], kind: AlarmKind, percentile: float) -> Statistic:
    nights = [outcome.delays_s.get(kind, []) for outcome in outcomes]
    delays_s, counts = np.concatenate(nights), [len(night) for night in nights]

    def delay(weights: Samples) -> float:
        drawn_s = np.repeat(delays_s, np.repeat(weights, counts).astype(int))
        return float(np.percentile(drawn_s, percentile)) if len(drawn_s) else math.nan

    return delay
